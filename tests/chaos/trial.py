"""One seeded, bounded trial."""

import asyncio
import itertools
import time
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager
from random import Random

import tarry
from tests.chaos import upgrade
from tests.chaos.clients import ADMIN, FIRST_PROGRAMS, PROGRAMS, Clients
from tests.chaos.cluster import Cluster
from tests.chaos.faults import FAULTS, Faults
from tests.chaos.history import gather
from tests.harness.waiting import eventually

_LONGEST_RUN = 600
_RUNS_A_SECOND = 12
"""At most, so that a node which restarts gets some of the machine."""


class Load:
    """Callers who each take one run after another from its start to its end."""

    def __init__(self, clients, seed):
        self._next_at = 0.0
        self._clients, self._seed, self._numbers = clients, seed, itertools.count()
        self.name, self.programs, self._done = "run", PROGRAMS, False

    def next_run(self):
        number = next(self._numbers)
        program = self.programs[number % len(self.programs)]
        return f"{self.name}-{number}", program, Random(f"{self._seed}/{number}")

    @asynccontextmanager
    async def running(self, callers):
        async with asyncio.TaskGroup() as group:
            for _ in range(callers):
                group.create_task(self._caller())
            try:
                yield
            finally:  # not left to a cancellation, which nats-py may swallow
                self._done = True

    async def _caller(self):
        while not self._done:
            self._next_at = max(self._next_at, now := time.monotonic()) + 1 / _RUNS_A_SECOND
            await asyncio.sleep(self._next_at - now)
            async with asyncio.timeout(_LONGEST_RUN):
                await self._clients.one_run(*self.next_run())

    async def until_finished(self, count):
        await eventually(lambda: self._clients.finished >= count, _LONGEST_RUN)

    async def until_more_have_finished(self):
        await self.until_finished(self._clients.finished + _RUNS_A_SECOND)


async def trial(folder, *, seed, runs, faults, upgraded, callers=64, skew=60, report, **variables):
    """The history, and figures about it. The seed fixes the faults and each run's choices."""
    random, after, struck = Random(seed), [], Counter()
    async with Cluster.prepared(folder, **variables) as cluster, AsyncExitStack() as stack:
        urls = [node.url for node in cluster.nodes] + [cluster.nats.url] * 3
        ways = [await stack.enter_async_context(tarry.connect(url, retry_for=0)) for url in urls]
        clients = Clients(ways, cluster.secret, cluster.ledger)
        load, striker = Load(clients, seed), Faults(cluster, random, skew)
        if upgraded:
            load.name, load.programs = "first", FIRST_PROGRAMS
            await upgrade.start_first_release(cluster)
        else:
            await cluster.start(**cluster.keeping)

        async with load.running(callers):
            if upgraded:
                await _upgrade(cluster, clients, load, runs // 100)
                report(f"upgraded; {clients.finished} runs finished")
            rounds = (name for _ in range(faults) for name in random.sample(FAULTS, len(FAULTS)))
            for number, fault in enumerate(itertools.islice(rounds, faults), 1):
                await striker.strike(fault)
                await load.until_finished(max(clients.finished + 1, runs * number // faults))
                after.append(clients.finished)
                struck[fault] += 1
                report(f"fault {number} of {faults}: {fault}; {clients.finished} runs finished")

        await _wind_down(cluster, clients, random)
        history = await asyncio.to_thread(gather, cluster, clients.told, after)
        tracebacks = sum(node.log.read_text().count("Traceback") for node in cluster.nodes)
    executions = Counter((line["run"], line["step"]) for line in history.ledger)
    doubts = [r for _, r in history.records("pause.requested") if r.event.kind == "step"]
    return history, {
        "seed": seed,
        "runs": clients.finished,
        "runs_by_program": Counter(map(history.program, history.log)),
        "archived": len(history.archived),
        "faults": dict(struck),
        "commands_acknowledged": sum(bool(told.key and told.reply) for told in clients.told),
        "calls_retried": clients.retries,
        "events": sum(map(len, history.log.values())),
        "unrecorded_steps_run_again": sum(executions.values()) - len(executions),
        "payments_cut_off": len(doubts),
        "tracebacks": tracebacks,
        "longest_takeover_seconds": {
            name: round(max(s), 2) for name, s in striker.takeovers.items()
        },
    }


async def _upgrade(cluster, clients, load, runs_before):
    """Besides those that it meets at work, two runs of each kind stay parked throughout."""
    parked = [load.next_run() for _ in FIRST_PROGRAMS * 2]
    await asyncio.gather(*(clients.park(*run) for run in parked))
    await load.until_finished(max(runs_before, 1))
    await upgrade.upgrade(cluster, load)
    load.name, load.programs = "run", PROGRAMS
    await asyncio.wait_for(asyncio.gather(*(clients.finish(*run) for run in parked)), _LONGEST_RUN)


async def _wind_down(cluster, clients, random):
    async def is_over():
        await asyncio.sleep(0.2)
        busy = await clients.call(random, ADMIN, "runs.list", status=["queued", "running"])
        return not busy["runs"]

    await clients.stop_schedule(random)
    await eventually(is_over, _LONGEST_RUN)
    for node in cluster.nodes:
        await asyncio.to_thread(node.stop)
