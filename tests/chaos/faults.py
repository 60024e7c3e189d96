"""What is done to the cluster. Each waits to see that it has struck, and heals before the next."""

import asyncio
import signal
import time
from collections import defaultdict

from tests.chaos.cluster import PATIENCE
from tests.harness.waiting import eventually

FAULTS = (
    "kill",
    "freeze",
    "graceful_stop",
    "postgres_crash",
    "failover",
    "nats_restart",
    "cut_commit",
    "cut_off_postgres",
    "cut_off_nats",
    "wrong_clock",
)


class Faults:
    def __init__(self, cluster, random, skew):
        self._cluster, self._random, self._skew = cluster, random, skew
        self.takeovers = defaultdict(list)

    async def strike(self, name):
        await getattr(self, name)(self._random.choice(self._cluster.nodes))
        await self._cluster.healed()

    async def kill(self, node):
        await self._take_over("kill", node.kill)
        node.launch()

    async def graceful_stop(self, node):
        await self._take_over("graceful_stop", node.process.terminate)
        assert await asyncio.to_thread(node.process.wait, 60) == 0
        node.launch()

    async def freeze(self, node):
        try:
            await self._take_over("freeze", lambda: node.process.send_signal(signal.SIGSTOP))
            await asyncio.sleep(0.5)  # the new owners get ahead before the old one wakes
        finally:
            node.process.send_signal(signal.SIGCONT)

    async def postgres_crash(self, _):
        await asyncio.to_thread(self._cluster.postgres.crash)
        await asyncio.sleep(1)  # the length of the outage
        await asyncio.to_thread(self._cluster.postgres.start)

    async def failover(self, _):
        await asyncio.to_thread(self._cluster.postgres.crash)
        await asyncio.to_thread(self._cluster.promote)

    async def nats_restart(self, _):
        self._cluster.nats.stop()
        await asyncio.sleep(0.5)
        await asyncio.to_thread(self._cluster.nats.start)

    async def cut_commit(self, node):
        def cuts():
            return sum(proxy.cuts for proxy in node.to_postgres)

        before = cuts()
        for proxy in node.to_postgres:
            proxy.cut_next(4)
        await eventually(lambda: cuts() >= before + 4, PATIENCE)
        for proxy in node.to_postgres:
            proxy.cut_next(0)

    async def cut_off_postgres(self, node):
        await self._cut_off("cut_off_postgres", node.to_postgres)

    async def cut_off_nats(self, node):
        await self._cut_off("cut_off_nats", [node.to_nats])

    async def wrong_clock(self, node):
        """While it is wrong, runs move to the node and away again."""
        off, ledger = self._random.choice([-self._skew, self._skew]), self._cluster.ledger
        before = ledger.written_off_by(off)
        node.set_clock(off)
        await self.cut_off_nats(self._random.choice(self._cluster.nodes))
        await self._cluster.healed()
        await eventually(lambda: ledger.written_off_by(off) >= before + 10, PATIENCE)
        node.set_clock(0)

    async def _cut_off(self, name, proxies):
        silently = self._random.random() < 0.5
        name += " silently" * silently
        await self._take_over(name, lambda: [proxy.sever(silently) for proxy in proxies])
        await asyncio.sleep(0.5)  # as after a freeze
        for proxy in proxies:
            proxy.mend()

    async def _take_over(self, name, fault):
        began = time.monotonic()
        fault()
        await self._cluster.owned_by(2)
        self.takeovers[name].append(time.monotonic() - began)
