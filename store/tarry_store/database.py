"""A store: eventsourcing's three recorders, and SQL that is written once, with `?` markers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from eventsourcing.persistence import ApplicationRecorder, IntegrityError, StoredEvent

from tarry_domain.errors import StoreInUse, Unavailable, UnsupportedFormat
from tarry_store.codec import FORMAT_VERSION, OUTLINE_FORMAT, Row
from tarry_store.keys import Keys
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
FACTS_TABLE = "tarry_facts"
EARLIER_RELEASES = "the last position of earlier releases"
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
    FACTS_TABLE: "(name TEXT PRIMARY KEY, value BYTEA)",
}
"""Tables that a store of the first release gets when it is served."""
_DROP_FIRST_SNAPSHOTS = "DROP TABLE IF EXISTS tarry_snapshots"


class Conflict(Unavailable, IntegrityError):
    """The run's log has moved on since it was read."""


class Fenced(Unavailable):
    """Another node owns the run now."""


class BesideFirstRelease(StoreInUse):
    """A node of the first release serves the store."""


class Database(ABC):
    """Every method blocks, is safe from any thread, and raises `Unavailable` for an outage."""

    events: ApplicationRecorder
    snapshots: SnapshotRecorder
    positions: PositionRecorder
    has_snapshots: bool
    keys = Keys()
    position_column: str
    node: str
    """Names this process, if it serves the store."""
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

    @abstractmethod
    def servers(self) -> set[str]:
        """The `node` of each process that serves it now."""

    @abstractmethod
    def first_release_nodes(self) -> dict[str, bool]:
        """Those that have not left, each with whether it is known to be alive."""

    def lock_log(self, run: Sql) -> None:  # noqa: B027
        """Before an append in a transaction of one's own, so that positions are in commit order."""

    def scrub(self) -> None:  # noqa: B027
        """Leave in its files no trace of what was deleted or overwritten, if that can be done."""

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

    def refuse_beside_first_release(self) -> None:
        """Before serving it, and before any change to its layout."""
        if any(self.first_release_nodes().values()):
            raise BesideFirstRelease(
                f"the first release of Tarry is serving {self.name}, and cannot read what this one "
                "writes. Stop all its nodes; if one has just died, wait for its lease to lapse"
            )

    def add_tables(self) -> None:
        self.refuse_beside_first_release()
        if not self.tables(self.query) >= {SNAPSHOTS_TABLE, *_ADDED}:
            with self.schema_change() as run:
                tables = self.tables(run)
                for name in _ADDED.keys() - tables:
                    run(f"CREATE TABLE {name} {_ADDED[name]}", ())
                if FACTS_TABLE not in tables:
                    [(head,)] = run(f"SELECT max({self.position_column}) FROM {EVENTS_TABLE}", ())
                    self.note(run, EARLIER_RELEASES, b"%d" % (head or 0))
                if SNAPSHOTS_TABLE not in tables:  # the first release's are never needed
                    for statement in (*self.snapshots.definition, _DROP_FIRST_SNAPSHOTS):
                        run(statement, ())
        self.has_snapshots = True

    def facts(self, prefix: str, run: Sql | None = None) -> dict[str, bytes]:
        """What the store has noted of itself, by the rest of each name."""
        run = run or self.query
        if FACTS_TABLE not in self.tables(run):
            return {}
        found = run(f"SELECT name, value FROM {FACTS_TABLE} WHERE name LIKE ?", [f"{prefix}%"])
        return {name.removeprefix(prefix): bytes(value) for name, value in sorted(found)}

    def note(self, run: Sql, name: str, value: bytes | None) -> None:
        run(f"DELETE FROM {FACTS_TABLE} WHERE name = ?", [name])
        if value is not None:
            run(f"INSERT INTO {FACTS_TABLE} VALUES (?, ?)", [name, value])

    def format(self) -> int:
        formats = [found for (found,) in self.query("SELECT version FROM tarry_format")]
        for found in set(formats) - {FORMAT_VERSION, OUTLINE_FORMAT}:
            message = f"{self.name} is in format {found}; this release reads 1 and 2"
            raise UnsupportedFormat(message, format_version=found)
        return int(max(formats, default=FORMAT_VERSION))

    def begin_format_2(self) -> None:
        """A store stays in format 1 until something is encrypted, erased or archived."""
        self.add_tables()
        if self.format() != OUTLINE_FORMAT:
            with self.schema_change() as run:
                run(f"UPDATE tarry_format SET version = {OUTLINE_FORMAT}", ())
                # The first release makes this table before it looks at the format, and refuses.
                run(_DROP_FIRST_SNAPSHOTS, ())
                run("CREATE TABLE tarry_snapshots (stream TEXT PRIMARY KEY, state BYTEA)", ())


def rewrite(run: Sql, rows: Sequence[Row], were: Sequence[Row] = ()) -> None:
    """Give stored events these bytes. With `were`, only each that still has those."""
    lines: list[tuple[Any, ...]] = [(row.stream, row.version, row.state) for row in rows]
    where = "originator_id = column1 AND originator_version = column2"
    if were:
        lines = [(*line, old.state) for line, old in zip(lines, were, strict=True)]
        where += " AND state = column4"
    for part in chunks(lines, 100):
        given = ", ".join([marks(len(part[0]))] * len(part))
        run(
            f"UPDATE {EVENTS_TABLE} SET state = column3 FROM (VALUES {given}) AS given"
            f" WHERE {where}",
            [cell for line in part for cell in line],
        )


def marks(count: int) -> str:
    """`(?, ?, ?)`"""
    return f"({', '.join('?' * count)})"


def chunks(items: Sequence[_T], size: int) -> Iterator[Sequence[_T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
