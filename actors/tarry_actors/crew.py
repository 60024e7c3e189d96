"""The threads that actors share, and their group commit.

Python runs one thread at a time, and waking another costs more than most turns do. So one thread
does all that it can in a row: every actor that has mail, then one commit for all of them, then one
call back to the event loop. It never waits for more to gather. Another thread joins only when the
first is held up, by a read from the store or by a program that blocks.
"""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from tarry_store.committer import Append, Committer

logger = logging.getLogger("tarry")

Committed = Callable[[Exception | None], None]
_HELD_UP_SECONDS = 0.02
_SPARE_SECONDS = 1.0
_READING_AT_ONCE = 4


class Crew:
    def __init__(self, committer: Committer, size: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._committer, self._size = committer, size
        self._lock = threading.Lock()
        self._bell: SimpleQueue[None] = SimpleQueue()
        self._jobs: deque[Callable[[], None]] = deque()
        self._appends: list[tuple[Append, Committed]] = []
        self._reports: list[Callable[[], None]] = []
        self._awake = self._asleep = self._progress = 0
        self._committing = self._watching = False

    def run(self, job: Callable[[], None]) -> None:
        with self._lock:
            self._jobs.append(job)
            if not self._awake:
                self._call_one()

    def commit(self, rows: Append, then: Committed) -> None:
        """From a job. `then` is called on one of these threads, with the error if any."""
        with self._lock:
            self._appends.append((rows, then))

    def report(self, callback: Callable[[], None]) -> None:
        """From a job. `callback` is called on the event loop."""
        with self._lock:
            self._reports.append(callback)

    def before_read(self) -> None:
        """From a job that is about to wait for the store: let another thread take the next."""
        with self._lock:
            if self._jobs and self._awake < _READING_AT_ONCE:
                self._call_one()

    def watch(self) -> None:
        """From the loop, having given out a job: see to it that no job holds up the others."""
        if not self._watching:
            self._watching = True
            self._loop.call_later(_HELD_UP_SECONDS, self._check, self._progress)

    def _check(self, progress: int) -> None:
        self._watching = False
        with self._lock:
            waiting = self._jobs or self._reports or (self._appends and not self._committing)
            if waiting and progress == self._progress and self._awake < self._size:
                self._call_one()
            if self._awake:
                self.watch()

    def _call_one(self) -> None:
        self._awake += 1
        if self._asleep:
            self._asleep -= 1
            self._bell.put(None)
        else:
            threading.Thread(target=self._work, name="tarry-actors", daemon=True).start()

    def _work(self) -> None:
        while (work := self._next()) or self._sleep():
            try:
                if work:
                    work()
            except Exception:
                logger.exception("a thread of the actors failed")

    def _next(self) -> Callable[[], None] | None:
        with self._lock:
            self._progress += 1
            if self._jobs:
                return self._jobs.popleft()
            if reports := self._reports:
                self._reports = []
                return lambda: self._send(reports)
            if (appends := self._appends) and not self._committing:
                self._appends, self._committing = [], True
                return lambda: self._commit(appends)
            self._awake, self._asleep = self._awake - 1, self._asleep + 1
            return None

    def _sleep(self) -> bool:
        """Whether there is work again. If not, the thread ends: an idle node has none of these."""
        with suppress(Empty):
            self._bell.get(timeout=_SPARE_SECONDS)
            return True
        with self._lock:
            with suppress(Empty):  # it rang just now
                self._bell.get_nowait()
                return True
            self._asleep -= 1
            return False

    def _commit(self, appends: list[tuple[Append, Committed]]) -> None:
        try:
            errors = self._committer.commit_all([rows for rows, _ in appends])
        finally:
            self._committing = False
        for (_, then), error in zip(appends, errors, strict=True):
            then(error)

    def _send(self, reports: list[Callable[[], None]]) -> None:
        def deliver() -> None:
            for report in reports:
                try:
                    report()
                except Exception:
                    logger.exception("the end of a turn failed")

        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(deliver)
