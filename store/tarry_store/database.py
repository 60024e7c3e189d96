"""A store: eventsourcing's three recorders, and SQL that is written once, with `?` markers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from eventsourcing.persistence import ApplicationRecorder, IntegrityError, StoredEvent

from tarry_domain.errors import Unavailable, UnsupportedFormat
from tarry_store.codec import FORMAT_VERSION, Row
from tarry_store.leases import Leases
from tarry_store.recorders import (
    SNAPSHOTS_TABLE,
    PositionRecorder,
    SnapshotRecorder,
    Sql,
    Statement,
)

EVENTS_TABLE = "tarry_events"
PARTS_TABLE = "tarry_run_parts"
_T = TypeVar("_T")

SCHEMA = (
    "CREATE TABLE IF NOT EXISTS tarry_format (version BIGINT PRIMARY KEY)",
    f"INSERT INTO tarry_format SELECT {FORMAT_VERSION}"
    " WHERE NOT EXISTS (SELECT 1 FROM tarry_format)",
    "CREATE TABLE IF NOT EXISTS tarry_workflows (tenant TEXT, id TEXT, revision BIGINT,"
    " summary BYTEA, definition BYTEA, author TEXT, saved_at DOUBLE PRECISION,"
    " PRIMARY KEY (tenant, id))",
)

_ADDED = {
    PARTS_TABLE: "(stream TEXT, name TEXT, ends BIGINT, PRIMARY KEY (stream, name, ends))",
}
"""Tables that a store of the first release gets when it is served."""


class Conflict(Unavailable, IntegrityError):
    """The run's log has moved on since it was read."""


class Fenced(Unavailable):
    """Another node owns the run now."""


class Database(ABC):
    """Every method blocks, is safe from any thread, and raises `Unavailable` for an outage."""

    events: ApplicationRecorder
    snapshots: SnapshotRecorder
    positions: PositionRecorder
    has_snapshots: bool
    name: str
    """For people: a path, or an address without its password."""

    @abstractmethod
    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        """Read."""

    @abstractmethod
    def transaction(self) -> AbstractContextManager[Sql]:
        """Write."""

    @abstractmethod
    def schema_change(self) -> AbstractContextManager[Sql]:
        """A transaction that no other node's schema change overlaps."""

    @abstractmethod
    def tables(self, run: Sql) -> set[str]: ...

    @abstractmethod
    def close(self) -> None: ...

    def probe(self) -> None:
        """Raise unless it takes writes. This changes nothing."""
        self.execute("UPDATE tarry_format SET version = version")

    def append(self, rows: Sequence[Row]) -> None:
        """Store all the rows or none, and return once they are synced to disk."""
        self.events.insert_events([StoredEvent(*row) for row in rows])

    def read(self, select: Callable[[], _T]) -> _T:
        """A read through one of the recorders, tried again where that can help."""
        return select()

    def inserts(self, table: str, rows: Sequence[dict[str, Any]]) -> Iterator[Statement]:
        """Statements that add many rows, each with every column in order. Clauses may follow."""
        for part in chunks(rows, 400):
            values = ", ".join([marks(len(part[0]))] * len(part))
            yield f"INSERT INTO {table} VALUES {values}", [v for row in part for v in row.values()]

    def leases(self, seconds: float, *, alone: bool) -> Leases | None:
        """None for a database that only ever serves one process."""
        return None

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
        with self.transaction() as run:
            return run(sql, parameters)

    def add_tables(self, *, create: bool) -> None:
        """The first release kept snapshots in another table. They are never needed, so those go."""
        tables = self.tables(self.query)
        self.has_snapshots = create or SNAPSHOTS_TABLE in tables
        if create and not tables >= {SNAPSHOTS_TABLE, *_ADDED}:
            with self.schema_change() as run:
                for statement in (
                    *self.snapshots.definition,
                    *(f"CREATE TABLE IF NOT EXISTS {name} {rest}" for name, rest in _ADDED.items()),
                    "DROP TABLE IF EXISTS tarry_snapshots",
                ):
                    run(statement, ())

    def check_format(self) -> None:
        for (found,) in self.query("SELECT version FROM tarry_format"):
            if found != FORMAT_VERSION:
                message = f"{self.name} is in format {found}; this release reads {FORMAT_VERSION}"
                raise UnsupportedFormat(message, format_version=found)


def marks(count: int) -> str:
    """`(?, ?, ?)`"""
    return f"({', '.join('?' * count)})"


def chunks(items: Sequence[_T], size: int) -> Iterator[Sequence[_T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
