"""Group commit: the appends of many actors share one transaction and one sync.

There is no writer thread to hand over to. Whoever finds the log idle writes at once; whoever comes
meanwhile queues, and the first of those then writes for the whole queue.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence

from tarry_domain.errors import Unavailable
from tarry_store.codec import Row
from tarry_store.database import Conflict, Database, Fenced

_FAILING_SECONDS = 3
_BATCH_BYTES = 16 * 1024 * 1024


class _Append:
    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows
        self.done = False
        self.error: Exception | None = None
        self.turn = threading.Lock()
        self.turn.acquire()


class Committer:
    def __init__(self, database: Database, is_stored: Callable[[Row], bool]) -> None:
        self._database = database
        self._is_stored = is_stored
        self._mutex = threading.Lock()
        self._queue: list[_Append] = []
        self.on_batch: Callable[[int], None] = lambda events: None
        self._failed_at = -math.inf

    @property
    def failing(self) -> bool:
        """Whether the latest commit failed, and recently: an idle node must not stay unwell."""
        return time.monotonic() - self._failed_at < _FAILING_SECONDS

    def commit(self, rows: Sequence[Row]) -> None:
        mine = _Append(rows)
        with self._mutex:
            self._queue.append(mine)
            first = len(self._queue) == 1
        if not first:
            mine.turn.acquire()
        if not mine.done:
            self._lead()
        if mine.error:
            raise mine.error

    def _lead(self) -> None:
        batch, size = [], 0
        for append in self._queue[:]:
            batch.append(append)
            size += sum(len(row.state) for row in append.rows)
            if size > _BATCH_BYTES:
                break
        self._write(batch)
        with self._mutex:
            del self._queue[: len(batch)]
            if self._queue:
                self._queue[0].turn.release()
        for append in batch[1:]:
            append.done = True
            append.turn.release()

    def _write(self, batch: list[_Append]) -> None:
        rows = [row for append in batch for row in append.rows]
        try:
            self._append(rows)
            self._failed_at = -math.inf
            self.on_batch(len(rows))
        except Exception as error:
            outage = type(error) is Unavailable
            if outage:
                self._failed_at = time.monotonic()
            if outage or len(batch) == 1:
                for append in batch:
                    append.error = error
            else:  # one run's fault must not fail its neighbours
                for append in batch:
                    self._write([append])

    def _append(self, rows: Sequence[Row]) -> None:
        try:
            self._database.append(rows)
        except (Conflict, Fenced):
            raise
        except Unavailable:
            # Perhaps a passing fault, or perhaps only the reply was lost and the rows are there.
            try:
                self._database.append(rows)
            except (Conflict, Fenced):
                if not self._is_stored(rows[-1]):
                    raise
