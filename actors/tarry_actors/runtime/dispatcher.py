"""The threads that actors share, and their group read and commit.

Python runs one thread at a time, and waking another costs more than most turns do. So one thread
does a whole round: the actors that have mail, one read for those that have just woken, one call
back to the event loop, and one commit for all of them. It never waits for more to gather. Another
thread joins only when the first is held up, by the store or by a program that blocks.
"""

import asyncio
import contextvars
import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue

from tarry_actors.runtime.fair_queue import FairQueue
from tarry_store.codec import Row
from tarry_store.committer import Append
from tarry_store.log import EventLog

logger = logging.getLogger("tarry")

Job = Callable[[], None]
Committed = Callable[[Exception | None], None]
Read = Callable[[list[Row] | None], None]
_HELD_UP_SECONDS = 0.02
_SPARE_SECONDS = 1.0
_WAITING_AT_ONCE = 4


class Dispatcher:
    def __init__(self, log: EventLog, size: int) -> None:
        """`size` bounds the threads, and the actors in a round. Tenants take turns."""
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.Context()
        self._log, self._size = log, size
        self._lock = threading.Lock()
        self._bell: SimpleQueue[None] = SimpleQueue()
        self._urgent: deque[Job] = deque()
        self._jobs = FairQueue[Job]()
        self._reads = FairQueue[tuple[str, Read]]()
        self._appends = FairQueue[tuple[Append, Committed]]()
        self._callbacks: list[Job] = []
        self._awake = self._asleep = self._progress = self._in_round = 0
        self._committing = self._has_read = self._watching = self._calling = False

    def run(self, job: Job, tenant: str, *, urgent: bool = False) -> None:
        """From any thread."""
        with self._lock:
            if urgent:
                self._urgent.append(job)
            else:
                self._jobs.put(tenant, job)
            if not self._awake:
                self._call_one()

    def read(self, stream: str, tenant: str, then: Read) -> None:
        """From a job. `then` gets the stream's rows, or None if it must read them by itself."""
        with self._lock:
            self._reads.put(tenant, (stream, then))

    def commit(self, rows: Append, tenant: str, then: Committed) -> None:
        """From a job. `then` is called on one of these threads, with the error if any."""
        with self._lock:
            self._appends.put(tenant, (rows, then))

    def on_loop(self, callback: Job) -> None:
        """From a job. Callbacks are called on the event loop, in order."""
        with self._lock:
            self._callbacks.append(callback)

    def before_wait(self) -> None:
        """From a job that is about to wait for the store: let another thread take the next."""
        with self._lock:
            if self._jobs and self._awake < min(_WAITING_AT_ONCE, self._size):
                self._call_one()

    def _check(self, progress: int | None = None) -> None:
        """On the loop, for as long as a thread is awake: no job may hold up the others."""
        with self._lock:
            waiting = any(
                (self._urgent, self._jobs, self._reads, self._callbacks, self._may_commit())
            )
            if waiting and progress == self._progress and self._awake < self._size:
                self._call_one()
            self._watching = self._awake > 0 or progress != self._progress
            if self._watching:
                self._loop.call_later(_HELD_UP_SECONDS, self._check, self._progress)

    def _may_commit(self) -> bool:
        return bool(self._appends) and not self._committing

    def _call_one(self) -> None:
        self._awake += 1
        if not self._watching:
            self._watching = True
            self._call_soon(self._check)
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

    def _next(self) -> Job | None:
        with self._lock:
            self._progress += 1
            if self._urgent:
                return self._urgent.popleft()
            if not self._jobs or self._in_round >= self._size:
                if self._callbacks and not self._calling:
                    self._calling = True
                    return partial(self._call_soon, self._call_back)
                if self._reads and not (self._has_read and self._may_commit()):
                    self._has_read = True
                    return partial(self._read, self._reads.take_up_to(self._size))
                self._in_round, self._has_read = 0, False
                if self._may_commit():
                    self._committing = True
                    return partial(self._commit, self._appends.take_up_to(self._size))
            if self._jobs:
                self._in_round += 1
                return self._jobs.take()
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

    def _read(self, reads: list[tuple[str, Read]]) -> None:
        logs: dict[str, list[Row]] = {}
        if len(reads) > 1:  # one alone has a cheaper query
            with suppress(Exception):  # each then meets its own error, or none
                logs = self._log.short_logs({stream for stream, _ in reads})
        for stream, then in reads:
            then(logs.get(stream))

    def _commit(self, appends: list[tuple[Append, Committed]]) -> None:
        try:
            errors = self._log.committer.commit_all([rows for rows, _ in appends])
        finally:
            self._committing = False
        for (_, then), error in zip(appends, errors, strict=True):
            then(error)

    def _call_soon(self, callback: Job) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(callback, context=self._context)

    def _call_back(self) -> None:
        with self._lock:
            callbacks, self._callbacks, self._calling = self._callbacks, [], False
        for callback in callbacks:
            try:
                callback()
            except Exception:
                logger.exception("the end of a turn failed")
