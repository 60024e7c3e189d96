"""Tarry for a caller who waits in a call of its own, as all had to in the first release."""

from contextlib import asynccontextmanager

import tarry
from bench.contestants.with_tarry import Tarry, app


class Apart(Tarry):
    async def park(self, id):
        await self.client.start("approval", id=id)
        assert (await self.client.wait(id)).pauses

    async def answer(self, id, value):
        await self.client.answer(id, "approve", value)
        return (await self.client.wait(id)).output


@asynccontextmanager
async def opened(store):
    async with tarry.open(app, store) as client:
        yield Apart(client)
