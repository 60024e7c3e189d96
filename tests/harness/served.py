"""A whole server inside the test's own process, on real sockets."""

import uuid
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

import httpx

import tarry
from tarry import transports
from tarry.server import Server, serving
from tarry.settings import Settings
from tarry_bridge.identity.tokens import Authenticator
from tarry_bridge.wire.caller import Caller
from tarry_domain.identity import LOCAL_ADMIN
from tarry_domain.names import PARTITIONS
from tests.harness.waiting import eventually

SECRET = "a secret that is only ever used in these tests"


def token_for(user="ana", tenant="acme", session="s1", *, seconds=3600, secret=SECRET, **grants):
    return Authenticator(secret).mint(tarry.Identity(tenant, user, session, **grants), seconds)


def bearer(*arguments, **keywords):
    return {"Authorization": f"Bearer {token_for(*arguments, **keywords)}"}


@dataclass
class Served:
    server: Server
    http: httpx.AsyncClient
    client: tarry.Client
    """Embedded, as the local admin."""
    prefix: str

    @property
    def url(self):
        return self.server.url

    def connect(self, transport, token=None, **options):
        if transport == "http":
            return tarry.connect(self.url, token, **options)
        return tarry.connect(self.server.nats_url, token, nats_prefix=self.prefix, **options)


@asynccontextmanager
async def served(app, store="memory:", nats="off", clock=None, **settings):
    settings.setdefault("nats_prefix", f"t{uuid.uuid4().hex[:8]}")
    loaded = Settings.load(store=str(store), nats=nats, port=0, **settings)
    async with AsyncExitStack() as stack:
        server = await stack.enter_async_context(serving(app, loaded, clock))
        http = httpx.AsyncClient(base_url=server.url, timeout=30, verify=False)
        await stack.enter_async_context(http)
        send = transports.embedded(server.node.gateway)
        client = tarry.Client(send, Caller(identity=LOCAL_ADMIN), retry_for=0, embedded=True)
        yield Served(server, http, client, loaded.nats_prefix)


def owned(node):
    return node.server.node.ownership.owned


async def balanced(*nodes):
    """Until then partitions move, and with them whatever their owner does."""

    def even():
        shares = [owned(node) for node in nodes]
        each_once = sum(map(len, shares)) == len(set().union(*shares)) == PARTITIONS
        return each_once and min(map(len, shares)) == PARTITIONS // len(shares)

    await eventually(even)
