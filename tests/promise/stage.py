"""A real node, in memory and on a manual clock, whose power can be cut at any commit."""

import asyncio
import time
from base64 import b64encode
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from functools import cache, partial

import httpx
import jwt
from pydantic import SecretStr
from starlette.responses import Response

import tarry
import tarry_bridge.dialects.a2a.endpoint  # noqa: F401  # now, and not on a thread while other nodes start
from tarry.errors import TarryError, Unavailable
from tarry.server import web_application
from tarry.settings import Settings
from tarry.telemetry.metrics import Metrics
from tarry.testing import TestClient
from tarry_bridge.transports.http.cookies import PAGE_HEADER, TOKEN, Cookies
from tarry_store.address import open_database
from tests.harness.slack import delivered

_SECRET = "the stories' own secret, of 32 bytes or more"
_SECRETS = ("smtp_url", "slack_bot_token", "slack_signing_secret", "encryption_key")
ENCRYPTION_KEY = b64encode(b"the stories' own key of 32 bytes").decode()
_RECOVERY_SECONDS = 5
"""A run that has been recovered before waits for a moment first."""


@dataclass(frozen=True)
class Crash:
    when: str
    """`before` or `after` a commit is written, or once a payment has had its `effect`."""
    commit: int = 1

    def __str__(self):
        place = "a payment" if self.when == "effect" else f"commit {self.commit}"
        return f"a crash {'before' if self.when == 'before' else 'after'} {place}"


class Power:
    def __init__(self):
        self._loop, self.went_off = asyncio.get_running_loop(), asyncio.Event()
        self.restore()

    def restore(self):
        self.is_off = False
        self.went_off.clear()
        self.plan(None)

    def plan(self, crash):
        self._crash, self._commits = crash, 0

    def wire(self, database):
        append = database.append

        def append_until_cut(rows):
            self._commits += 1
            self._cut_if(Crash("before", self._commits))
            if not self.is_off:
                append(rows)
            self._cut_if(Crash("after", self._commits))
            if self.is_off:
                raise Unavailable("the node is dead")

        database.append = append_until_cut

    async def cuts(self, crash, work):
        """Whether the power went off before the work was done."""
        self.plan(crash)
        tasks = [asyncio.create_task(it) for it in (work, self.went_off.wait())]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        return self.is_off

    def after_effect(self):
        self._cut_if(Crash("effect"))

    def _cut_if(self, crash):
        if crash == self._crash and not self.is_off:
            self.is_off = True
            self._loop.call_soon_threadsafe(self.went_off.set)


class Stage:
    def __init__(self, client, power):
        self._client, self._power, self._http = client, power, None

    @classmethod
    @asynccontextmanager
    async def open(cls, app, power, strict, more, now):
        """Like `tarry.testing.open`, but for loading the settings, which is too slow to repeat."""
        key = {"key": more["encryption_key"]} if "encryption_key" in more else {}
        with closing(open_database("memory:", **key)) as database:
            power.wire(database)
            more = {name: SecretStr(it) if name in _SECRETS else it for name, it in more.items()}
            settings = _settings(strict).model_copy(update=more)
            client = TestClient(app, database, tarry.ManualClock(now), settings, patience=60)
            await client.restart()
            try:
                yield cls(client, power)
            finally:
                await client._process.aclose()

    async def play(self, act, crash):
        """Act, and let the node come to rest. Gives the reply, and whether the crash came.

        A caller who gets no reply sends the same request again, as the manual says to.
        """

        async def act_and_rest():
            reply = await act()
            await self._client.settle()
            return reply

        self._power.plan(crash)
        if crash:
            tasks = [asyncio.create_task(c) for c in (act_and_rest(), self._power.went_off.wait())]
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if not self._power.is_off:
                self._power.plan(None)
                return tasks[0].result(), False
            await self._restart()
        return await act_and_rest(), bool(crash)

    async def _restart(self):
        await self._client._process.aclose()
        self._power.restore()
        self._http = None
        await self._client.restart()
        await self._client.advance(_RECOVERY_SECONDS)

    @property
    def now(self):
        return self._client.now.timestamp()

    async def deliver(self):
        """Let each mail, message and click arrive."""
        await delivered(self._client._node)

    def passing(self, minutes):
        """An act that moves the clock, and no further if it is begun again after a crash."""
        return partial(self.advance_to, self.now + minutes * 60)

    async def advance_to(self, moment):
        await self._client.advance(max(moment - self.now, 0))

    def stored(self):
        """Every row of every table, as text."""
        query = self._client._database.query
        tables = query("SELECT name FROM sqlite_master WHERE type = 'table'", [])
        return str([[*map(tuple, query(f"SELECT * FROM {name}", []))] for (name,) in tables])

    async def call(self, person, method, key=None, /, **params):
        """An operation, as an embedded client calls it."""
        client = self._client.acting_as(_token(person))
        return await client.call(method, idempotency_key=key, **params)

    async def request(self, person, verb, path, body=None, key=None, by_cookie=False):
        headers = {"Authorization": f"Bearer {_token(person)}"}
        if by_cookie:
            headers = _signed_in(self._client, person)
        headers |= {"Idempotency-Key": key} if key else {}
        return await self._send(verb, path, json=body, headers=headers)

    async def post(self, url, **how):
        return await self._send("POST", url, **how)

    async def _send(self, verb, path, **how):
        """A request to the real ASGI application, with no socket between."""
        self._http = self._http or httpx.ASGITransport(asgi_application(self._client))
        request = httpx.Request(verb, f"http://127.0.0.1{path}", **how)
        response = await self._http.handle_async_request(request)
        await response.aread()
        return response


def asgi_application(client):
    return web_application(client._node, Metrics())


def _signed_in(client, person):
    """What the inbox's page sends once a sign-in has left the person's token in its cookie."""
    response = Response()
    Cookies.of(client._node.services).write(response, TOKEN, _token(person))
    return {"Cookie": response.headers["set-cookie"].partition(";")[0], PAGE_HEADER: "inbox"}


async def refusal_of(request):
    """The code of the error that a request ends in, or None."""
    try:
        await request
    except TarryError as error:
        return error.code
    return None


@cache
def _settings(strict):
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    ours = {"jwt_secret": _SECRET, "drain": 0, "sweep_interval": 1e9}
    ours |= {"oidc_issuer": "https://never-asked.invalid", "oidc_client_id": "stories"}
    return Settings.load_exactly(defaults | ours | ({"strict": True} if strict else {}))


@cache
def _token(person):
    claims = {
        "tenant": person.tenant,
        "user": person.user,
        "session": person.session,
        "roles": person.roles,
        "scopes": ["admin"] if person.admin else ["agent:read", "agent:write"],
        "exp": int(time.time()) + 7 * 86400,
    }
    return jwt.encode(claims, _SECRET)
