"""The servers, and the faults that are done to them. Each fault heals before the next."""

import asyncio
import signal
import time
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import psycopg

from tests.chaos.proxy import Proxy
from tests.harness.processes import ServerProcess
from tests.harness.servers import Nats, Postgres
from tests.harness.waiting import eventually

FAULTS = ("kill", "freeze", "postgres_crash", "nats_restart", "cut_commit", "graceful_stop")
_OWNERS = """SELECT p.node, count(*) FROM tarry_partitions p JOIN tarry_nodes n USING (node)
             WHERE expires_at > clock_timestamp() GROUP BY p.node"""


class Cluster:
    @classmethod
    @asynccontextmanager
    async def running(cls, folder, **variables):
        self = cls()
        self.ledger, self.takeovers = Path(folder, "ledger"), defaultdict(list)
        async with AsyncExitStack() as stack:
            self.postgres, self.nats = stack.enter_context(Postgres()), stack.enter_context(Nats())
            self.proxy = await stack.enter_async_context(Proxy(self.postgres.port))
            store = f"postgresql://postgres@127.0.0.1:{self.proxy.port}/postgres?sslmode=disable"
            app, self.nodes = Path(__file__).with_name("app.py"), []
            variables |= {"LEDGER": self.ledger, "TARRY_LOG_LEVEL": "warning"}
            for _ in range(3):  # together, on an empty database
                self.nodes.append(ServerProcess(app, store, folder, self.nats.url, **variables))
                stack.callback(self.nodes[-1].start(wait=False).kill)
            await self.healed()
            yield self

    async def healed(self):
        for node in self.nodes:
            await eventually(lambda node=node: asyncio.to_thread(node.ready), 120)
        await self._owned_by(3)

    async def kill(self, node):
        await self._take_over("kill", node.kill)
        node.start(wait=False)

    async def graceful_stop(self, node):
        await self._take_over("graceful_stop", node.process.terminate)
        assert await asyncio.to_thread(node.process.wait, 60) == 0
        node.start(wait=False)

    async def freeze(self, node):
        try:
            await self._take_over("freeze", lambda: node.process.send_signal(signal.SIGSTOP))
            await asyncio.sleep(0.5)  # the new owners get ahead before the old one wakes
        finally:
            node.process.send_signal(signal.SIGCONT)

    async def postgres_crash(self, _):
        await asyncio.to_thread(self.postgres.crash)
        await asyncio.sleep(1)  # the length of the outage
        await asyncio.to_thread(self.postgres.start)

    async def nats_restart(self, _):
        self.nats.stop()
        await asyncio.sleep(0.5)
        await asyncio.to_thread(self.nats.start)

    async def cut_commit(self, _):
        before = self.proxy.cuts
        self.proxy.cut_next(4)
        await eventually(lambda: self.proxy.cuts >= before + 4, 120)

    async def _take_over(self, name, fault):
        began = time.monotonic()
        fault()
        await self._owned_by(2)
        self.takeovers[name].append(time.monotonic() - began)

    async def _owned_by(self, nodes):
        async with await psycopg.AsyncConnection.connect(
            self.postgres.url(), autocommit=True
        ) as db:

            async def shared():
                await asyncio.sleep(0.03)
                counts = [count for _, count in await (await db.execute(_OWNERS)).fetchall()]
                return len(counts) == nodes and sum(counts) == 64

            await eventually(shared, 120)
