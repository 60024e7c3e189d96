"""A store on SQLite."""

import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tarry_domain.errors import Misconfigured, StoreInUse, Unavailable
from tarry_store.database import EVENTS_TABLE, FACTS_TABLE, SCHEMA, Database
from tarry_store.recorders import SNAPSHOTS_TABLE, Sql
from tarry_store.sqlite.datastore import Datastore, runner
from tarry_store.sqlite.recorders import EventRecorder, PositionRecorder, SnapshotRecorder

_OLDEST = (3, 35)
"""The first with RETURNING."""


class SQLite(Database):
    position_column, node = "rowid", "alone"

    def __init__(self, path: Path | None, *, serve: bool) -> None:
        """No path means memory. To `serve` is to be the one process that writes runs."""
        if sqlite3.sqlite_version_info < _OLDEST:
            raise Misconfigured(
                f"this Python has SQLite {sqlite3.sqlite_version}, and Tarry needs "
                f"{'.'.join(map(str, _OLDEST))} or later. Use another Python, or PostgreSQL"
            )
        self.name, self._path = str(path or "memory:"), path
        self._copy: TemporaryDirectory[str] | None = None
        self._claim: sqlite3.Connection | None = None
        file = None if path is None else str(path) if serve else self._readable(path)
        self._datastore = datastore = Datastore(file, serve=serve)
        self.events = events = EventRecorder(datastore)
        self.snapshots, self.positions = SnapshotRecorder(datastore), PositionRecorder(datastore)
        try:
            if path and serve:
                self._claim = _claim(path)
            if serve:
                with self.schema_change() as run:
                    for statement in (*events.definition, *SCHEMA):
                        run(statement, ())
            elif EVENTS_TABLE not in self.tables(self.query):
                raise Misconfigured(f"{self.name} is not a Tarry store")
            self.format()
            self.has_snapshots = SNAPSHOTS_TABLE in self.tables(self.query)
        except BaseException as error:
            self.close()
            if isinstance(error, Unavailable | OSError | sqlite3.Error):
                cause = error.__cause__ or error
                raise Misconfigured(f"cannot open the store {self.name}: {cause}") from None
            raise

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        with self._datastore.transaction(commit=False) as cursor:
            return runner(cursor)(sql, parameters)

    @contextmanager
    def transaction(self) -> Iterator[Sql]:
        with self._datastore.transaction(commit=True) as cursor:
            yield runner(cursor)

    def schema_change(self) -> AbstractContextManager[Sql]:
        return self.transaction()

    def tables(self, run: Sql) -> set[str]:
        return {name for (name,) in run("SELECT name FROM sqlite_master WHERE type = 'table'", ())}

    def servers(self) -> set[str]:
        if self._path is None or self._claim:
            return {self.node}
        try:
            _claim(self._path, patience=0).close()
        except StoreInUse:
            return {self.node}
        return set()

    def first_release_nodes(self) -> dict[str, bool]:
        """A lock has no name. Every later release adds the facts' table as it begins to serve."""
        may_be = self._path and not self._claim and FACTS_TABLE not in self.tables(self.query)
        return dict.fromkeys(self.servers() if may_be else (), True)

    def scrub(self) -> None:
        """Only a new copy of every page is sure to hold no old cell. Positions stay as they are."""
        if self._path:
            self._datastore.alone("VACUUM")
            if self._datastore.alone("PRAGMA wal_checkpoint(TRUNCATE)", patience=3)[0][0]:
                why = "a long read by another process keeps their old pages in the store's files"
                raise Unavailable(f"the values are out of every table, but {why}; do it again")

    def close(self) -> None:
        self._datastore.close()
        if self._claim:
            self._claim.close()
        if self._copy:
            self._copy.cleanup()

    def _readable(self, path: Path) -> str:
        """SQLite makes files beside a store even to read it, which a read-only folder forbids."""
        if _is_writable(path.parent) or Path(f"{path}-shm").exists():
            return str(path)
        if not (recent := Path(f"{path}-wal")).exists():
            return f"{path.as_uri()}?mode=ro&immutable=1"
        self._copy = TemporaryDirectory(prefix="tarry-")
        for file in (path, recent):
            shutil.copyfile(file, Path(self._copy.name, file.name))
        return str(Path(self._copy.name, path.name))


def _is_writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def _claim(path: Path, patience: float = 1) -> sqlite3.Connection:
    """A lock on a file beside the store, which the system lets go of however the process ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = sqlite3.connect(
        f"{path}-lock", timeout=patience, isolation_level=None, check_same_thread=False
    )
    try:
        lock.executescript("PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise StoreInUse(
            f"another process is serving {path}. SQLite serves one process: reach that one with "
            "tarry.connect(), or use PostgreSQL and NATS for several"
        ) from None
    return lock
