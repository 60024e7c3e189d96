"""The projections, from the event loop. A query first catches up, so callers read their writes."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Concatenate, ParamSpec, TypeVar

from tarry_projections.lists import (
    corruption,
    executions,
    labels,
    pauses,
    removal,
    runs,
    waiting,
    waits,
)
from tarry_projections.projector import Projector
from tarry_store.database import Database
from tarry_store.log import EventLog

logger = logging.getLogger("tarry")
_P = ParamSpec("_P")
_T = TypeVar("_T")
_THREADS = 4
_QUERY_THREADS = 3
_GATHER_SECONDS = 0.25


def projector_of(log: EventLog) -> Projector:
    """All the projections, in the order they are applied."""
    return Projector(log, [runs, labels, pauses, executions, waits, corruption, removal, waiting])


class Reader:
    def __init__(self, log: EventLog) -> None:
        self.log, self.projector = log, projector_of(log)
        self._threads = ThreadPoolExecutor(_THREADS, "tarry-reader")
        # Lists have threads of their own, so that no replay, export or upload keeps them waiting.
        self._queries = ThreadPoolExecutor(_QUERY_THREADS, "tarry-reader")
        self._behind = asyncio.Event()
        self._ticket, self._caught_up_at, self._catching_up = count(), -1, threading.Lock()

    async def open(self) -> None:
        """All the threads start now, so that their number says nothing about the load."""
        pools = [self._threads] * _THREADS + [self._queries] * _QUERY_THREADS
        everyone, loop = threading.Barrier(len(pools)), asyncio.get_running_loop()
        await asyncio.gather(*(loop.run_in_executor(pool, everyone.wait) for pool in pools))
        await self.blocking(self.projector.prepare)

    async def blocking(self, call: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        """Any blocking call to the store, on the readers' threads."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._threads, lambda: call(*args, **kwargs))

    async def query(
        self, ask: Callable[Concatenate[Database, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        asked = next(self._ticket)

        def caught_up(asked: int) -> _T:
            self._catch_up(asked)
            return ask(self.log.database, *args, **kwargs)

        def restoring() -> _T:
            try:
                return caught_up(asked)
            except Exception:
                if not self.projector.restore():
                    raise
                return caught_up(next(self._ticket))

        return await asyncio.get_running_loop().run_in_executor(self._queries, restoring)

    def _catch_up(self, asked: int) -> None:
        """One that began after a query was asked serves it too, so a queue of them needs one."""
        with self._catching_up:
            if self._caught_up_at < asked:
                began = next(self._ticket)
                self.projector.catch_up()
                self._caught_up_at = began

    def nudge(self) -> None:
        self._behind.set()

    async def follow(self) -> None:
        """Keep close behind the log, in batches, so that no query has far to catch up."""
        while True:
            await self._behind.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            self._behind.clear()
            try:
                await self.query(lambda database: None)
            except Exception as error:
                logger.debug("the projections are behind: %s", error)
                self._behind.set()

    async def close(self) -> None:
        for pool in (self._threads, self._queries):
            await asyncio.to_thread(pool.shutdown, cancel_futures=True)
