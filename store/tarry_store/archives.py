"""Archive files: gzipped JSON Lines, one for each event as it was stored, encrypted or not.

{"position":7,"stream":"…","version":1,"topic":"run.started","state":"{…}"}
"""

import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson

from tarry_domain.errors import CorruptRecord, Misconfigured, Unavailable
from tarry_store.codec import Row
from tarry_store.database import EVENTS_TABLE, chunks
from tarry_store.keys import Keys
from tarry_store.log import EventLog
from tarry_store.sqlite.database import SQLite

_SUFFIX = ".jsonl.gz"


def prepare(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder):
            pass
    except OSError as error:
        why = f"cannot write to {folder}: {error.strerror}"
        raise Misconfigured(f"archive_to (TARRY_ARCHIVE_TO): {why}", field="archive_to") from None


def write(folder: Path, rows: Sequence[tuple[int, Row]]) -> str:
    """The file's name, once it is on disk and has been read back. The same rows get the same."""
    body = b"".join(
        orjson.dumps({"position": position, **row._asdict(), "state": row.state.decode()}) + b"\n"
        for position, row in rows
    )
    path = folder / f"{rows[0][0]:012}-{sha256(body).hexdigest()[:12]}{_SUFFIX}"
    draft = path.with_suffix(".draft")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(gzip.compress(body, 6, mtime=0))
            file.flush()
            os.fsync(file.fileno())
        if list(read(draft)) != list(rows):
            raise OSError(0, "it does not read back as it was written")
        draft.replace(path)
        _sync(folder)
    except (OSError, CorruptRecord) as error:
        draft.unlink(missing_ok=True)
        why = getattr(error, "strerror", None) or error
        raise Unavailable(f"nothing was archived, since {path} failed: {why}") from None
    return path.name


def read(path: Path) -> Iterator[tuple[int, Row]]:
    try:
        with gzip.open(path) as file:
            for line in map(orjson.loads, file):
                row = Row(line["stream"], line["version"], line["topic"], line["state"].encode())
                yield line["position"], row
    except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError, AttributeError) as e:
        raise CorruptRecord(f"the archive {path} cannot be read: {e}") from None


def is_archive(address: str) -> bool:
    return address.endswith(_SUFFIX) or os.path.isdir(Path(address).expanduser())  # noqa: PTH112


def files_in(address: str | Path) -> list[Path]:
    path = Path(address).expanduser()
    if not (files := [path] if path.is_file() else sorted(path.glob(f"*{_SUFFIX}"))):
        raise Misconfigured(f"there is no store or archive at {path}")
    return files


@contextmanager
def as_log(files: Sequence[Path], name: str, keys: Keys) -> Iterator[EventLog]:
    """A copy to read, in a temporary file. A crash may have put a run into two archives."""
    with (
        TemporaryDirectory(prefix="tarry-") as folder,
        closing(SQLite(Path(folder, "archive.db"), serve=True)) as database,
    ):
        database.name, database.keys = name, keys
        keys.is_in_use = lambda id: True
        columns = "rowid, originator_id, originator_version, topic, state"
        with database.transaction() as run:
            for part in (part for file in files for part in chunks(list(read(file)), 400)):
                values = ", ".join(["(?, ?, ?, ?, ?)"] * len(part))
                cells = [cell for position, row in part for cell in (position, *row)]
                run(f"INSERT OR IGNORE INTO {EVENTS_TABLE} ({columns}) VALUES {values}", cells)
        yield EventLog(database)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
