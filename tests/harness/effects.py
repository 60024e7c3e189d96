import asyncio
from collections import Counter


class Effects(Counter):
    """Counts what steps did, outside of any run."""

    __hash__ = object.__hash__

    def do(self, name, result=None):
        self[name] += 1
        return name if result is None else result


class Gate:
    """A step that stays in flight until the test lets it through."""

    def __init__(self):
        self.entered, self.opened, self.calls = asyncio.Event(), asyncio.Event(), 0

    async def step(self, result=None):
        self.calls += 1
        self.entered.set()
        await self.opened.wait()
        return result


async def finish(client, id):
    run = await client.wait(id, 30, until="ended")
    assert run.ended, run
    return run


async def parked(client, program, input=None, **options):
    run = await client.wait((await client.start(program, input, **options)).id, 30)
    assert run.status == "paused_checkpoint", run
    return run


async def outcome(client, program, input=None, **options):
    return await finish(client, (await client.start(program, input, **options)).id)


async def types(client, id):
    return [event.type for event in await client.history(id)]
