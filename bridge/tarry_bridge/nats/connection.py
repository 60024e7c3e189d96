"""A NATS connection that reconnects for ever, never sends too much, and fails fast."""

import asyncio
import logging
import re
import secrets
import ssl
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from tarry_bridge.nats.waiting import Waiting
from tarry_domain.errors import Misconfigured, TooLarge, Unavailable

logger = logging.getLogger("tarry")

PARTS = "Tarry-Parts"
"""The body is too large for one message: fetch it from this inbox. `<name> <bytes>`"""
TAKES_PARTS = "Tarry-Takes-Parts"
_OFFER = re.compile(r"([0-9a-f]{32}) (\d{1,12})")
_OFFER_SECONDS = 30
_MAX_OFFERED_BYTES = 256 * 1024 * 1024
_WORDS = re.compile(r"[\w-]+(\.[\w-]+)*", re.ASCII)


class NoResponders(Unavailable):
    """Nobody was listening, so the request had no effect."""


@dataclass(frozen=True)
class NatsOptions:
    servers: str
    """One address, or several with commas. A user and password, or a token, may be part of it."""
    prefix: str = "tarry"
    credentials: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    inbox: str | None = None

    def __post_init__(self) -> None:
        if not _WORDS.fullmatch(self.prefix) or len(self.prefix) > 100:
            raise Misconfigured("the NATS prefix must be letters, digits, - and _, joined by dots")

    @property
    def addresses(self) -> list[str]:
        given = [address.strip() for address in self.servers.split(",") if address.strip()]
        return [address if "://" in address else f"nats://{address}" for address in given]

    @property
    def shown(self) -> str:
        """The addresses without their credentials."""
        parts = map(urlsplit, self.addresses)
        return ", ".join(f"{url.scheme}://{url.netloc.rpartition('@')[2]}" for url in parts)

    def tls(self) -> ssl.SSLContext | None:
        if not (self.tls_ca or self.tls_cert or any(a.startswith("tls:") for a in self.addresses)):
            return None
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key)
        except OSError as error:
            raise Misconfigured(f"the TLS files for NATS cannot be read: {error}") from None
        return context


class Connection:
    def __init__(self, options: NatsOptions) -> None:
        self.options, self.prefix = options, options.prefix
        self.client = Client()
        self._last_error: Exception | None = None
        self._waiting = Waiting()
        self._offered = 0
        self._tasks: set[asyncio.Task[None]] = set()

    async def open(self, seconds: float = 5) -> None:
        options: dict[str, Any] = {"inbox_prefix": self.options.inbox} if self.options.inbox else {}
        try:
            async with asyncio.timeout(seconds):
                await self.client.connect(
                    self.options.addresses,
                    name="tarry",
                    max_reconnect_attempts=-1,
                    reconnect_time_wait=0.25,  # type: ignore[arg-type]
                    ping_interval=5,
                    user_credentials=self.options.credentials,
                    tls=self.options.tls(),
                    error_cb=self._on_error,
                    disconnected_cb=self._on_disconnect,
                    **options,
                )
        except (OSError, ValueError, errors.Error) as error:
            await self.close()
            cause = self._last_error or error
            message = f"cannot reach NATS at {self.options.shown}: {cause or type(cause).__name__}"
            raise Unavailable(message) from None

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        with suppress(Exception):
            if self.client.is_connected:
                await self.client.flush(1)
        with suppress(Exception):
            await self.client.close()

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
        if not isinstance(error, OSError):
            if repr(error) != repr(self._last_error):
                logger.warning("NATS: %s", error)
            self._last_error = error
        elif isinstance(self._last_error, OSError | None):
            self._last_error = error

    async def _on_disconnect(self) -> None:
        if not self.client.is_closed:
            logger.warning("NATS is away; reconnecting")
        self._waiting.interrupt(None)


def may_reply_to(subject: str, prefix: str) -> bool:
    """A caller chooses its reply subject, and must not make a node publish where only nodes may."""
    ours = tuple(f"{prefix}.{name}" for name in ("events.", "owner.", "rpc"))
    return len(subject) < 1000 and not subject.startswith(("$", *ours))
