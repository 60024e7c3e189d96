"""eventsourcing's recorders for PostgreSQL, with the writes that Tarry needs."""

from collections.abc import Sequence
from typing import Any

import orjson
from eventsourcing.persistence import ApplicationRecorder, StoredEvent, Subscription
from eventsourcing.postgres import (
    PostgresAggregateRecorder,
    PostgresApplicationRecorder,
    PostgresRecorder,
    PostgresTrackingRecorder,
)

from tarry_domain.names import partition_of
from tarry_store import recorders
from tarry_store.database import EVENTS_TABLE
from tarry_store.postgres.datastore import Datastore, runner, translated
from tarry_store.subscription import PollingSubscription

_HEAD = f"SELECT max(notification_id) AS head FROM {EVENTS_TABLE}"


class _Defined(PostgresRecorder):
    @property
    def definition(self) -> list[str]:
        """Its table and indexes, without the types and functions of the library's own writes."""
        made = (each.as_string().replace("%%", "%") for each in self.sql_create_statements)
        return [sql for sql in made if sql.startswith(("CREATE TABLE", "CREATE UNIQUE INDEX"))]


class EventRecorder(_Defined, PostgresApplicationRecorder):
    """The library's append holds a table lock over five round trips, and knows of no leases."""

    def __init__(self, datastore: Datastore, writer: str) -> None:
        super().__init__(datastore, events_table_name=EVENTS_TABLE)
        self._writer, self._appender = writer.encode(), datastore.appender

    def insert_events(self, stored_events: Sequence[StoredEvent], **kwargs: Any) -> Sequence[int]:
        """In one call, which raises `Fenced` unless the writer owns every stream's partition."""
        if not stored_events:
            return []
        partitions = ",".join({str(partition_of(str(e.originator_id))) for e in stored_events})
        events = orjson.dumps(
            [
                (e.originator_id, e.originator_version, e.topic, e.state.decode())
                for e in stored_events
            ]
        )
        with translated():
            last = self._appender.append(self._writer, f"{{{partitions}}}".encode(), events)
        return list(range(last - len(stored_events) + 1, last + 1))  # consecutive, under its lock

    def max_notification_id(self) -> int | None:
        """The library's statement fails in a schema with `%` in its name."""
        with self.datastore.get_connection() as connection:
            [found] = connection.execute(_HEAD, prepare=True)
        head: int | None = found["head"]
        return head

    def subscribe(
        self, gt: int | None = None, topics: Sequence[str] = ()
    ) -> Subscription[ApplicationRecorder]:
        """The append sends no NOTIFY, which would make every commit on the server take turns."""
        return PollingSubscription(self, gt, topics)


class SnapshotRecorder(_Defined, PostgresAggregateRecorder, recorders.SnapshotRecorder):
    def __init__(self, datastore: Datastore) -> None:
        super().__init__(datastore, events_table_name=recorders.SNAPSHOTS_TABLE)

    def _insert_stored_events(
        self, curs: Any, stored_events: Sequence[StoredEvent], **_: Any
    ) -> None:
        runner(curs.connection)(*recorders.insertion(self.events_table_name, stored_events))


class PositionRecorder(_Defined, PostgresTrackingRecorder, recorders.PositionRecorder):
    def __init__(self, datastore: Datastore) -> None:
        super().__init__(datastore, tracking_table_name=recorders.POSITIONS_TABLE)
