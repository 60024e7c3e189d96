"""Clients that start, hold, release and answer runs, and write down all that they are told."""

import asyncio
import time
import uuid
from dataclasses import dataclass

from tarry import TarryError, errors


@dataclass
class Told:
    method: str
    run: str
    key: str
    params: dict
    sent_at: float
    told_at: float
    reply: dict | None = None
    error: dict | None = None


class Clients:
    def __init__(self, connections):
        self._connections = connections
        self.told: list[Told] = []
        self.finished = self.retries = 0

    async def one_run(self, run, random):
        async def command(method, **params):
            key, sent_at, outcome = uuid.uuid4().hex, time.time(), {}
            try:
                outcome["reply"] = await self._call(random, method, key, params)
            except TarryError as error:
                outcome["error"] = error.to_json()
            self.told.append(Told(method, run, key, params, sent_at, time.time(), **outcome))
            return "reply" in outcome

        async def maybe_hold():
            if random.random() < 0.25 and await command("runs.pause", id=run):
                await asyncio.sleep(random.random() * 0.1)
                await command("runs.resume", id=run)

        await command("runs.start", id=run, program=random.choice(["approval"] * 4 + ["parent"]))
        await maybe_hold()
        while True:
            state = await self._call(random, "runs.get", None, {"id": run, "wait": 2})
            if state["status"] not in ("running", "paused_checkpoint"):
                break
            for pause in state["pauses"]:
                rivals = random.choices(["approve"] * 9 + ["reject"], k=random.choice([1, 1, 2]))
                answers = [
                    command("pause.resume", token=pause["token"], decision=decision, payload=n)
                    for n, decision in enumerate(rivals)
                ]
                await asyncio.gather(*answers, maybe_hold())
        self.told.append(Told("runs.get", run, "", {}, time.time(), time.time(), state))
        self.finished += 1

    async def _call(self, random, method, key, params):
        """Through any node, over HTTP or NATS, until the outcome is known."""
        while True:
            try:
                return await random.choice(self._connections).call(method, key, **params)
            except (errors.Unavailable, errors.Overloaded):
                self.retries += 1
                await asyncio.sleep(0.1)
