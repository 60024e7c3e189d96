"""Much at one moment: `python -m bench.bursts WORK STORE COUNT`."""

import asyncio
import json
import statistics
import sys
import time

import tarry
from bench.contestants.with_tarry import Tarry, app, same
from bench.measure import callers, timed
from tarry_actors.timers.clock import Clock
from tests.harness.stores import log_of

DAY = 86400
ANSWERS, MEANWHILE = 1000, 400


@app.function()
async def expires(ctx, at):
    await ctx.step(same, None)
    await ctx.pause("approval_required", timeout=at - ctx.now().timestamp())


@app.function()
async def asks(ctx):
    return (await ctx.pause("await_input")).payload


@app.function()
async def fans_out(ctx, count):
    return await ctx.gather(ctx.child(asks) for _ in range(count))


class Ahead(Clock):
    """It ticks as the real one does, so that nobody need wait a day."""

    by = 0.0

    def now(self):
        return round(time.time() + self.by, 6)


async def deadlines(store, count):
    """The cold answer rate, and then that many deadlines while one caller goes on answering."""
    at = time.time() + DAY
    async with tarry.open(app, store) as client:

        async def park(number):
            await client.wait((await client.start(expires, at, id=f"late-{number}")).id)

        await callers(32, park, iter(range(count)))
        await callers(32, lambda n: Tarry(client).park(f"{n}"), iter(range(ANSWERS + MEANWHILE)))
        await client.pauses()

    async def answer(number):
        output, seconds = await timed(Tarry(client).answer(str(number), number))
        assert output == number
        return seconds

    async with tarry.open(app, store) as client:
        _, answered = await callers(32, answer, iter(range(ANSWERS)))
        await client.pauses()
    clock, waits = Ahead(), []
    clock.by = at - 3 - time.time()
    async with tarry.open(app, store, clock=clock) as client:
        with log_of(store) as log:
            before = log.head()
            await asyncio.sleep(at - clock.now())
            for number in range(ANSWERS, ANSWERS + MEANWHILE):
                waits.append(await answer(number))
                if (await asyncio.to_thread(log.head)) - before >= 2 * count + 3 * len(waits):
                    break
                await asyncio.sleep(0.05)
            while (await client.runs(status="rejected", page_size=1)).total_rows < count:
                await asyncio.sleep(0.5)
            fired = log.follow(before, 2 * count, ["run.rejected"])
    late = max(json.loads(row.state)["at"] for _, row in fired) - at
    assert len(fired) == count
    return {
        "answered": answered,
        "fired": count / late,
        "last_late_s": late,
        "answer_meanwhile_ms": statistics.median(waits) * 1000,
        "longest_answer_ms": max(waits) * 1000,
    }


async def children(store, count):
    """From the parent's start until it is seen to wait for them all."""
    async with tarry.open(app, store) as client:

        async def opened(count):
            run = await client.wait((await client.start(fans_out, count)).id)
            assert len(run.pauses) == count

        await opened(50)
        few = [(await timed(opened(count // 10)))[1] for _ in range(3)]
        return {"few_s": statistics.median(few), "many_s": (await timed(opened(count)))[1]}


if __name__ == "__main__":
    work, store, argument = sys.argv[1:]
    works = {each.__name__: each for each in (deadlines, children)}
    print(json.dumps(asyncio.run(works[work](store, int(argument)))))
