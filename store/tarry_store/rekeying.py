"""Putting all of a store's values under its newest key, beside live traffic."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tarry_domain.errors import CorruptRecord, Unavailable
from tarry_store import definitions, keyring, outbox
from tarry_store.codec import Row, decode
from tarry_store.columns import Column
from tarry_store.database import chunks, rewrite
from tarry_store.digests import prepare_for_changes
from tarry_store.log import EventLog
from tarry_store.outlines import fate_of, is_sealed_with, opened, sealed
from tarry_store.recorders import SNAPSHOTS_TABLE

_BATCH = 500


class Rekeyed(NamedTuple):
    key: str
    events: int
    other_values: int
    retired: list[str]


def rekey(log: EventLog, more: Sequence[Column], progress: Callable[[int], None]) -> Rekeyed:
    """It can be stopped and run again. Older keys are retired only once nothing needs them."""
    database, position, events = log.database, 0, 0
    prepare_for_changes(log)
    while rows := log.follow_stored(position, _BATCH):
        stale = dict.fromkeys(row.stream for _, row in rows if _is_stale(log, row))
        for streams in chunks(list(stale), 20):
            try:
                events += _reseal(log, streams)
            except Unavailable:  # as when it and an archiver each hold a row that the other needs
                events += _reseal(log, streams)
        progress(position := rows[-1][0])
        if len(rows) < _BATCH:  # under steady traffic, no read would find nothing
            break
    others = sum(column.rekey(database) for column in (*definitions.COLUMNS, outbox.CONTENT, *more))
    database.execute(f"DELETE FROM {SNAPSHOTS_TABLE}")
    database.scrub()
    return Rekeyed(database.keys.ids[0], events, others, keyring.retire_older(database))


def _is_stale(log: EventLog, row: Row) -> bool:
    return not (fate_of(row) or is_sealed_with(row, log.database.keys.prefix))


def _reseal(log: EventLog, streams: Sequence[str]) -> int:
    """A run's newest events go first: one in the clear is checked against the one before it."""
    stored, changes, hashes = log.stored(streams), [], dict[str, str]()
    for _, row in stored:
        if fate_of(row):
            continue
        try:
            plain = opened(row, log.database.keys)
            hashes[row.stream] = decode(plain, hashes.get(row.stream, "")).hash
        except CorruptRecord as error:  # once sealed, the damage would not show without the key
            message = f"in run {row.stream}, {error.message}. Mend it first; see `tarry verify`"
            raise CorruptRecord(message) from None
        if _is_stale(log, row):
            changes.append((sealed(plain, log.database.keys), row))
    for part in chunks(changes[::-1], _BATCH):
        with log.database.transaction() as run:
            rewrite(run, *zip(*part, strict=True))
    return len(changes)
