"""Group commit: the appends of many runs share one transaction and one sync."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

from tarry_domain.errors import Unavailable
from tarry_store.codec import Row
from tarry_store.database import Conflict, Database, Fenced
from tarry_store.outlines import sealed

Append = Sequence[Row]
"""Rows that are stored all or not at all."""

_FAILING_SECONDS = 3
_BATCH_BYTES = 16 * 1024 * 1024


class Committer:
    def __init__(
        self,
        database: Database,
        is_stored: Callable[[Row], bool],
        on_batch: Callable[[int], None] | None,
    ) -> None:
        self._database = database
        self._is_stored = is_stored
        self._failed_at = -math.inf
        self._on_batch = on_batch

    @property
    def failing(self) -> bool:
        """Whether the latest commit failed, and recently: an idle node must not stay unwell."""
        return time.monotonic() - self._failed_at < _FAILING_SECONDS

    def commit(self, rows: Append) -> None:
        if error := self.commit_all([rows])[0]:
            raise error

    def commit_all(self, appends: Sequence[Append]) -> list[Exception | None]:
        """For each append: None once it is on disk, or why it may not be."""
        return [error for batch in _bounded(appends) for error in self._write(batch)]

    def _write(self, batch: Sequence[Append]) -> list[Exception | None]:
        rows = [row for append in batch for row in append]
        try:
            self._append(rows)
        except Exception as error:
            if type(error) is Unavailable:
                self._failed_at = time.monotonic()
                return [Unavailable(error.message) for _ in batch]
            if len(batch) == 1:
                return [error]
            return [self._write([append])[0] for append in batch]  # lest one fail its neighbours
        self._failed_at = -math.inf
        if self._on_batch:
            self._on_batch(len(rows))
        return [None] * len(batch)

    def _append(self, rows: Sequence[Row]) -> None:
        keys = self._database.keys
        stored = [sealed(row, keys) for row in rows] if keys else rows
        try:
            self._database.append(stored)
        except (Conflict, Fenced):
            raise
        except Unavailable:
            # Perhaps a passing fault, or perhaps only the reply was lost and the rows are there.
            try:
                self._database.append(stored)
            except (Conflict, Fenced):
                if not self._is_stored(rows[-1]):
                    raise


def _bounded(appends: Sequence[Append]) -> Iterator[Sequence[Append]]:
    first = size = 0
    for end, append in enumerate(appends, 1):
        size += sum(len(row.state) for row in append)
        if size > _BATCH_BYTES or end == len(appends):
            yield appends[first:end]
            first, size = end, 0
