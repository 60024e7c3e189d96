"""Wakes the runs that are not in memory: those whose time has come, and those a crash left."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import starmap
from typing import Protocol

from tarry_actors.run.messages import Await, Execute
from tarry_actors.system.directory import Directory
from tarry_actors.system.ownership import Ownership
from tarry_actors.timers.alarm import Alarm
from tarry_actors.timers.clock import Clock
from tarry_domain.commands import Command, Start
from tarry_domain.errors import TarryError, Unavailable
from tarry_domain.names import partition_of, stream_of

logger = logging.getLogger("tarry")
_PAGE = 10_000
"""Large, since each page sorts all that is due."""
_AT_ONCE = 64
"""More are no faster, and every caller waits behind them."""
_RETRY_SECONDS = 0.5
_PATIENCE_SECONDS = 2


class Agenda(Protocol):
    """Streams come in order, a page at a time, `after` the last one seen."""

    async def due(
        self, now: float, partitions: Collection[int], after: str, limit: int
    ) -> list[str]: ...

    async def unfinished(
        self, blocked_too: bool, partitions: Collection[int], after: str, limit: int
    ) -> list[str]: ...

    async def parked_since(self, moment: float, after: str, limit: int) -> list[str]: ...

    async def next_wake(self, now: float, partitions: Collection[int]) -> float | None: ...


class Sweeper:
    """It sleeps until the next deadline. The `interval` only bounds how long a missed one waits."""

    def __init__(
        self,
        directory: Directory,
        ownership: Ownership,
        agenda: Agenda,
        alarm: Alarm,
        clock: Clock,
        interval: float,
        max_park: float | None,
        schedules: Sequence[Start],
    ) -> None:
        self._schedules = {stream_of(it.run.identity["tenant"], it.run.id): it for it in schedules}
        self._directory, self._ownership, self._agenda = directory, ownership, agenda
        self._alarm, self._clock = alarm, clock
        self._interval, self._max_park = interval, max_park
        self._gained: set[int] = set()
        self._full_sweep_at = self._clock.now() + interval
        self._broken: set[str] = set()
        self._sweeping = asyncio.Lock()
        self.failing = False

    def recover(self, partitions: Collection[int]) -> None:
        self._gained.update(partitions)
        self._alarm.ring()

    async def begin_schedules(self, partitions: Collection[int]) -> None:
        """Start those that are new. The others learn what today's code says of them."""
        for stream, start in self._schedules.items():
            if partition_of(stream) in partitions:
                await self._rouse_all({stream: [start]})

    async def run(self) -> None:
        try:
            while True:
                await self._alarm.wait()
                try:
                    await self.sweep()
                    self.failing = False
                except Exception as error:
                    self.failing = True
                    logger.warning("the sweep failed, and will be tried again: %s", error)
                    await asyncio.sleep(_RETRY_SECONDS)
                    self._alarm.ring()
        finally:
            self._alarm.cancel()

    async def sweep(self) -> None:
        async with self._sweeping:
            self._alarm.forget()
            now = self._clock.now()
            owned, gained = self._ownership.owned, set(self._gained)
            full = now >= self._full_sweep_at
            if gained:  # a blocked run gets another try whenever it meets new code
                await self._rouse(partial(self._agenda.unfinished, True, gained & owned))
                await self.begin_schedules(gained & owned)
                self._gained -= gained
            if full:
                self._broken.clear()
                await self._rouse(partial(self._agenda.unfinished, False, owned), absent_only=True)
                self._full_sweep_at = now + self._interval
            await self._rouse(partial(self._agenda.due, now, owned))
            if (gained or full) and self._max_park:
                await self._rouse(partial(self._agenda.parked_since, now - self._max_park))
            next_wake = await self._agenda.next_wake(now, owned)
            self._alarm.ring_by(
                min(self._full_sweep_at, math.inf if next_wake is None else next_wake)
            )

    async def _rouse(
        self, page: Callable[[str, int], Awaitable[list[str]]], absent_only: bool = False
    ) -> None:
        after = ""
        while streams := await page(after, _PAGE):
            for first in range(0, len(streams), _AT_ONCE):
                wanted = [s for s in streams[first : first + _AT_ONCE] if s not in self._broken]
                wanted = [s for s in wanted if not (absent_only and self._directory.entity(s))]
                await self._rouse_all(dict.fromkeys(wanted, ()))
            if len(streams) < _PAGE:
                return
            after = streams[-1]

    async def _rouse_all(self, commands: Mapping[str, Sequence[Command]]) -> None:
        with suppress(TimeoutError):  # their turns go on, and must not hold up the next runs
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await asyncio.gather(*starmap(self._rouse_one, commands.items()))

    async def _rouse_one(self, stream: str, commands: Sequence[Command]) -> None:
        try:
            await self._directory.ask(stream, Execute(commands, awaits=Await.NOBODY))
        except Unavailable:
            if self._ownership.owns(stream):
                raise
        except TarryError as error:  # one bad record must not shield the others
            self._broken.add(stream)
            logger.error("run %s cannot be woken: %s", stream, error)
