"""Stands between a node and a server, to cut it off, or to cut a commit from its reply."""

import asyncio
from contextlib import suppress

_READY = b"Z\x00\x00\x00\x05I"
"""PostgreSQL's ReadyForQuery with no transaction open, which follows the commit."""


class Proxy:
    def __init__(self, port):
        self.upstream, self._cut_until, self._connections = port, 0, set()
        self.cuts, self._refusing, self._flowing = 0, False, asyncio.Event()
        self._flowing.set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *failure):
        self._server.close()
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    def cut_next(self, commits):
        """Only a cut counts: a transaction whose replies are withheld may never get to commit."""
        self._cut_until = self.cuts + commits

    def sever(self, silently):
        """Silently, nothing is closed, and what was sent arrives late, once it is mended."""
        if silently:
            self._flowing.clear()
        else:
            self._refusing = True
            for connection in self._connections:
                connection.cancel()

    def mend(self):
        self._refusing = False
        self._flowing.set()

    async def _serve(self, from_node, to_node):
        if self._refusing:
            to_node.close()
            return
        self._connections.add(asyncio.current_task())
        doomed = False

        async def requests():
            nonlocal doomed
            while data := await from_node.read(65536):
                if self.cuts < self._cut_until and b"format_version" in data:
                    doomed = True
                await self._flowing.wait()
                to_store.write(data)
            await self._flowing.wait()

        async def replies():
            while data := await from_store.read(65536):
                await self._flowing.wait()
                if not doomed:
                    to_node.write(data)
                elif data.endswith(_READY):
                    self.cuts += 1
                    return

        pumps, to_store = [], None
        try:
            with suppress(OSError, asyncio.CancelledError):
                from_store, to_store = await asyncio.open_connection("127.0.0.1", self.upstream)
                pumps = [asyncio.create_task(requests()), asyncio.create_task(replies())]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for pump in pumps:
                pump.cancel()
                pump.add_done_callback(lambda done: done.cancelled() or done.exception())
            for writer in filter(None, (to_node, to_store)):
                writer.close()
            self._connections.discard(asyncio.current_task())
