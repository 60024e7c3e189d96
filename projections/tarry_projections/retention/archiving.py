"""Moving the runs that ended long ago out of the store, a small batch at a time."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tarry_domain.errors import RUN_GONE, CorruptRecord, RunNotEnded
from tarry_projections.lists.runs import ENDED_ROOTS, RUNS
from tarry_projections.projector import Projector
from tarry_projections.retention.families import family_of
from tarry_store import archives, removal
from tarry_store.database import Conflict
from tarry_store.outlines import ARCHIVED, fate_of, outline_of

logger = logging.getLogger("tarry")
_RUNS, _BYTES = 50, 8 * 1024 * 1024
"""The most in one batch, unless one family alone is more."""


@dataclass(frozen=True)
class Archiving:
    """Every method blocks. Two at once do no harm, since a run's last event can be only one."""

    projector: Projector
    keep_for: float
    folder: Path | None

    def due(self, now: float) -> int:
        """How many runs are old enough, not counting their descendants."""
        self.projector.catch_up()
        sql = f"SELECT count(*) FROM {RUNS.name} WHERE {ENDED_ROOTS} AND changed_at <= ?"
        return int(self.projector.log.database.query(sql, [now - self.keep_for])[0][0])

    def next_due(self, now: float) -> float:
        sql = f"SELECT min(changed_at) FROM {RUNS.name} WHERE {ENDED_ROOTS} AND changed_at > ?"
        [(ended,)] = self.projector.log.database.query(sql, [now - self.keep_for])
        return float(now if ended is None else ended) + self.keep_for

    def batches(self, now: float, until: float = math.inf) -> Iterator[int]:
        """Yields how many families each took. None goes that has an event past position `until`."""
        log, after = self.projector.log, [-1.0, 0]
        sql = (
            f"SELECT changed_at, position, stream FROM {RUNS.name} WHERE {ENDED_ROOTS}"
            " AND changed_at <= ? AND (changed_at, position) > (?, ?)"
            f" ORDER BY changed_at, position LIMIT {_RUNS}"
        )
        self.projector.catch_up()
        while found := log.database.query(sql, [now - self.keep_for, *after]):
            families, size = [], 0
            for *place, stream in found:
                after = place
                if family := self._ready(stream, until):
                    families.append(family)
                    size += sum(len(row.state) for rows in family for _, row in rows)
                if size > _BYTES:
                    break
            yield self._move(families, now)

    def _ready(self, stream: str, until: float) -> list[removal.Stored]:
        try:
            family = family_of(self.projector.log, stream)
        except (RunNotEnded, *RUN_GONE):
            return []
        except CorruptRecord as error:
            logger.error("run %s is not archived: %s", stream, error)
            return []
        return family if all(rows[-1][0] <= until for rows in family) else []

    def _move(self, families: list[list[removal.Stored]], now: float) -> int:
        if not (runs := [rows for family in families for rows in family]):
            return 0
        rows = sorted(each for run in runs for each in run)
        file = archives.write(self.folder, rows) if self.folder else None
        try:
            removal.archive(self.projector.log, runs, file, now)
        except Conflict:
            self._discard(file, [run[0][1].stream for run in runs])
            return 0
        self.projector.catch_up()
        return len(families)

    def _discard(self, file: str | None, streams: list[str]) -> None:
        """One of its runs may have been erased meanwhile. Another archiver may have used it too."""
        acts = (row for _, row in self.projector.log.stored(streams) if fate_of(row) == ARCHIVED)
        if file and self.folder and all(outline_of(it)["data"].get("file") != file for it in acts):
            (self.folder / file).unlink(missing_ok=True)
