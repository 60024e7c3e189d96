"""Shares the partitions between the nodes of a cluster, as they come and go."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from tarry_actors.cluster.sharding import Network, Sharding
from tarry_actors.system.directory import Directory
from tarry_actors.system.ownership import Ownership
from tarry_actors.system.sweeper import Sweeper
from tarry_domain.errors import TarryError
from tarry_domain.names import PARTITIONS, partition_of
from tarry_store.leases import Leases

logger = logging.getLogger("tarry")
_T = TypeVar("_T")
_BEAT = 0.4
_CLOCKS_APART = 2


class LeasedSharding(Sharding):
    def __init__(
        self,
        directory: Directory,
        ownership: Ownership,
        sweeper: Sweeper,
        network: Network | None,
        drain_seconds: float,
        leases: Leases,
    ) -> None:
        super().__init__(directory, ownership, sweeper, network, drain_seconds)
        self._leases = leases
        self._thread = ThreadPoolExecutor(1, "tarry-lease")
        self._beating: asyncio.Task[None] | None = None
        self._leaving = self._clock_is_off = False
        self._claim_after = self._shed_until = 0.0
        self._reached_at = time.monotonic()

    async def begin(self) -> None:
        await self._call(self._leases.join)
        await self._beat()
        self._beating = asyncio.create_task(self._keep())

    async def end(self) -> None:
        self._leaving = True
        await self._drain()
        if self._beating:
            self._beating.cancel()
        await self._let_go()
        with suppress(TarryError):  # then the lease simply lapses
            await self._call(self._leases.leave)
        self._thread.shutdown(wait=False)

    async def _keep(self) -> None:
        while True:
            await asyncio.sleep(min(_BEAT, self._leases.seconds / 4))
            try:
                await self._beat()
            except Exception as error:
                if not self.failure:
                    logger.warning("the lease cannot be renewed: %s", error)
                self.failure = str(error)

    async def _beat(self) -> None:
        began = time.monotonic()
        if self._network is None or self._network.is_reachable:
            self._reached_at = began
        # Commands cannot come to a node that is cut off, so its runs are better on another.
        cut_off = began - self._reached_at > self._leases.seconds / 3
        share = await self._call(partial(self._leases.renew, leaving=self._leaving or cut_off))
        self._compare_clocks(share.now, time.monotonic() - began)
        lapsed = not self._ownership.valid
        await self._own(share.owned)
        # Counted from before the request, and a little short, so it ends before the database's.
        self._ownership.valid_until = began + self._leases.seconds * 0.9
        if self.failure:  # everyone's lease may have lapsed with the store: let them renew first
            self.failure, self._claim_after = None, time.monotonic() + self._leases.seconds / 2
        if lapsed:
            self._rouse(share.owned)
        if self._leaving:
            return
        fair = (
            share.fair if share.willing else PARTITIONS
        )  # with all cut off, work goes on as it is
        if (wanted := fair - len(share.owned)) > 0 and share.unowned:
            claim = partial(self._leases.claim, wanted, lapsed_too=began >= self._claim_after)
            claimed = await self._call(claim)
            await self._own(share.owned | claimed)
        await self._shed(len(share.owned) - fair)

    def _compare_clocks(self, theirs: float, read_within: float) -> None:
        ahead = time.time() - theirs
        if -_CLOCKS_APART / 2 < ahead < _CLOCKS_APART / 2:
            self._clock_is_off = False
        elif not (self._clock_is_off or -_CLOCKS_APART < ahead < _CLOCKS_APART + read_within):
            self._clock_is_off = True
            logger.warning(
                "this node's clock is %.0f s %s the database's, and its runs' deadlines with it",
                abs(ahead),
                "ahead of" if ahead > 0 else "behind",
            )

    async def _shed(self, count: int) -> None:
        """Hand over surplus partitions as they fall quiet. No step is cut off for this."""
        ownership, now = self._ownership, time.monotonic()
        if self._leaving or (count <= 0 and not ownership.draining):
            return
        busy = {partition_of(e.stream) for e in self._directory.entities() if not e.quiet}
        was_draining = ownership.draining
        order = sorted(ownership.owned, key=lambda p: (p in busy, p not in was_draining))
        surplus = frozenset(order[: max(count, 0)])
        if not was_draining and now >= self._shed_until + self._drain_seconds * 4:
            self._shed_until = now + self._drain_seconds
        ownership.draining = surplus & busy if now < self._shed_until else frozenset()
        if quiet := surplus - busy:
            await self._own(ownership.owned - quiet)
            await self._call(partial(self._leases.release, quiet))
        self._rouse(was_draining - ownership.draining)

    def _rouse(self, partitions: frozenset[int]) -> None:
        """Let the runs that were kept from starting steps go on."""
        for entity in self._directory.entities() if partitions else ():
            if partition_of(entity.stream) in partitions:
                self._directory.tell(entity)

    async def _call(self, blocking: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, blocking)
