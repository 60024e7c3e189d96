"""Digests of the whole log, which stay true when events are encrypted, erased or archived.

A digest is SHA-256 over the events' fingerprints in commit order. Earlier releases took it over the
events' bytes, so before any of those change, the store notes what each such digest would have been.
"""

import heapq
import struct
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from hashlib import sha256

from tarry_domain.events import RunArchived
from tarry_store.codec import Row
from tarry_store.database import EARLIER_RELEASES
from tarry_store.log import EventLog
from tarry_store.outlines import ARCHIVED, fate_of, fingerprint, outline_of

Mark = tuple[int, bytes]
"""An event's position and fingerprint."""

_MARK = struct.Struct(">IH16s")
_NOTED = "digests of earlier releases"
_SHORT = 8
_BATCH = 2000


def packed(marks: Iterable[Mark]) -> str:
    return b64encode(b"".join(_MARK.pack(*divmod(at, 2**16), it) for at, it in marks)).decode()


def unpacked(text: str) -> list[Mark]:
    return [(high * 2**16 + low, it) for high, low, it in _MARK.iter_unpack(b64decode(text))]


def whole_log(
    log: EventLog, progress: Callable[[int], None] = lambda position: None
) -> Iterator[tuple[Mark, Row | None]]:
    """Every event that was ever stored, in commit order, with its row unless it was archived."""
    position, head = 0, log.head()
    archived: list[Mark] = []
    known: set[str] = set()
    while rows := log.follow_stored(position, _BATCH):
        stubs = [row.stream for _, row in rows if row.version == 1 and fate_of(row) == ARCHIVED]
        acts = [row for _, row in log.stored(stubs) if row.version > 1]
        while recent := log.follow(head, _BATCH, [RunArchived.topic]):  # archived as this reads
            head, acts = recent[-1][0], acts + [row for _, row in recent]
        for act in acts:
            for mark in () if act.stream in known else _marks_in(act):
                if mark[0] > position:
                    heapq.heappush(archived, mark)
            known.add(act.stream)
        for position, row in rows:
            while archived and archived[0][0] <= position:
                if (mark := heapq.heappop(archived))[0] < position:
                    yield mark, None
            yield (position, fingerprint(row)), row
        progress(position)


def _marks_in(act: Row) -> list[Mark]:
    with suppress(ValueError, KeyError, TypeError, struct.error):  # `verify` names such a one
        return unpacked(outline_of(act)["data"]["marks"])
    return []


def as_first_release(row: Row) -> bytes:
    return f"{row.stream}\n{row.version}\n{row.topic}\n{len(row.state)}\n".encode() + row.state


def prepare_for_changes(log: EventLog) -> None:
    """Call this before any stored event is changed."""
    database = log.database
    database.begin_format_2()
    if database.facts(_NOTED + " are noted"):
        return
    until = int(database.facts(EARLIER_RELEASES)[""])
    old, new, noted = sha256(), sha256(), bytearray()
    for (position, mark), row in whole_log(log) if until else ():
        if position > until or row is None:
            break
        old.update(as_first_release(row))
        new.update(mark)
        noted += old.digest()[:_SHORT]
    with database.schema_change() as run:
        if not database.facts(_NOTED + " are noted", run):
            database.note(run, _NOTED + ": all", new.digest() + noted)
            database.note(run, _NOTED + " are noted", b"")


def noted_for(log: EventLog, count: int, digest: str) -> tuple[int, str] | None:
    """The digest of today's kind that covers an earlier release's, if the store has noted that."""
    stored = log.database.facts(_NOTED + ": all").get("", b"")
    whole, each = stored[:32], stored[32:]
    if count and each[(count - 1) * _SHORT : count * _SHORT].hex() == digest[: 2 * _SHORT]:
        return len(each) // _SHORT, whole.hex()
    return None
