from contextlib import asynccontextmanager

import tarry
from bench.contestants import kilobyte

app = tarry.App()


async def same(value):
    return value


async def fetch():
    return kilobyte()


@app.function()
async def approval(ctx):
    await ctx.step(same, None)
    answer = await ctx.pause("approval_required")
    return await ctx.step(same, answer.payload)


@app.function()
async def many_steps(ctx, count):
    return len([await ctx.step(fetch) for _ in range(count)])


@app.function()
async def steps_then_pause(ctx, count):
    for _ in range(count):
        await ctx.step(same, None)
    return (await ctx.pause("await_input")).payload


@app.function()
async def continues(ctx, left):
    await ctx.step(same, None)
    if left:
        return await ctx.continue_as(left - 1)
    return (await ctx.pause("await_input")).payload


class Tarry:
    def __init__(self, client):
        self.client = client

    async def park(self, id):
        assert (await self.client.start("approval", id=id, wait=60)).pauses

    async def answer(self, id, value):
        return (await self.client.answer(id, "approve", value, wait=60)).run.output

    async def steps(self, id, count):
        await self.client.start("many_steps", count, id=id)
        return (await self.client.wait(id)).output


@asynccontextmanager
async def opened(store):
    """Embedded on a store, or through a server at a `nats://` or `http://` address."""
    is_served = store.startswith(("nats://", "http://"))
    async with tarry.connect(store) if is_served else tarry.open(app, store) as client:
        yield Tarry(client)
