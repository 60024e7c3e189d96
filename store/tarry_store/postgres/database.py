"""A store on PostgreSQL."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any, TypeVar

import orjson
import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import PoolTimeout

from tarry_domain.errors import Misconfigured, Unavailable
from tarry_store.database import EVENTS_TABLE, SCHEMA, Database, chunks
from tarry_store.leases import Leases
from tarry_store.postgres import sessions
from tarry_store.postgres.datastore import Datastore, runner, translated
from tarry_store.postgres.leases import PostgresLeases
from tarry_store.postgres.recorders import EventRecorder, PositionRecorder, SnapshotRecorder
from tarry_store.postgres.schema import APPEND_LOCK, CLUSTER_SCHEMA, SCHEMA_LOCK
from tarry_store.recorders import SNAPSHOTS_TABLE, Sql, Statement

_T = TypeVar("_T")
_LATER = "node-"
"""How the name of each node begins, except those of the first release."""


class Postgres(Database):
    position_column = "notification_id"

    def __init__(self, dsn: str, *, serve: bool) -> None:
        try:
            given = conninfo_to_dict(dsn)
        except psycopg.Error:
            raise Misconfigured("the store's PostgreSQL address cannot be parsed") from None
        defaults = {**sessions.DEFAULTS, **(sessions.WRITER if serve else {})}
        options: dict[str, Any] = {**defaults, **given, "client_encoding": "UTF8"}
        self.name = _name_of(given)
        self.node = _LATER + secrets.token_hex(8)
        """Names this process in leases and appends. It is never used again after a restart."""
        with translated():
            schema = sessions.schema_for(options, self.name)
        self._datastore = datastore = Datastore(options, schema, self.name)
        try:
            self.events = events = EventRecorder(datastore, self.node)
            self.snapshots, self.positions = (
                SnapshotRecorder(datastore),
                PositionRecorder(datastore),
            )
            if serve:
                with self.schema_change() as run:
                    if EVENTS_TABLE not in self.tables(run):
                        for statement in (*events.definition, *SCHEMA, *CLUSTER_SCHEMA):
                            run(statement, ())
                with translated():
                    datastore.appender.open()
            elif EVENTS_TABLE not in self.tables(self.query):
                raise Misconfigured(f"{self.name} is not a Tarry store")
            self.format()
            self.has_snapshots = SNAPSHOTS_TABLE in self.tables(self.query)
        except BaseException:
            self.close()
            raise

    def probe(self) -> None:
        self.execute("SELECT tarry_append(?, '{}', '[]')", [self.node])

    def servers(self) -> set[str]:
        alive = "SELECT node FROM tarry_nodes WHERE expires_at > clock_timestamp()"
        return {node for (node,) in self.query(alive)}

    def first_release_nodes(self) -> dict[str, bool]:
        sql = "SELECT node, expires_at > clock_timestamp() FROM tarry_nodes"
        return {node: alive for node, alive in self.query(sql) if not node.startswith(_LATER)}

    def lock_log(self, run: Sql) -> None:
        run(f"SELECT {APPEND_LOCK}", ())

    def read(self, select: Callable[[], _T]) -> _T:
        return _once_more(select)

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        def attempt() -> list[tuple[Any, ...]]:
            with self._datastore.get_connection() as connection:
                return runner(connection)(sql, parameters)

        return _once_more(attempt)

    @contextmanager
    def transaction(self) -> Iterator[Sql]:
        with self._datastore.get_connection() as connection, connection.transaction():
            yield runner(connection)

    @contextmanager
    def schema_change(self) -> Iterator[Sql]:
        with self.transaction() as run:
            run(f"SELECT {SCHEMA_LOCK}", ())
            yield run

    def tables(self, run: Sql) -> set[str]:
        found = run("SELECT tablename FROM pg_tables WHERE schemaname = current_schema()", ())
        return {name for (name,) in found}

    def inserts(self, table: str, rows: Sequence[dict[str, Any]]) -> Iterator[Statement]:
        """As one JSON parameter, which both ends handle faster than thousands of small ones."""
        sql = f"INSERT INTO {table} SELECT * FROM json_populate_recordset(NULL::{table}, ?)"
        for part in chunks(rows, 2000):
            yield sql, [orjson.dumps(part, default=lambda blob: "\\x" + blob.hex()).decode()]

    def leases(self, seconds: float, *, alone: bool) -> Leases:
        return PostgresLeases(self._datastore, self.node, seconds, alone=alone)

    def close(self) -> None:
        self._datastore.close()


def _name_of(given: dict[str, Any]) -> str:
    hosts, ports = (str(given.get(name) or "").split(",") for name in ("host", "port"))
    places = (f"{host}:{port or 5432}" for host, port in zip(hosts, cycle(ports), strict=False))
    return f"postgresql://{','.join(places)}/{given.get('dbname', '')}"


def _once_more(read: Callable[[], _T]) -> _T:
    """A pooled connection may have died while idle, which is no outage."""
    try:
        return read()
    except Unavailable as error:
        if isinstance(error.__cause__, PoolTimeout):
            raise
        return read()
