"""The servers: three nodes, NATS, and PostgreSQL with a synchronous standby."""

import asyncio
import os
import secrets
import struct
from base64 import b64encode
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import httpx
import psycopg

from tarry_domain.names import PARTITIONS
from tests.chaos.forking import Forked
from tests.chaos.ledger import Ledger
from tests.chaos.proxy import Proxy
from tests.harness.processes import ServerProcess, environment
from tests.harness.servers import Nats, Postgres
from tests.harness.waiting import eventually

APP = Path(__file__).with_name("app.py")
PATIENCE = 240
_OWNERS = """SELECT p.node, count(*) FROM tarry_partitions p JOIN tarry_nodes n USING (node)
             WHERE expires_at > clock_timestamp() GROUP BY p.node"""


class Node(ServerProcess):
    """It has a clock of its own, and reaches each server through a proxy of its own."""

    def __init__(self, folder, to_postgres, to_nats):
        self.to_postgres, self.to_nats = to_postgres, to_nats
        hosts = ",".join(f"127.0.0.1:{proxy.port}" for proxy in to_postgres)
        store = f"postgresql://postgres@{hosts}/postgres?sslmode=disable"
        super().__init__(APP, store, folder, f"nats://127.0.0.1:{to_nats.port}")
        self.clock = self.log.with_suffix(".clock")
        self.clock.write_bytes(bytes(8))

    def launch(self):
        if self.app == APP:
            self.process = Forked(self.arguments, self.log, environment(**self.variables))
        else:
            self.start(wait=False)

    def set_clock(self, seconds):
        with self.clock.open("r+b") as file:
            file.write(struct.pack("d", seconds))


class Cluster:
    def __init__(self, folder, variables):
        self.folder, self.nodes, self._databases = Path(folder), [], []
        self.ledger, self.archive = Ledger(self.folder / "ledger"), self.folder / "archive"
        self.secret, self.key = secrets.token_hex(32), b64encode(os.urandom(32)).decode()
        self.variables = {
            "LEDGER": self.ledger.path,
            "TARRY_JWT_SECRET": self.secret,
            "TARRY_LOG_LEVEL": "warning",
            "LANGSMITH_TRACING": "false",
            **variables,
        }
        self.keeping = {
            "TARRY_ENCRYPTION_KEY": self.key,
            "TARRY_KEEP_FOR": 5,
            "TARRY_ARCHIVE_TO": self.archive,
        }

    @classmethod
    @asynccontextmanager
    async def prepared(cls, folder, **variables):
        """Its nodes are yet to be started."""
        self = cls(folder, variables)
        async with AsyncExitStack() as stack:
            stack.callback(self._remove_databases)
            self.nats, self.postgres = stack.enter_context(Nats()), self._new_database()
            for setting in ("synchronous_standby_names = '*'", "wal_keep_size = '512MB'"):
                self.postgres.sql(f"ALTER SYSTEM SET {setting}")
            self.postgres.sql("SELECT pg_reload_conf()")
            self.standby = self._new_database(self.postgres)
            for _ in range(3):
                *to_postgres, to_nats = [
                    await stack.enter_async_context(Proxy(server.port))
                    for server in (self.postgres, self.standby, self.nats)
                ]
                self.nodes.append(node := Node(folder, to_postgres, to_nats))
                stack.callback(lambda node=node: node.process and node.kill())
            yield self

    async def start(self, app=APP, **variables):
        """All together."""
        for node in self.nodes:
            self.deploy(node, app, **variables)
        await self.healed()

    def deploy(self, node, app=APP, **variables):
        node.app, node.variables = app, {**self.variables, **variables, "CLOCK": node.clock}
        node.launch()

    async def healed(self):
        for node in self.nodes:
            try:
                await eventually(lambda node=node: _after_a_moment(node.ready), PATIENCE)
            except AssertionError as error:
                health = await asyncio.to_thread(httpx.get, f"{node.url}/healthz", timeout=30)
                error.add_note(f"{node.log.name}: {health.text}")
                raise
        await self.owned_by(3)
        synchronous = "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'"
        await eventually(lambda: _after_a_moment(self.postgres.sql, synchronous), PATIENCE)

    async def owned_by(self, nodes):
        async with await psycopg.AsyncConnection.connect(
            self.postgres.url(), autocommit=True
        ) as db:

            async def shared():
                await asyncio.sleep(0.05)
                counts = [count for _, count in await (await db.execute(_OWNERS)).fetchall()]
                return len(counts) == nodes and sum(counts) == PARTITIONS

            await eventually(shared, PATIENCE)

    def promote(self):
        """The standby takes over. A new one takes the dead primary's address."""
        dead, self.postgres = self.postgres, self.standby
        assert self.postgres.sql("SELECT pg_promote()")
        self._databases.remove(dead)
        dead.__exit__()
        self.standby = self._new_database(self.postgres)
        for proxy in (proxy for node in self.nodes for proxy in node.to_postgres):
            if proxy.upstream == dead.port:
                proxy.upstream = self.standby.port

    def _new_database(self, standby_of=None):
        self._databases.append(database := Postgres(standby_of).__enter__())
        return database

    def _remove_databases(self):
        for database in self._databases:
            database.__exit__()


async def _after_a_moment(look, *arguments):
    """Each look costs the nodes some of their two cores."""
    await asyncio.sleep(0.1)
    return await asyncio.to_thread(look, *arguments)
