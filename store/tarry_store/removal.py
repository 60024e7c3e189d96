"""The two acts that take something out of the log. Each ends its run with an event that says so.

That event takes the run's next version, so it and any append by the run's actor cannot both land.
The run's first row stays too, so its id can never start another.
"""

import os
from collections.abc import Iterable, Sequence
from hashlib import sha256

from eventsourcing.persistence import StoredEvent

from tarry_domain import events as e
from tarry_store.codec import Row
from tarry_store.database import EVENTS_TABLE, PARTS_TABLE, Database, chunks, marks, rewrite
from tarry_store.digests import packed, prepare_for_changes
from tarry_store.log import EventLog
from tarry_store.outlines import ARCHIVED, ERASED, emptied, fingerprint, removal
from tarry_store.recorders import SNAPSHOTS_TABLE, Sql, insertion

Stored = Sequence[tuple[int, Row]]
"""One run's rows as they are in the store, with their positions."""

_OWED = "a scrub is owed"
_BESIDE = {SNAPSHOTS_TABLE: "originator_id", PARTS_TABLE: "stream"}
_SENT = {"tarry_outbox": "stream", "tarry_slack_messages": "substr(token, 1, 24)"}


def erase(log: EventLog, runs: Sequence[Stored], by: dict[str, str], now: float) -> None:
    """All or none. Raises `Conflict` if one has had another event. `scrub` must follow."""
    prepare_for_changes(log)
    left = [emptied(row, ERASED) for rows in runs for _, row in rows]
    acts = [
        _act(rows, e.RunErased(remains_of(r for _, r in rows)), ERASED, by, now) for rows in runs
    ]
    with log.database.transaction() as run:
        _replace(log.database, run, left, acts, _BESIDE | _SENT)
        log.database.note(run, _OWED, b"")


def archive(log: EventLog, runs: Sequence[Stored], file: str | None, now: float) -> None:
    """As `erase`. Notifications that still wait are sent all the same."""
    prepare_for_changes(log)
    firsts, acts = [emptied(rows[0][1], ARCHIVED) for rows in runs], []
    for rows in runs:
        left = packed((position, fingerprint(row)) for position, row in rows[1:])
        event = e.RunArchived(remains_of(row for _, row in rows), left, file)
        acts.append(_act(rows, event, ARCHIVED, None, now))
    with log.database.transaction() as run:
        _replace(log.database, run, firsts, acts, _BESIDE)
        for part in chunks([row.stream for row in acts], 400):
            run(
                f"DELETE FROM {EVENTS_TABLE} WHERE originator_id IN {marks(len(part))}"
                " AND originator_version > 1 AND topic <> ?",
                [*part, e.RunArchived.topic],
            )


def scrub(database: Database) -> None:
    """If an erasure has not had one yet, as after a crash."""
    if database.facts(_OWED):
        with database.transaction() as run:
            database.note(run, _OWED, ticket := os.urandom(8))
        database.scrub()
        with database.transaction() as run:
            if database.facts(_OWED, run) == {"": ticket}:  # or else another erasure came meanwhile
                database.note(run, _OWED, None)


def is_scrub_owed(database: Database) -> bool:
    return bool(database.facts(_OWED))


def remains_of(rows: Iterable[Row]) -> str:
    return fingerprint_of_all(map(fingerprint, rows))


def fingerprint_of_all(fingerprints: Iterable[bytes]) -> str:
    return sha256(b"".join(fingerprints)).hexdigest()[:32]


def _act(rows: Stored, event: e.Event, fate: str, by: dict[str, str] | None, now: float) -> Row:
    last = rows[-1][1]
    return removal(e.Record(last.stream, last.version + 1, now, event, by), last, fate)


def _replace(
    database: Database, run: Sql, rows: list[Row], acts: list[Row], tables: dict[str, str]
) -> None:
    rewrite(run, rows)
    for table in tables.keys() & database.tables(run):
        for part in chunks([row.stream for row in acts], 400):
            run(f"DELETE FROM {table} WHERE {tables[table]} IN {marks(len(part))}", part)
    database.lock_log(run)
    for some in chunks(acts, 400):
        run(*insertion(EVENTS_TABLE, [StoredEvent(*row) for row in some]))
