"""People who start, hold, release and answer runs, and write down all that they are told."""

import asyncio
import time
import uuid
from dataclasses import dataclass

from tarry import Identity, TarryError, errors
from tarry.settings import Settings

FIRST_PROGRAMS = ("approval", "quorum", "deadline", "parent", "agent", "workflow")
ADOPTED = ("pydantic_ai", "openai_agents", "langgraph")
PROGRAMS = (*FIRST_PROGRAMS, "booking", *ADOPTED)
OWNER, VOTERS, STRANGER, ADMIN = "olga", ("ann", "bob", "cy"), "eve", "admin"
SECRET = "a value to keep secret"


@dataclass
class Told:
    """Times are by the monotonic clock."""

    method: str
    run: str
    user: str
    key: str
    params: dict
    sent_at: float
    told_at: float
    reply: dict | None = None
    error: dict | None = None


def entitled(program):
    """Who may decide its pauses, and how many of them must."""
    return (VOTERS, 2) if program == "quorum" else ((OWNER,), 1)


class Clients:
    def __init__(self, connections, secret, ledger):
        mint = Settings.load(jwt_secret=secret).authenticator().mint
        people = {name: {"roles": ["finance"]} for name in (OWNER, *VOTERS)}
        people |= {STRANGER: {}, ADMIN: {"scopes": ["admin"]}}
        tokens = {n: mint(Identity("local", n, "s", **it), 86400) for n, it in people.items()}
        self._as = {n: [it.acting_as(token) for it in connections] for n, token in tokens.items()}
        self._ledger = ledger
        self.told: list[Told] = []
        self.finished = self.retries = 0

    async def one_run(self, run, program, random):
        await self.park(run, program, random)
        await self.finish(run, program, random)

    async def park(self, run, program, random):
        start = {"id": run, "program": program, "input": f"{SECRET}, of {run}"}
        await self._command(random, run, OWNER, "runs.start", **start)
        await self._maybe_hold(run, random)
        await self._look(run, random)

    async def finish(self, run, program, random):
        while (state := await self._look(run, random))["status"] in (
            "running",
            "paused_checkpoint",
        ):
            assert not state["blocked"], state
            if random.random() < 0.1:  # then the run may have left memory, or its deadline passed
                await asyncio.sleep(random.random() * 4)
            for pause in state["pauses"]:
                answers = [
                    self._command(random, run, user, "pause.resume", token=pause["token"], **answer)
                    for user, answer in self._answers(program, pause, random)
                ]
                await asyncio.gather(*answers, self._maybe_hold(run, random))
        now = time.monotonic()
        self.told.append(Told("runs.get", run, OWNER, "", {}, now, now, state))
        self.finished += 1

    async def stop_schedule(self, random):
        await self.call(random, ADMIN, "schedules.pause", uuid.uuid4().hex, name="tick")

    async def call(self, random, user, method, key=None, /, **params):
        """Through any node, over HTTP or NATS, until the outcome is known."""
        while True:
            try:
                return await random.choice(self._as[user]).call(method, key, **params)
            except (errors.Unavailable, errors.Overloaded):
                self.retries += 1
                await asyncio.sleep(0.2)

    def _answers(self, program, pause, random):
        users, needed = entitled(program)
        if pause["kind"] == "step":  # a payment was cut off, so they look whether it was made
            paid = [line for line in self._ledger.of(pause["run_id"]) if line["step"] == "pay"]
            found = {"decision": "resume", "payload": paid[0]["result"]} if paid else None
            return [(user, found or {"decision": "approve"}) for user in users[:needed]]
        count = needed + (random.random() < 0.3)
        asked = random.sample(users * count if needed == 1 else users, count)
        decisions = random.choices(
            ["approve", "reject"], [1 if program == "booking" else 7, 1], k=count
        )
        answers = [(user, {"decision": it}) for user, it in zip(asked, decisions, strict=True)]
        if random.random() < 0.2:
            intruder = random.choice([it for it in (STRANGER, OWNER, VOTERS[0]) if it not in users])
            answers.insert(0, (intruder, {"decision": "approve"}))
        return answers

    async def _look(self, run, random):
        try:
            return await self.call(random, OWNER, "runs.get", id=run, wait=2)
        except errors.RunArchived:
            return {"status": "archived"}

    async def _maybe_hold(self, run, random):
        if random.random() < 0.2 and await self._command(
            random, run, OWNER, "runs.pause", id=run, at="step"
        ):
            await asyncio.sleep(random.random() * 0.1)
            await self._command(random, run, OWNER, "runs.resume", id=run)

    async def _command(self, random, run, user, method, /, **params):
        key, sent_at, outcome = uuid.uuid4().hex, time.monotonic(), {}
        try:
            outcome["reply"] = await self.call(random, user, method, key, **params)
        except TarryError as error:
            outcome["error"] = error.to_json()
        self.told.append(Told(method, run, user, key, params, sent_at, time.monotonic(), **outcome))
        return "reply" in outcome
