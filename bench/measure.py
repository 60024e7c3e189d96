"""One measurement, in a process of its own: `python -m bench.measure WORK CONTESTANT STORE`."""

import asyncio
import importlib
import itertools
import json
import os
import sqlite3
import statistics
import sys
import time
from contextlib import closing

import psycopg

from bench.contestants import is_postgres

SECONDS = float(os.environ.get("BENCH_SECONDS", 6))
COLD = int(os.environ.get("BENCH_COLD", 1000))


async def callers(count, call, numbers, seconds=float("inf")):
    """A closed loop: what the calls returned, and how many there were a second."""
    began, results = time.perf_counter(), []

    async def caller():
        for number in numbers:
            results.append(await call(number))
            if time.perf_counter() - began > seconds:
                return

    await asyncio.gather(*(caller() for _ in range(count)))
    return results, len(results) / (time.perf_counter() - began)


async def timed(work):
    began = time.perf_counter()
    result = await work
    return result, time.perf_counter() - began


async def cycles(system, store):
    async def cycle(number):
        await system.park(id := f"run-{number}")
        output, seconds = await timed(system.answer(id, id))
        assert output == id
        return seconds

    numbers = itertools.count()
    await callers(4, cycle, numbers, 1)
    latencies, alone = await callers(1, cycle, numbers, SECONDS / 2)
    cpu = time.process_time()
    done, together = await callers(32, cycle, numbers, SECONDS)
    return {
        "rate_1": alone,
        "rate_32": together,
        "answer_ms": statistics.median(latencies) * 1000,
        "cpu_ms": (time.process_time() - cpu) / len(done) * 1000,
    }


async def park(system, store):
    """The first half of a cold cycle. The second is another process's."""
    await _warm_up(system, "before")
    _, rate = await callers(32, lambda n: system.park(f"cold-{n}"), iter(range(COLD)))
    return {"park_rate": rate}


async def answer(system, store):
    async def one(number):
        output, seconds = await timed(system.answer(id := f"cold-{number}", id))
        assert output == id
        return seconds

    await _warm_up(system, "after")
    latencies, _ = await callers(1, one, iter(range(COLD // 10)))
    _, rate = await callers(32, one, iter(range(COLD // 10, COLD)))
    return {"answer_rate": rate, "cold_ms": statistics.median(latencies) * 1000}


async def _warm_up(system, name):
    async def cycle(number):
        await system.park(id := f"{name}-{number}")
        await system.answer(id, id)

    await callers(4, cycle, iter(range(40)))


async def steps(system, store):
    await system.steps("warm", 20)
    short = [(await timed(system.steps(f"short-{n}", 100)))[1] for n in range(3)]
    before = stored_bytes(store)
    count, seconds = await timed(system.steps("long", 1000))
    assert count == 1000
    return {
        "step_ms_100": statistics.median(short) * 10,
        "step_ms_1000": seconds,
        "megabytes": (stored_bytes(store) - before) / 1e6,
    }


def stored_bytes(store):
    """Tables and indexes, without the write-ahead log."""
    if is_postgres(store):
        sql = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
    else:
        sql = "SELECT page_size * page_count FROM pragma_page_size, pragma_page_count"
    with closing((psycopg if is_postgres(store) else sqlite3).connect(store)) as database:
        return int(database.execute(sql).fetchone()[0])


async def main(work, contestant, store):
    async with importlib.import_module(f"bench.contestants.with_{contestant}").opened(
        store
    ) as system:
        works = {each.__name__: each for each in (cycles, park, answer, steps)}
        print(json.dumps(await works[work](system, store)), flush=True)
        os._exit(0)  # some contestants' threads would keep the process alive


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
