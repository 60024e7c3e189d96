"""Follows the log and keeps the projections' tables up to date. Any node may do it at any time."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Protocol

from tarry_domain.errors import CorruptRecord
from tarry_domain.events import Record
from tarry_domain.values import digest
from tarry_projections.tables import Changes, Table
from tarry_store.codec import decode
from tarry_store.database import Sql
from tarry_store.log import EventLog

logger = logging.getLogger("tarry")
_BATCH = 2000
_POSITION = "tarry_view_position"
_REVISION = 1
"""Raise this when rows change their meaning. A changed table rebuilds the projections by itself."""


class Batch:
    """A stretch of the log, and the changes that it makes."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self.records: list[tuple[int, Record]] = []
        self.broken: list[tuple[str, CorruptRecord]] = []
        self.changes: dict[Table, Changes] = {}

    def of(self, table: Table) -> Changes:
        if table not in self.changes:
            self.changes[table] = Changes(self._log.database, table)
        return self.changes[table]

    def each(self, project: Callable[[int, Record], None]) -> None:
        """A record that makes no sense marks its own run, and never stalls the others."""
        for position, record in self.records:
            try:
                project(position, record)
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                message = f"event {record.version} ({record.event.topic}) is malformed: {error!r}"
                self.broken.append((record.stream, CorruptRecord(message)))


class Projection(Protocol):
    TABLES: Sequence[Table]

    def project(self, batch: Batch) -> None: ...


class Projector:
    """Every method blocks."""

    def __init__(self, log: EventLog, projections: Sequence[Projection]) -> None:
        self.log, self._database, self._projections = log, log.database, projections
        self._tables = [table for projection in projections for table in projection.TABLES]
        self._layout = digest([_REVISION, [table.create() for table in self._tables]])
        self._lock = threading.Lock()

    def prepare(self) -> None:
        """Create the tables, afresh if any is missing or was made by another release."""
        with self._lock, self._database.schema_change() as run:
            if not self._fits(run):
                self._reset(run)

    def rebuild(self, progress: Callable[[int], None] = lambda position: None) -> None:
        with self._lock, self._database.schema_change() as run:
            self._reset(run)
        self.catch_up(progress)

    def position(self) -> int:
        return int(self._database.query(f"SELECT position FROM {_POSITION}")[0][0])

    def catch_up(self, progress: Callable[[int], None] = lambda position: None) -> None:
        """Return once all that was committed before this call is projected."""
        with self._lock:
            while True:
                position = self.position()
                rows = self.log.follow(position, _BATCH)
                if not rows:
                    return
                batch = Batch(self.log)
                for place, row in rows:
                    try:
                        batch.records.append((place, decode(row)))
                    except CorruptRecord as error:
                        logger.error(
                            "run %s is left out of date in the lists: %s", row.stream, error
                        )
                        batch.broken.append((row.stream, error))
                for projection in self._projections:
                    projection.project(batch)
                if self._save(batch, position, rows[-1][0]):
                    progress(rows[-1][0])
                    if len(rows) < _BATCH:
                        return

    def _save(self, batch: Batch, old: int, new: int) -> bool:
        """False if another node got there first, in which case the batch is out of date."""
        statements = [s for changes in batch.changes.values() for s in changes.statements()]
        with self._database.transaction() as run:
            advance = f"UPDATE {_POSITION} SET position = ? WHERE position = ? RETURNING position"
            if not run(advance, [new, old]):
                return False
            for sql, parameters in statements:
                run(sql, parameters)
        return True

    def _fits(self, run: Sql) -> bool:
        names = {_POSITION, *(table.name for table in self._tables)}
        names |= {table.tally_name for table in self._tables if table.tally}
        if not names <= self._database.tables(run):
            return False
        return run(f"SELECT layout FROM {_POSITION}", ()) == [(self._layout,)]

    def _reset(self, run: Sql) -> None:
        run(f"DROP TABLE IF EXISTS {_POSITION}", ())
        for table in self._tables:
            for statement in (*table.drop(), *table.create()):
                run(statement, ())
        run(f"CREATE TABLE {_POSITION} (layout TEXT, position BIGINT)", ())
        run(f"INSERT INTO {_POSITION} VALUES (?, 0)", [self._layout])
