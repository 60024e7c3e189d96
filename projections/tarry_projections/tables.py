"""A projection's table, and a batch of changes to it that costs one read and one write."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from tarry_domain.errors import CorruptRecord
from tarry_domain.names import STREAM_WIDTH
from tarry_store.columns import Column
from tarry_store.database import Database, chunks, marks
from tarry_store.recorders import Statement

logger = logging.getLogger("tarry")
Row = dict[str, Any]
_ROWS_A_STATEMENT = 400


@dataclass(frozen=True, eq=False)
class Table:
    """The first column is the key. Users' values go in `doc`, as bytes that SQL never reads."""

    name: str
    columns: dict[str, str]
    indexes: Sequence[str] = ()
    tally: Sequence[str] = ()
    """Rows are counted by these columns as they change, so that a list's total needs no scan."""

    @cached_property
    def key(self) -> str:
        return next(iter(self.columns))

    @cached_property
    def doc(self) -> Column:
        return Column(self.name, "doc", (self.key,))

    @property
    def tally_name(self) -> str:
        return f"{self.name}_tally"

    def create(self) -> list[str]:
        columns = ", ".join(f"{name} {kind}" for name, kind in self.columns.items())
        statements = [f"CREATE TABLE {self.name} ({columns}, doc BYTEA, PRIMARY KEY ({self.key}))"]
        for number, index in enumerate(self.indexes):
            statements.append(f"CREATE INDEX {self.name}_{number} ON {self.name} {index}")
        if self.tally:
            columns = ", ".join(f"{name} {self.columns[name]}" for name in self.tally)
            key = ", ".join(self.tally)
            statements.append(
                f"CREATE TABLE {self.tally_name} ({columns}, total BIGINT, PRIMARY KEY ({key}))"
            )
        return statements

    def drop(self) -> list[str]:
        return [f"DROP TABLE IF EXISTS {name}" for name in (self.name, self.tally_name)]

    def select(self, database: Database, rest: str, parameters: Sequence[Any] = ()) -> list[Row]:
        found = database.query(f"SELECT * FROM {self.name} {rest}", parameters)
        rows = []
        for row in found:
            try:
                doc = self.doc.loads(database, row[:1], row[-1])
                rows.append(dict(zip(self.columns, row, strict=False), doc=doc))
            except CorruptRecord:
                logger.error("row %s of %s is damaged; run `tarry rebuild`", row[0], self.name)
        return rows


class Changes:
    def __init__(self, database: Database, table: Table) -> None:
        self._database, self._table = database, table
        self._rows: dict[str, Row | None] = {}
        self._before: dict[str, Row] = {}
        self._removed: list[str] = []
        self._tallies: Counter[tuple[Any, ...]] = Counter()

    def fetch(self, keys: Iterable[str]) -> None:
        """Read the rows that will be changed, all at once."""
        table, missing = self._table, [key for key in set(keys) if key not in self._rows]
        self._rows.update(dict.fromkeys(missing))
        for part in chunks(missing, _ROWS_A_STATEMENT):
            for row in table.select(
                self._database, f"WHERE {table.key} IN {marks(len(part))}", part
            ):
                self._rows[row[table.key]], self._before[row[table.key]] = row, dict(row)
                self._tallies[self._tally_of(row)] -= 1

    def edit(self, key: str) -> Row | None:
        """The row, to change in place."""
        if key not in self._rows:
            self.fetch([key])
        return self._rows[key]

    def fetched(self) -> Iterator[tuple[str, Row]]:
        return ((key, row) for key, row in self._rows.items() if row)

    def before_and_after(self) -> Iterator[tuple[Row | None, Row | None]]:
        """Only their columns differ, since the two share a `doc`."""
        return ((self._before.get(key), row) for key, row in self._rows.items())

    def add(self, row: Row) -> None:
        """A row that is new, or that was fetched."""
        self._rows[row[self._table.key]] = row

    def take_out(self, column: str, streams: Collection[str]) -> list[Row]:
        """Remove the rows whose `column` begins with one of these streams."""
        table = self._table
        for part in chunks(list(streams), 100):
            ranges = " OR ".join([f"({column} >= ? AND {column} < ?)"] * len(part))
            bounds = [bound for stream in part for bound in (stream, f"{stream}g")]
            found = self._database.query(
                f"SELECT {table.key} FROM {table.name} WHERE {ranges}", bounds
            )
            self.fetch(key for (key,) in found)
        taken = {key: row for key, row in self.fetched() if row[column][:STREAM_WIDTH] in streams}
        for key in taken:
            self.remove(key)
        return list(taken.values())

    def remove(self, key: str) -> None:
        self._rows[key] = None
        self._removed.append(key)

    def statements(self) -> list[Statement]:
        table, rows = self._table, [row for row in self._rows.values() if row]
        whole = dict.fromkeys(table.columns)
        dumps, key = partial(table.doc.dumps, self._database), table.key
        stored = [{**whole, **row, "doc": dumps([row[key]], row["doc"])} for row in rows]
        update = ", ".join(f"{name} = excluded.{name}" for name in [*whole, "doc"][1:])
        statements = self._upserts(table.name, table.key, update, stored)
        statements += [
            (f"DELETE FROM {table.name} WHERE {key} IN {marks(len(part))}", list(part))
            for part in chunks(self._removed, _ROWS_A_STATEMENT)
        ]
        if table.tally:
            self._tallies.update(map(self._tally_of, rows))
            totals = [
                dict(zip(table.tally, tally, strict=True), total=change)
                for tally, change in self._tallies.items()
                if change
            ]
            update = f"total = {table.tally_name}.total + excluded.total"
            statements += self._upserts(table.tally_name, ", ".join(table.tally), update, totals)
        return statements

    def _tally_of(self, row: Row) -> tuple[Any, ...]:
        return tuple(map(row.__getitem__, self._table.tally))

    def _upserts(self, name: str, key: str, update: str, rows: list[Row]) -> list[Statement]:
        return [
            (f"{insert} ON CONFLICT ({key}) DO UPDATE SET {update}", parameters)
            for insert, parameters in self._database.inserts(name, rows)
        ]
