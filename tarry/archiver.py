"""Archives in the background, on the node that owns the first partition."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress

from tarry_actors.system.ownership import Ownership
from tarry_actors.timers.alarm import Alarm
from tarry_actors.timers.clock import Clock
from tarry_projections.queries.reader import Reader
from tarry_projections.retention.archiving import Archiving

logger = logging.getLogger("tarry")
_LONGEST = 3600
"""Seconds between rounds, for the runs that one had to pass over."""
_RETRY_SECONDS = 5
"""After a failure, and on a node that may become the owner."""


class Archiver:
    def __init__(
        self,
        archiving: Archiving,
        reader: Reader,
        ownership: Ownership,
        clock: Clock,
        notified_up_to: Callable[[], float] | None,
    ) -> None:
        self._archiving, self._reader, self._ownership = archiving, reader, ownership
        self._clock, self._notified_up_to = clock, notified_up_to or (lambda: math.inf)
        self._one_round = asyncio.Lock()

    async def run(self) -> None:
        alarm = Alarm(self._clock)
        try:
            while True:
                due = math.inf
                try:
                    due = await self.round()
                except Exception as error:
                    logger.warning("archiving failed, and will be tried again: %s", error)
                alarm.forget()
                alarm.ring_by(due)
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if due < math.inf else _RETRY_SECONDS):
                        await alarm.wait()
        finally:
            alarm.cancel()

    async def round(self) -> float:
        """When the next run falls due."""
        async with self._one_round:
            if not self._is_mine():
                return math.inf
            blocking, now = self._reader.blocking, self._clock.now()
            batches = self._archiving.batches(now, await blocking(self._notified_up_to))
            while self._is_mine() and await blocking(next, batches, None) is not None:
                pass
            # A little late, so that a steady load makes a few files and not one for each run.
            soonest = now + max(self._archiving.keep_for / 100, 1)
            return min(max(await blocking(self._archiving.next_due, now), soonest), now + _LONGEST)

    def _is_mine(self) -> bool:
        return 0 in self._ownership.owned and self._ownership.valid
