"""The projections, from the event loop. A query first catches up, so callers read their writes."""

import asyncio
import logging
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Concatenate, ParamSpec, TypeVar

from tarry_projections import pauses, queries, runs
from tarry_projections.projector import Projector
from tarry_projections.queries import Where
from tarry_store.database import Database
from tarry_store.log import EventLog

logger = logging.getLogger("tarry")
_P = ParamSpec("_P")
_T = TypeVar("_T")
_GATHER_SECONDS = 0.25


def projector_of(log: EventLog) -> Projector:
    """All the projections, in the order they are applied."""
    return Projector(log, [runs, pauses])


class Reader:
    def __init__(self, log: EventLog) -> None:
        self.projector = projector_of(log)
        self._threads = ThreadPoolExecutor(4, "tarry-reader")
        self._behind = asyncio.Event()

    async def blocking(self, call: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        """Any blocking call to the store, on the readers' threads."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._threads, lambda: call(*args, **kwargs))

    async def query(
        self, ask: Callable[Concatenate[Database, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        def caught_up() -> _T:
            self.projector.catch_up()
            return ask(self.projector.log.database, *args, **kwargs)

        return await self.blocking(caught_up)

    def nudge(self) -> None:
        self._behind.set()

    async def follow(self) -> None:
        """Keep close behind the log, in batches, so that no query has far to catch up."""
        while True:
            await self._behind.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            self._behind.clear()
            try:
                await self.blocking(self.projector.catch_up)
            except Exception as error:
                logger.debug("the projections are behind: %s", error)
                self._behind.set()

    async def close(self) -> None:
        await asyncio.to_thread(self._threads.shutdown, cancel_futures=True)

    # The sweeper's agenda

    async def due(
        self, now: float, partitions: Collection[int], after: str, limit: int
    ) -> list[str]:
        where = Where().add("wake_at", "wake_at <= ?", now)
        return await self.query(queries.streams, where, partitions, after, limit)

    async def unfinished(
        self, blocked_too: bool, partitions: Collection[int], after: str, limit: int
    ) -> list[str]:
        where = (
            Where().add("busy", "busy + blocked > 0").among("busy", None if blocked_too else [1])
        )
        return await self.query(queries.streams, where, partitions, after, limit)

    async def next_wake(self, now: float, partitions: Collection[int]) -> float | None:
        return await self.query(queries.next_wake, now, partitions)
