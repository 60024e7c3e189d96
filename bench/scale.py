"""Tarry against itself at two sizes: `python -m bench.scale WORK STORE [ARGUMENT]`."""

import asyncio
import json
import os
import statistics
import sys
import threading
import time

import psutil

import tarry
import tarry.opening  # now, since a restart is timed without imports
from bench.contestants.with_tarry import app
from bench.measure import callers, timed
from tarry_projections.queries.reader import projector_of
from tests.harness.stores import log_of

USERS = 10


def as_user(client, number):
    return client.acting_as(tarry.Identity("local", f"user-{number % USERS}", "bench"))


async def park(store, count):
    """Memory and threads once that many runs are parked, with nothing more to do."""
    async with tarry.open(app, store) as client:
        copies = (await client.pauses()).total_rows

        async def one(number):
            await as_user(client, number).start("approval", id=f"run-{number}")
            assert (await client.wait(f"run-{number}")).status == "paused_checkpoint"

        await callers(32, one, iter(range(copies, count)))
        assert (await client.pauses()).total_rows == count
        await asyncio.sleep(5)
        process, cpu = psutil.Process(), time.process_time()
        await asyncio.sleep(10)
        idle = (time.process_time() - cpu) / 10 * 100
        memory = process.memory_info()  # without libraries' pages, which the system may take back
        print(
            json.dumps(
                {
                    "rss_mb": (memory.rss - memory.shared) / 1e6,
                    "threads": process.num_threads(),
                    "idle_percent": idle,
                }
            ),
            flush=True,
        )
        os._exit(0)  # to the next measurement, this is a crash


async def restart(store, number):
    """From opening the store to the result of a first answer, and then a filtered list."""
    began = time.perf_counter()
    async with tarry.open(app, store) as client:
        await as_user(client, number).answer(f"run-{number}", "approve", "yes")
        assert (await client.wait(f"run-{number}")).output == "yes"
        first_answer = time.perf_counter() - began
        pages = [
            await timed(client.pauses(user_ids=f"user-{n % USERS}", reasons="approval_required"))
            for n in range(21)
        ]
        asks = [as_user(client, n).pauses(mine=True, count_up_to=250) for n in range(21)]
        mine = [await timed(ask) for ask in asks]
        assert all(len(page.snapshots) == 50 for page, _ in pages + mine)
        overviews = [await timed(client.call("overview.get")) for _ in range(21)]
    return {
        "restart_ms": first_answer * 1000,
        **{
            name: statistics.median(seconds for _, seconds in calls) * 1000
            for name, calls in (("list_ms", pages), ("mine_ms", mine), ("overview_ms", overviews))
        },
    }


async def wake(store, steps):
    id = f"steps-{steps}"
    async with tarry.open(app, store) as client:
        for name, count in ((f"warm-{steps}", 300), (id, steps)):
            await client.wait((await client.start("steps_then_pause", count, id=name)).id)
    async with tarry.open(app, store) as client:
        await client.answer(f"warm-{steps}")
        began = time.perf_counter()
        await client.answer(id, payload="awake")
        assert (await client.wait(id)).output == "awake"
        return {"wake_ms": (time.perf_counter() - began) * 1000}


async def continued(store, times):
    """Runs that have continued once and that many times are woken in turns, each with a key."""
    kinds, numbers = {"once_ms": 1, "often_ms": times}, range(21)
    async with tarry.open(app, store) as client:
        starts = (
            client.start("continues", n, id=f"{n}-{i}") for n in kinds.values() for i in numbers
        )
        for run in await asyncio.gather(*starts):
            await client.wait(run.id)
    seconds = {name: [] for name in kinds}
    async with tarry.open(app, store) as client:

        async def woken(id):
            await client.answer(id, payload="awake", idempotency_key="key")
            assert (await client.wait(id)).output == "awake"

        await client.runs()
        for number in numbers:
            for name, count in kinds.items():
                seconds[name].append((await timed(woken(f"{count}-{number}")))[1])
    return {name: statistics.median(each) * 1000 for name, each in seconds.items()}


async def crowd(store, count):
    """That many runs, all inside a slow step at the same moment."""
    inside, everyone, most_threads = 0, asyncio.Event(), 0

    async def slow():
        nonlocal inside, most_threads
        inside, most_threads = inside + 1, max(most_threads, threading.active_count())
        if inside == count:
            everyone.set()
        await everyone.wait()
        most_threads = max(most_threads, threading.active_count())

    @app.function()
    async def crowded(ctx):
        await ctx.step(slow)

    async with tarry.open(app, store) as client:
        began = time.perf_counter()
        runs = await asyncio.gather(*(client.start(crowded) for _ in range(count)))
        ended = await asyncio.gather(*(client.wait(run.id) for run in runs))
        return {
            "completed": sum(run.status == "completed" for run in ended),
            "most_threads": most_threads,
            "seconds": time.perf_counter() - began,
        }


async def rebuild(store, count):
    async with tarry.open(app, store) as client:

        async def cycle(number):
            run = await client.wait((await client.start("approval", id=f"run-{number}")).id)
            await client.resume(run.pauses[0].token, "approve")
            await client.wait(run.id)

        _, writing = await timed(callers(32, cycle, iter(range(count))))
    with log_of(store) as log:
        [(events,)] = log.database.query("SELECT count(*) FROM tarry_events")
        began = time.perf_counter()
        projector_of(log).rebuild()
        return {"written": events / writing, "rebuilt": events / (time.perf_counter() - began)}


if __name__ == "__main__":
    work, store, argument = sys.argv[1:]
    works = {each.__name__: each for each in (park, restart, wake, continued, crowd, rebuild)}
    print(json.dumps(asyncio.run(works[work](store, int(argument)))))
