"""A NATS connection that reconnects for ever, never sends too much, and fails fast."""

import asyncio
import logging
import re
import secrets
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from tarry_bridge.transports.nats.options import NatsOptions
from tarry_bridge.transports.nats.waiting import Waiting
from tarry_domain.errors import Misconfigured, TooLarge, Unavailable

logger = logging.getLogger("tarry")

PARTS = "Tarry-Parts"
"""The body is too large for one message: fetch it from this inbox. `<name> <bytes>`"""
TAKES_PARTS = "Tarry-Takes-Parts"
_OFFER = re.compile(r"([0-9a-f]{32}) (\d{1,12})")
_OFFER_SECONDS = 30
_MAX_OFFERED_BYTES = 256 * 1024 * 1024
_RETRY_SECONDS = 0.5
_RETRY_DEAF_SECONDS = 2


class NoResponders(Unavailable):
    """Nobody was listening, so the request had no effect."""


class Connection:
    def __init__(self, options: NatsOptions) -> None:
        self.options, self.prefix = options, options.prefix
        self.client = Client()
        self._last_error: Exception | None = None
        self._waiting = Waiting()
        self._lost, self._forbidden = asyncio.Event(), False
        self._resubscribe: Callable[[], Awaitable[None]] | None = None
        self._offered = 0
        self._tasks: set[asyncio.Task[None]] = set()

    def serve(self, resubscribe: Callable[[], Awaitable[None]]) -> None:
        """From now on subjects matter. After a reconnection `client` is new, and has none."""
        self._resubscribe = resubscribe

    @property
    def state(self) -> str:
        if not self.client.is_connected:
            return "away"
        return "not permitted" if self._forbidden else "ok"

    async def open(self, seconds: float = 5) -> None:
        self._check_credentials()
        await self._connect(seconds)
        self._tasks.add(asyncio.create_task(self._keep()))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await self._hang_up()

    async def _connect(self, seconds: float) -> None:
        options: dict[str, Any] = {"inbox_prefix": self.options.inbox} if self.options.inbox else {}
        logins = list(self.options.logins())
        for login in logins:
            self.client = Client()
            connecting = self.client.connect(
                name="tarry",
                max_reconnect_attempts=-1,
                reconnect_time_wait=0.25,  # type: ignore[arg-type]
                ping_interval=2,  # so a silent cut is noticed within about a lease
                user_credentials=self.options.credentials,
                tls=self.options.tls(),
                error_cb=self._on_error,
                disconnected_cb=self._on_disconnect,
                closed_cb=self._on_close,
                **options,
                **login,
            )
            try:
                await _within(seconds / len(logins), connecting)
                return
            except (OSError, ValueError, errors.Error) as error:
                await self._hang_up()
                cause = self._last_error or error
        why = str(cause) or type(cause).__name__
        raise Unavailable(f"cannot reach NATS at {self.options.shown}: {why}")

    async def _keep(self) -> None:
        """nats-py gives up for good on most errors, and never asks again for a refused subject."""
        while True:
            await self._lost.wait()
            if self.client.is_connected:
                await asyncio.sleep(_RETRY_DEAF_SECONDS)
            else:
                why = self.client.last_error or "no reason was given"
                logger.warning("NATS closed the connection (%s); connecting again", why)
            while not await self._reconnect():
                await asyncio.sleep(_RETRY_SECONDS)

    async def _reconnect(self) -> bool:
        await self._hang_up()
        try:
            await self._connect(5)
            self._lost.clear()
            if self._resubscribe:
                await self._resubscribe()
            await self.client.flush()
        except (Unavailable, Misconfigured, OSError, errors.Error):
            return False
        if not self._lost.is_set():  # any refusal has come by now
            self._forbidden = False
        return True

    async def _hang_up(self) -> None:
        with suppress(Exception):
            if self.client.is_connected:
                await self.client.flush(1)
        with suppress(Exception):
            await self.client.close()

    def _check_credentials(self) -> None:
        if (file := self.options.credentials) is None:
            return
        try:
            text = Path(file).read_bytes()
        except OSError as error:
            raise Misconfigured(
                f"TARRY_NATS_CREDENTIALS cannot be read: {error.strerror}"
            ) from None
        if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
            raise Misconfigured("TARRY_NATS_CREDENTIALS is no .creds file, with a JWT and a seed")

    async def request(
        self,
        subject: str,
        body: bytes,
        headers: dict[str, str],
        seconds: float,
        *,
        parts: bool = False,
    ) -> bytes:
        """With `parts`, the body may be larger than one message. The reply always may."""
        headers = {**headers, TAKES_PARTS: "1"}
        if not self.fits(body, headers):
            if not parts or not self.fits(b"", headers):
                raise TooLarge(f"NATS takes requests of up to {self.client.max_payload} bytes")
            body, headers[PARTS] = b"", await self._offer(body)
        return await self.body_of(await self._request(subject, body, headers, seconds))

    async def reply(self, to: Msg, body: bytes) -> None:
        """Not `Msg.respond`, which would echo the caller's `Authorization` header."""
        if self.fits(body):
            await self.publish(to.reply, body)
        elif TAKES_PARTS in (to.headers or ()):
            await self.publish(to.reply, b"", {PARTS: await self._offer(body)})
        else:
            limit = self.client.max_payload
            raise TooLarge(f"the reply is past NATS's {limit} bytes; use HTTP or tarry.connect")

    async def publish(
        self, subject: str, body: bytes, headers: dict[str, str] | None = None
    ) -> None:
        """At most once: nothing is buffered through an outage."""
        if self.client.is_connected:
            with suppress(errors.Error):
                await self.client.publish(subject, body, headers=headers)

    async def body_of(self, message: Msg, limit: int | None = None) -> bytes:
        offer = _OFFER.fullmatch((message.headers or {}).get(PARTS, ""))
        size = int(offer[2]) if offer else len(message.data)
        if limit is not None and size > limit:
            raise TooLarge(f"the request is larger than {limit} bytes")
        if offer is None:
            return message.data
        body = bytearray()
        while len(body) < size:
            part = await self._request(
                f"{self.prefix}.parts.{offer[1]}", b"%d" % len(body), None, 5
            )
            if not part.data:
                raise Unavailable("a large message was cut short")
            body += part.data
        return bytes(body)

    def fits(self, body: bytes, headers: dict[str, str] | None = None) -> bool:
        """The server counts headers too, and closes the connection on too large a message."""
        extra = sum(len(f"{k}: {v}\r\n".encode()) for k, v in (headers or {}).items()) + 128
        return len(body) + extra <= self.client.max_payload

    async def _request(
        self, subject: str, body: bytes, headers: dict[str, str] | None, seconds: float
    ) -> Msg:
        # While reconnecting, nats-py would buffer the command and send it after its caller gave up.
        if not self.client.is_connected:
            raise Unavailable("NATS is away")
        try:
            async with self._waiting.scope(None):
                return await self.client.request(subject, body, seconds, headers=headers)
        except errors.NoRespondersError:
            raise NoResponders("no Tarry node is serving this on NATS") from None
        except (TimeoutError, errors.Error):
            raise Unavailable("no reply came over NATS; the outcome is unknown") from None

    async def _offer(self, body: bytes) -> str:
        if self._offered > _MAX_OFFERED_BYTES:
            raise Unavailable("too many large messages are under way")
        name, size, fetched = secrets.token_hex(16), self.client.max_payload - 256, asyncio.Event()

        async def serve(message: Msg) -> None:
            start = int(message.data) if message.data.isdigit() and len(message.data) < 13 else 0
            if message.reply and may_reply_to(message.reply, self.prefix):
                await self.publish(message.reply, body[start : start + size])
            if start + size >= len(body):
                fetched.set()

        async def withdraw() -> None:
            with suppress(TimeoutError):
                await asyncio.wait_for(fetched.wait(), _OFFER_SECONDS)
            self._offered -= len(body)
            with suppress(errors.Error):
                await subscription.unsubscribe()

        subscription = await self.client.subscribe(f"{self.prefix}.parts.{name}", cb=serve)
        self._offered += len(body)
        self._tasks.add(task := asyncio.create_task(withdraw()))
        task.add_done_callback(self._tasks.discard)
        return f"{name} {len(body)}"

    async def _on_error(self, error: Exception) -> None:
        """What the server said is kept over a broken socket, which explains less."""
        if self._resubscribe and _is_vital(str(error).lower(), self.prefix.lower()):
            self._forbidden = True
            self._lost.set()
        if not isinstance(error, OSError):
            if repr(error) != repr(self._last_error):
                logger.warning("NATS: %s", error)
            self._last_error = error
        elif isinstance(self._last_error, OSError | None):
            self._last_error = error

    async def _on_close(self) -> None:
        self._lost.set()
        self._waiting.interrupt(None)

    async def _on_disconnect(self) -> None:
        if not self.client.is_closed:
            logger.warning("NATS is away; reconnecting")
        self._waiting.interrupt(None)


async def _within(seconds: float, work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    try:
        await asyncio.wait([task], timeout=seconds)
    finally:
        await cancel(task)
    if task.cancelled():
        raise TimeoutError
    task.result()


async def cancel(task: "asyncio.Task[None]") -> None:
    """Again if need be: nats-py swallows a cancellation here and there, and goes on for ever."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)


def _is_vital(complaint: str, prefix: str) -> bool:
    """Whether the server has refused a node one of the subjects that commands come by."""
    refused = re.search(
        r'permissions violation for (?:subscription|publish) to "([^"]*)"', complaint
    )
    vital = tuple(f"{prefix}.{name}" for name in ("rpc", "owner.", "inbox."))
    if refused and "publish" in refused[0]:  # a reply's subject is its caller's to choose
        return re.fullmatch(rf"{re.escape(prefix)}\.owner\.\w+", refused[1]) is not None
    return bool(refused and refused[1].startswith(vital))


def may_reply_to(subject: str, prefix: str) -> bool:
    """A caller chooses its reply subject, and must not make a node publish where only nodes may."""
    ours = tuple(f"{prefix}.{name}" for name in ("events.", "owner.", "rpc"))
    return len(subject) < 1000 and not subject.startswith(("$", *ours))
