"""How a client's calls travel: within the process, over HTTP, or over NATS."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import orjson

import tarry_bridge.dialects.tasks.errors  # noqa: F401  (so that their codes are raised as classes)
from tarry import plain_http
from tarry.telemetry import tracing_is_on
from tarry_bridge.wire import rpc
from tarry_bridge.wire.caller import Caller
from tarry_domain.errors import Misconfigured, Unavailable, Unserializable
from tarry_domain.values import Json, copied, storable

# Each transport imports its own library, so that a client pays only for the one that it uses.
if TYPE_CHECKING:
    from tarry_bridge.operations.gateway import Gateway
    from tarry_bridge.transports.nats.options import NatsOptions

Transport = Callable[[str, dict[str, Any], Caller], Awaitable[Json]]
_Post = Callable[[bytes, dict[str, str], float], Awaitable[tuple[int, bytes]]]
_REPLY_SECONDS = 12
_NO_SUCH_PLACE = (400, 404, 405, 422)
CLOSED = "this client is closed: use it inside its `with` block"


@contextmanager
def until_closed(transport: Transport) -> Iterator[Transport]:
    is_open = True

    def send(method: str, params: dict[str, Any], caller: Caller) -> Awaitable[Json]:
        if not is_open:
            raise Misconfigured(CLOSED)
        return transport(method, params, caller)

    try:
        yield send
    finally:
        is_open = False


def embedded(gateway: "Gateway") -> Transport:
    async def send(method: str, params: dict[str, Any], caller: Caller) -> Json:
        return copied(await gateway.call(method, params, caller))

    return send


@asynccontextmanager
async def over_nats(options: "NatsOptions") -> AsyncIterator[Transport]:
    from tarry_bridge.transports.nats.connection import Connection

    connection = Connection(options)
    await connection.open()

    async def send(method: str, params: dict[str, Any], caller: Caller) -> Json:
        body, subject = _request(method, params), f"{options.prefix}.rpc"
        return rpc.result_of(
            await connection.request(subject, body, _headers(caller), _patience(params))
        )

    try:
        yield send
    finally:
        await connection.close()


def over_http(url: str) -> AbstractAsyncContextManager[Transport]:
    return _over_plain_http(url) if plain_http.suits(url) else _over_httpx(url)


@asynccontextmanager
async def _over_plain_http(url: str) -> AsyncIterator[Transport]:
    with closing(plain_http.Connections(url)) as connections:
        yield _posting(url, connections.post, OSError)


@asynccontextmanager
async def _over_httpx(url: str) -> AsyncIterator[Transport]:
    import httpx

    try:
        urlsplit(url).port  # noqa: B018 (httpx lets one that is out of range reach the socket)
    except ValueError as error:
        raise Misconfigured(f"the server's address is malformed: {error}") from None
    async with httpx.AsyncClient(limits=httpx.Limits(max_connections=1000)) as http:

        async def post(body: bytes, headers: dict[str, str], seconds: float) -> tuple[int, bytes]:
            try:
                reply = await http.post(url, content=body, headers=headers, timeout=seconds)
            except httpx.InvalidURL as error:
                raise Misconfigured(f"the server's address is malformed: {error}") from None
            return reply.status_code, reply.content

        yield _posting(url, post, httpx.TransportError)


def _posting(url: str, post: _Post, failure: type[Exception]) -> Transport:
    async def send(method: str, params: dict[str, Any], caller: Caller) -> Json:
        body = _request(method, params)
        headers = {**_headers(caller), "Content-Type": "application/json"}
        try:
            status, reply = await post(body, headers, _patience(params))
        except failure as error:
            raise Unavailable(
                f"no reply from {url}: {str(error) or type(error).__name__}"
            ) from None
        if status in _NO_SUCH_PLACE and urlsplit(url).path.strip("/") and not _is_rpc(reply):
            raise Misconfigured(f"{url} replied {status}; give the server's address with no path")
        try:
            return rpc.result_of(reply)
        except (orjson.JSONDecodeError, KeyError, TypeError, AttributeError):
            raise Unavailable(f"{url} replied {status}, and not as Tarry does") from None

    return send


def _is_rpc(reply: bytes) -> bool:
    return reply.startswith(b'{"jsonrpc"')


def _request(method: str, params: dict[str, Any]) -> bytes:
    try:
        return rpc.request(method, storable(params, ""))
    except Unserializable:  # it may hold models, and what converts them is slow to import
        from tarry_programs.shapes import plain

        return rpc.request(method, plain(params, ""))


def _headers(caller: Caller) -> dict[str, str]:
    if tracing_is_on():
        from tarry.telemetry.traces import current_traceparent

        caller = replace(caller, trace=current_traceparent())
    return caller.headers()


def _patience(params: dict[str, Any]) -> float:
    wait = params.get("wait")
    return _REPLY_SECONDS + (wait if isinstance(wait, int | float) else 0)
