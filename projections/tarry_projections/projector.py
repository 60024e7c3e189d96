"""Follows the log and keeps the projections' tables up to date. Any node may do it at any time."""

import gc
import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from tarry_domain.errors import CorruptRecord, Unavailable
from tarry_domain.events import REMOVALS, Record, StepCompleted
from tarry_domain.values import digest
from tarry_projections.tables import Changes, Table
from tarry_store.codec import Row, decode, expected_hash, may_change_standing, stored_hash
from tarry_store.columns import Column
from tarry_store.log import EventLog
from tarry_store.outlines import fate_of
from tarry_store.recorders import POSITIONS_TABLE, Sql, Statement

logger = logging.getLogger("tarry")
_BATCH = 2000
_FIRST_POSITION = "tarry_view_position"
"""Where the first release kept its position. If that is there, so are that release's lists."""
_REVISION = 3
"""Raise this when rows change their meaning. A changed table rebuilds the projections by itself."""


class Batch:
    """A stretch of the log, and the changes that it makes."""

    def __init__(self, log: EventLog, start: int) -> None:
        self.database, rows = log.database, log.follow(start, _BATCH)
        self.start, self.end = start, rows[-1][0] if rows else start
        self.records: list[tuple[int, Record]] = []
        self.broken: list[tuple[str, CorruptRecord]] = []
        self.changes: dict[Table, Changes] = {}
        self.corrupt: set[str] = set()
        """The runs of which nothing can be shown as true, from here on."""
        self.removed = {row.stream for _, row in rows if row.topic in REMOVALS and fate_of(row)}
        """The runs that were erased or archived."""

        rows = [(position, row) for position, row in rows if not fate_of(row)]
        hashes = log.hashes_at(_before_each_run(row for _, row in rows))
        for position, row in rows:
            if row.stream in self.corrupt:
                continue
            previous = "" if row.version == 1 else hashes.pop((row.stream, row.version - 1), "?")
            hashes[row.stream, row.version] = own = stored_hash(row)
            plain = row.topic == StepCompleted.topic and not may_change_standing(row)
            if plain and own == expected_hash(row, previous):
                continue  # most of most logs, and in no list
            try:
                self.records.append((position, decode(row, previous)))
            except CorruptRecord as error:
                self._break(row.stream, error)

    def of(self, table: Table) -> Changes:
        if table not in self.changes:
            self.changes[table] = Changes(self.database, table)
        return self.changes[table]

    def each(self, project: Callable[[int, Record], None]) -> None:
        """A record that makes no sense marks its own run, and never stalls the others."""
        for position, record in self.records:
            try:
                project(position, record)
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                message = f"event {record.version} ({record.event.topic}) is malformed: {error!r}"
                self._break(record.stream, CorruptRecord(message))

    def _break(self, stream: str, error: CorruptRecord) -> None:
        self.broken.append((stream, error))
        self.corrupt.add(stream)


def _before_each_run(rows: Iterable[Row]) -> list[tuple[str, int]]:
    firsts: dict[str, int] = {}
    for row in rows:
        firsts.setdefault(row.stream, row.version)
    return [(stream, version - 1) for stream, version in firsts.items() if version > 1]


class Projection(Protocol):
    TABLES: Sequence[Table]

    def project(self, batch: Batch) -> None: ...


class Projector:
    """Every method blocks."""

    def __init__(self, log: EventLog, projections: Sequence[Projection]) -> None:
        self.log, self._database, self._projections = log, log.database, projections
        self._tables = [table for projection in projections for table in projection.TABLES]
        self._positions = log.database.positions
        layout = digest([_REVISION, [table.create() for table in self._tables]])
        self._name = f"lists {log.database.keys.blinded(layout)}"  # so a first key rebuilds them
        self._lock = threading.Lock()

    @property
    def columns(self) -> list[Column]:
        return [table.doc for table in self._tables]

    def prepare(self) -> None:
        """Create the tables, afresh if any is missing or was made by another release."""
        self._database.refuse_beside_first_release()
        self._make_fit()

    def restore(self) -> bool:
        """Make the tables again if they were dropped or replaced. Whether that was so."""
        names = {POSITIONS_TABLE, *(table.name for table in self._tables)}
        tables = self._database.tables(self._database.query)
        if _FIRST_POSITION in tables:
            logger.warning("the first release was started on this store; stop all its nodes")
        elif not names <= tables:
            logger.warning("a table of the projections is gone, so they are rebuilt")
        else:
            return False
        self._make_fit()
        return True

    def rebuild(self, progress: Callable[[int], None] = lambda position: None) -> set[str]:
        """Returns the streams of the runs that are corrupt."""
        self._database.refuse_beside_first_release()
        with self._lock, self._database.schema_change() as run:
            self._reset(run)
        # Batches make many objects and no cycles, so collecting would only walk them in vain.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return self.catch_up(progress)
        finally:
            if collecting:
                gc.enable()

    def position(self) -> int:
        position = self._database.read(lambda: self._positions.max_tracking_id(self._name))
        if position is None:
            raise Unavailable("the lists were rebuilt by another release of Tarry")
        return position

    def catch_up(self, progress: Callable[[int], None] = lambda position: None) -> set[str]:
        """Project all that was committed before this call. Returns the corrupt runs that it met."""
        corrupt: set[str] = set()
        head = self.log.head()

        def next_batch() -> Batch | None:
            """None if others have got that far. To go on to the newest event might never end."""
            return Batch(self.log, position) if (position := self.position()) < head else None

        with self._lock, ThreadPoolExecutor(1, "tarry-read-ahead") as ahead:
            batch = next_batch()
            while batch and batch.end > batch.start:
                for projection in self._projections:
                    projection.project(batch)
                statements = [s for changes in batch.changes.values() for s in changes.statements()]
                following = ahead.submit(Batch, self.log, batch.end) if batch.end < head else None
                if not self._save(batch, statements):
                    batch = next_batch()
                    continue
                # Only now: in a batch that is out of date, a run archived since looks broken.
                for stream, error in batch.broken:
                    logger.error("run %s is marked as corrupt in the lists: %s", stream, error)
                progress(batch.end)
                corrupt |= batch.corrupt
                if following is None:
                    break
                batch = following.result()
        return corrupt

    def _save(self, batch: Batch, statements: list[Statement]) -> bool:
        """False if another node got there first, in which case the batch is out of date."""
        with self._database.transaction() as run:
            if not self._positions.advance(run, self._name, batch.start, batch.end):
                return False
            for sql, parameters in statements:
                run(sql, parameters)
        return True

    def _make_fit(self) -> None:
        with self._lock, self._database.schema_change() as run:
            if not self._fits(run):
                self._reset(run)

    def _fits(self, run: Sql) -> bool:
        names = {POSITIONS_TABLE, *(table.name for table in self._tables)}
        names |= {table.tally_name for table in self._tables if table.tally}
        tables = self._database.tables(run)
        if not names <= tables or _FIRST_POSITION in tables:
            return False
        return self._positions.is_tracking(run, self._name)

    def _reset(self, run: Sql) -> None:
        run(f"DROP TABLE IF EXISTS {_FIRST_POSITION}", ())
        for table in self._tables:
            for statement in (*table.drop(), *table.create()):
                run(statement, ())
        self._positions.start_again(run, self._name)
