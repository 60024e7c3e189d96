"""The event log: append to a run, read a run, follow them all."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress

from eventsourcing.persistence import StoredEvent

from tarry_domain.errors import CorruptRecord
from tarry_domain.events import Record, RunContinued
from tarry_domain.evolve import replay
from tarry_domain.run import Run
from tarry_store.codec import Row, decode, encode, stored_hash
from tarry_store.committer import Committer
from tarry_store.database import EVENTS_TABLE, Database, chunks, marks
from tarry_store.outlines import opened
from tarry_store.past import StoredPast
from tarry_store.snapshots import Snapshots
from tarry_store.subscription import PollingSubscription

SNAPSHOT_EVERY = 200
_SHORT = 32
_ANY = 2**62


class EventLog:
    """Every method blocks, and is safe from any thread. Rows come decrypted."""

    def __init__(self, database: Database, on_batch: Callable[[int], None] | None = None) -> None:
        self.database, self._events = database, database.events
        self.snapshots = Snapshots(database)
        self.committer = Committer(database, self._is_stored, on_batch)

    def read(self, stream: str, after: int = 0, limit: int | None = None) -> list[Record]:
        """A run's records, each checked against the one before it."""
        if after == 0:
            return list(unchain(self.rows(stream, 0, limit), 0, ""))
        rows = self.rows(stream, after - 1, limit and limit + 1)
        if not rows:
            return []
        if rows[0].version != after:
            decode(rows[0])  # which says so, if the run was archived
            raise CorruptRecord(f"event {after} is missing from the log", version=after)
        return list(unchain(rows[1:], after, decode(rows[0]).hash))

    def load(self, stream: str, until: int | None = None) -> tuple[Run | None, int]:
        """A run's state, and the version of the snapshot that it grew from."""
        # Most runs are short: one query reads them whole, with none spent looking for a short cut.
        rows = self._last(stream, _SHORT, until)
        if len(rows) < _SHORT:
            return self.fold(rows), 0
        run, saved = self._load_long(stream, rows, is_latest=until is None)
        if run:
            self.attach(run)
        return run, saved

    def short_logs(self, streams: Collection[str]) -> dict[str, list[Row]]:
        """In one query, all the rows of each of these runs that is short or does not exist."""
        sql = (
            f"WITH wanted (stream) AS (VALUES {', '.join(['(?)'] * len(streams))}),"
            " heads AS MATERIALIZED (SELECT stream, (SELECT max(originator_version)"
            f" FROM {EVENTS_TABLE} WHERE originator_id = stream) AS head FROM wanted)"
            " SELECT stream, originator_version, topic, state FROM heads"
            f" LEFT JOIN {EVENTS_TABLE} ON originator_id = stream"
            f" WHERE coalesce(head, 0) < {_SHORT} ORDER BY originator_version"
        )
        logs: dict[str, list[Row]] = {}
        for cells in self.database.query(sql, list(streams)):
            rows = logs.setdefault(cells[0], [])
            if cells[1] is not None:
                rows.append(opened(_row(*cells), self.database.keys))
        return logs

    def fold(self, rows: Sequence[Row]) -> Run | None:
        """The state after a run's rows, from its first on."""
        if run := replay(unchain(rows, 0, "")):
            self.attach(run)
        return run

    def state(self, stream: str, version: int) -> Run:
        """As of an event that exists."""
        run, _ = self.load(stream, version)
        if run is None or run.version != version:
            raise CorruptRecord(f"event {version} is missing from the log", version=version)
        return run

    def attach(self, run: Run) -> None:
        """Let it look into its earlier parts."""
        run._past = StoredPast(self, run.stream)

    def _load_long(self, stream: str, last: list[Row], is_latest: bool) -> tuple[Run | None, int]:
        def after(version: int) -> list[Row]:
            missing = last[0].version - 1 - version
            earlier = self.rows(stream, version, missing) if missing > 0 else []
            earlier = [row for row in earlier if row.version < last[0].version]
            return earlier + [row for row in last if row.version > version]

        head, topic = last[-1].version, RunContinued.topic
        part = max((row.version for row in last if row.topic == topic), default=0)
        part = part or self.version(stream, topic, head)
        if is_latest and head - part >= SNAPSHOT_EVERY:
            snapshot = self.snapshots.load(stream)
            if snapshot and snapshot.version >= part:
                version, tail = snapshot.version, after(snapshot.version - 1)
                with suppress(CorruptRecord):  # then the log itself has the last word
                    if tail and decode(tail[0]).hash == snapshot.hash:
                        return replay(unchain(tail[1:], version, snapshot.hash), snapshot), version
        if not part:
            return replay(unchain(after(0), 0, "")), 0
        started = replay(self.read(stream, 0, 1))
        before, *rows = after(part - 2)
        return replay(unchain(rows, part - 1, stored_hash(before)), started), 0

    def _last(self, stream: str, count: int, until: int | None = None) -> list[Row]:
        stored = self.database.read(
            lambda: self._events.select_events(stream, lte=until, desc=True, limit=count)
        )
        return [self._opened(event) for event in reversed(stored)]

    def rows(self, stream: str, after: int = 0, limit: int | None = None) -> list[Row]:
        stored = self.database.read(
            lambda: self._events.select_events(stream, gt=after, limit=limit)
        )
        return [self._opened(event) for event in stored]

    def follow(
        self, position: int, limit: int, topics: Sequence[str] = ()
    ) -> list[tuple[int, Row]]:
        """The rows of all runs after a position, in commit order. Positions may have gaps."""
        keys, stored = self.database.keys, self.follow_stored(position, limit, topics)
        return [(place, opened(row, keys)) for place, row in stored]

    def follow_stored(
        self, position: int, limit: int, topics: Sequence[str] = ()
    ) -> list[tuple[int, Row]]:
        """As `follow`, with the rows as they are in the store."""
        found = self.database.read(
            lambda: self._events.select_notifications(position + 1, limit, topics=topics)
        )
        return [(event.id, _row_of(event)) for event in found]

    def subscribe(
        self, after: int, topics: Sequence[str], until: int | None, stopped: threading.Event
    ) -> Iterator[tuple[int, Row]]:
        """As `follow`, but up to a position, or else waiting for more until it is stopped."""
        with PollingSubscription(self._events, after, topics, until, stopped) as subscription:
            for event in subscription:
                yield event.id, self._opened(event)

    def hashes_at(self, places: Sequence[tuple[str, int]]) -> dict[tuple[str, int], str]:
        """Of the events with these streams and versions. Only sealed ones are fetched whole."""
        found, keys = {}, self.database.keys
        wanted = "state" if keys else "substr(state, length(state) - 65)"
        for part in chunks(places, 400):
            sql = (
                f"WITH wanted (stream, version) AS (VALUES {', '.join(['(?, ?)'] * len(part))})"
                f" SELECT stream, version, topic, {wanted} FROM wanted CROSS JOIN {EVENTS_TABLE}"
                " WHERE originator_id = stream AND originator_version = version"
            )
            for cells in self.database.query(sql, [v for it in part for v in it]):
                found[cells[:2]] = stored_hash(opened(_row(*cells), keys))
        return found

    def stored(self, streams: Sequence[str]) -> list[tuple[int, Row]]:
        """The rows of these runs as they are in the store, with their positions."""
        position, found = self.database.position_column, []
        for part in chunks(streams, 400):
            found += self.database.query(
                f"SELECT {position}, originator_id, originator_version, topic, state"
                f" FROM {EVENTS_TABLE} WHERE originator_id IN {marks(len(part))}",
                part,
            )
        return sorted((place, _row(*cells)) for place, *cells in found)

    def version(self, stream: str, topic: str | None = None, until: int | None = None) -> int:
        """Of the run's last event, or its last of this topic. 0 if there is none."""
        if topic is None:
            return next((row.version for row in self._last(stream, 1, until)), 0)
        sql = (
            f"SELECT originator_version FROM {EVENTS_TABLE} WHERE originator_id = ? AND topic = ?"
            " AND originator_version <= ? ORDER BY originator_version DESC LIMIT 1"
        )
        found = self.database.query(sql, [stream, topic, _ANY if until is None else until])
        return int(found[0][0]) if found else 0

    def head(self) -> int:
        return self.database.read(lambda: self._events.max_notification_id()) or 0

    def _opened(self, event: StoredEvent) -> Row:
        return opened(_row_of(event), self.database.keys)

    def _is_stored(self, row: Row) -> bool:
        return self.rows(row.stream, row.version - 1, 1) == [row]


def chain(records: Iterable[Record], previous_hash: str) -> Iterator[Row]:
    for record in records:
        yield encode(record, previous_hash)
        previous_hash = record.hash


def unchain(rows: Iterable[Row], version: int, previous_hash: str) -> Iterator[Record]:
    for row in rows:
        version += 1
        if row.version != version:
            raise CorruptRecord(f"event {version} is missing from the log", version=version)
        record = decode(row, previous_hash)
        previous_hash = record.hash
        yield record


def _row_of(event: StoredEvent) -> Row:
    return _row(str(event.originator_id), event.originator_version, event.topic, event.state)


def _row(stream: str, version: int, topic: str, state: object) -> Row:
    if not isinstance(state, bytes):  # SQLite keeps whatever type a hand edit left there
        state = str(state).encode()
    return Row(stream, version, topic, state)
