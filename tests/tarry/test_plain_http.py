import asyncio
import os
from contextlib import asynccontextmanager, closing, suppress

import pytest

import tarry
from tarry import errors, plain_http, transports
from tarry_bridge.wire.caller import Caller
from tests.harness.served import served
from tests.harness.servers import free_port
from tests.harness.waiting import eventually

OK = b"HTTP/1.1 200 OK\r\n"


@asynccontextmanager
async def replying(reply):
    """With None it never replies."""

    async def answer(reader, writer):
        await reader.readuntil(b"}}")
        if reply is None:
            await reader.read()
        else:
            writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def call(url):
    async with transports.over_http(url) as send:
        return await send("runs.list", {}, Caller())


@pytest.mark.parametrize(
    "reply",
    [
        OK + b'Content-Length: 12\r\n\r\n{"result":7}',
        OK + b'Transfer-Encoding: chunked\r\n\r\n5\r\n{"res\r\n7\r\nult":7}\r\n0\r\n\r\n',
        b'HTTP/1.0 200 OK\r\n\r\n{"result":7}',
    ],
)
async def test_a_reply_is_read_however_it_is_framed(reply):
    async with replying(reply) as url:
        assert await call(url) == 7


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (b"", "closed before"),
        (OK + b'Content-Length: 99\r\n\r\n{"result":7}', "closed before"),
        (b"INFO {}\r\n", "does not speak HTTP"),
        (b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 2\r\n\r\nno", "replied 502"),
    ],
)
async def test_any_other_reply_is_unavailable(reply, complaint):
    async with replying(reply) as url:
        with pytest.raises(errors.Unavailable, match=complaint):
            await call(url)


async def test_a_server_that_is_silent_or_absent_is_unavailable(monkeypatch):
    monkeypatch.setattr(transports, "_REPLY_SECONDS", 0.01)
    async with replying(None) as url:
        with pytest.raises(errors.Unavailable, match="TimeoutError"):
            await call(url)
    with pytest.raises(errors.Unavailable, match="no reply from"):
        await call(f"http://127.0.0.1:{free_port()}")


def test_tls_logins_proxies_and_odd_addresses_are_left_to_httpx(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr("sys.platform", "linux")
    plain = ["http://127.0.0.1:1234", "http://localhost/tarry/"]
    others = ["https://localhost", "http://a:b@localhost", "http://localhost:99999", "http://a b"]
    assert list(filter(plain_http.suits, plain + others)) == plain
    os.environ["HTTP_PROXY"] = "http://localhost:1"
    assert not plain_http.suits(plain[0])


@asynccontextmanager
async def echoing(connections):
    """Replies with each request's `n`, but holds back that to 0 until the next request comes."""

    async def answer(reader, writer):
        connections.append(writer)
        owed = b""
        with suppress(asyncio.IncompleteReadError), closing(writer):
            while n := (await reader.readuntil(b"}}"))[-3:-2]:
                owed += OK + b'Content-Length: 12\r\n\r\n{"result":%s}' % n
                if n != b"0":
                    writer.write(owed)
                    owed = b""

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with transports.over_http(url) as send:
            yield lambda n: send("runs.list", {"n": n}, Caller())


async def test_connections_are_kept_and_never_shared():
    async with echoing(connections := []) as echo:
        assert [await echo(n) for n in (1, 2, 3)] == [1, 2, 3]
        assert len(connections) == 1
        assert await asyncio.gather(*map(echo, (4, 5, 6))) == [4, 5, 6]
        assert len(connections) == 3


async def test_the_reply_to_a_call_that_was_given_up_reaches_no_other():
    async with echoing(connections := []) as echo:
        abandoned = asyncio.create_task(echo(0))
        await eventually(lambda: connections)
        abandoned.cancel()
        await asyncio.wait([abandoned])
        assert await echo(1) == 1


@pytest.mark.parametrize("path", ["/runs", "/ui", "/api/v1"])
async def test_a_path_in_the_address_is_named_as_the_mistake(app, path):
    async with served(app) as s, tarry.connect(s.server.url + path) as client:
        with pytest.raises(errors.Misconfigured, match="with no path"):
            await client.runs()


async def test_a_call_that_is_repeated_always_has_a_key_and_that_is_text():
    keys = []

    async def fails_once(method, params, caller):
        keys.append(caller.key)
        if len(keys) == 1:
            raise errors.Unavailable("no reply")

    client = tarry.Client(fails_once, Caller(), retry_for=30, embedded=False)
    await client.call("runs.start", "")
    assert keys[0] and keys == [keys[0]] * 2
    with pytest.raises(errors.InvalidRequest, match="must be text"):
        await client.call("runs.start", 5)
