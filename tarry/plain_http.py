"""Requests over plain HTTP. httpx takes longer to load than a command, and to send than a turn.

It does no TLS, proxy or login. An address that needs one of those is left to httpx.
"""

import asyncio
import os
import re
import select
import sys
import time
from urllib.parse import urlsplit

import httptools

_PLAIN = re.compile(r"http://[a-z0-9-]{1,63}(\.[a-z0-9-]{1,63})*(:\d{1,5})?(/[\w/-]*)?", re.ASCII)
_IDLE_SECONDS, _MOST_IDLE = 4, 100
"""Under the five seconds after which many servers and proxies hang up."""

_Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


def suits(url: str) -> bool:
    """Other systems may name a proxy outside the environment."""
    found = _PLAIN.fullmatch(url)
    proxies = {"http_proxy", "all_proxy"} & {name.lower() for name in os.environ}
    direct = sys.platform == "linux" and not proxies
    return bool(found and direct and 0 < int((found[2] or ":80")[1:]) < 2**16)


class _Response:
    def __init__(self) -> None:
        self.parser = httptools.HttpResponseParser(self)
        self.body = bytearray()
        self.complete = self.framed = self.stays_open = False

    def on_header(self, name: bytes, value: bytes) -> None:
        self.framed |= name.lower() in (b"content-length", b"transfer-encoding")

    def on_body(self, part: bytes) -> None:
        self.body += part

    def on_message_complete(self) -> None:
        self.complete = self.parser.get_status_code() >= 200
        self.stays_open = self.parser.should_keep_alive()


class Connections:
    """To one address. Each carries one request at a time, and is then kept for the next."""

    def __init__(self, url: str) -> None:
        self._address = urlsplit(url)
        self._idle: list[tuple[float, _Connection]] = []
        self._closed = False

    async def post(self, body: bytes, headers: dict[str, str], seconds: float) -> tuple[int, bytes]:
        """The status and the body. Whatever keeps them from arriving is an `OSError`."""
        request, response = self._head(len(body), headers) + body, _Response()
        async with asyncio.timeout(seconds) as limit:
            reader, writer = connection = self._kept() or await self._open()
            try:
                writer.write(request)
                while received := await reader.read(2**16):
                    response.parser.feed_data(received)
                    if response.complete:
                        break
                    limit.reschedule(asyncio.get_running_loop().time() + seconds)
            except (httptools.HttpParserError, httptools.HttpParserUpgrade):
                response.stays_open = False
                raise ConnectionError("it does not speak HTTP") from None
            finally:
                is_done = response.complete and not writer.transport.get_write_buffer_size()
                self._put_back(connection, is_done and response.stays_open)
        status = response.parser.get_status_code()
        if not response.complete and (response.framed or not status):
            raise ConnectionError("the connection closed before the reply was whole")
        return status, bytes(response.body)

    def close(self) -> None:
        self._closed = True
        while self._idle:
            self._idle.pop()[1][1].close()

    def _head(self, length: int, headers: dict[str, str]) -> bytes:
        address = self._address
        lines = [f"POST {address.path or '/'} HTTP/1.1", f"Host: {address.netloc}"]
        lines += [f"Content-Length: {length}", *(f"{k}: {v}" for k, v in headers.items())]
        return "\r\n".join([*lines, "", ""]).encode()

    async def _open(self) -> _Connection:
        return await asyncio.open_connection(self._address.hostname, self._address.port or 80)

    def _kept(self) -> _Connection | None:
        while self._idle:
            since, (reader, writer) = self._idle.pop()
            is_fresh = time.monotonic() - since < _IDLE_SECONDS
            if is_fresh and not (writer.is_closing() or _is_hung_up(writer)):
                return reader, writer
            writer.close()
        return None

    def _put_back(self, connection: _Connection, is_reusable: bool) -> None:
        if is_reusable and not self._closed and len(self._idle) < _MOST_IDLE:
            self._idle.append((time.monotonic(), connection))
        else:
            connection[1].close()


def _is_hung_up(writer: asyncio.StreamWriter) -> bool:
    """The system is asked, since the loop may not have turned since."""
    poll = select.poll()
    poll.register(writer.get_extra_info("socket"), select.POLLIN)
    return bool(poll.poll(0))
