"""Which run a request is about: a new one, the one it began before, or the one it answers.

OpenAI's clients repeat a request that timed out or lost its connection, with no idempotency key.
They do count their tries in a header. So a run's id starts with a fingerprint of its request, and
a repeat looks for that before it starts anything.
"""

import secrets
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Any

from tarry_bridge.agents.openai.chat import Chat
from tarry_bridge.agents.openai.replies import question_of, seconds_of
from tarry_bridge.gateway import Gateway
from tarry_bridge.operation import Caller
from tarry_domain.errors import AlreadyResumed, PauseExpired
from tarry_domain.identity import Identity
from tarry_domain.values import Json, digest
from tarry_programs.agent.answers import spoken
from tarry_programs.agent.opening import opening_of
from tarry_programs.agent.terms import INPUT

_PREFIX = "chatcmpl-"
_USUAL_TIMEOUT = 600.0
_LONGEST_BACK_OFF = 120.0
_MOST_PAGES = 100


@dataclass(frozen=True)
class Joining:
    gateway: Gateway
    caller: Caller
    by: Identity
    chat: Chat
    headers: Mapping[str, str]

    async def join(self) -> tuple[str, int]:
        """The run's id, and the version up to which an earlier completion has told of it."""
        if not self.caller.key and (earlier := await self._earlier_try()):
            return earlier, 0
        if answered := await self._answer():
            return answered
        key = self.caller.key
        id = _PREFIX + digest([self.by.user, key], 16) if key else self._stem + secrets.token_hex(8)
        start = {"program": self.chat.model, "input": self.chat.input, "id": id}
        await self._call("runs.start", **start, metadata=self.chat.metadata)
        return id, 0

    @property
    def _stem(self) -> str:
        return _PREFIX + digest([self.by.triple, self.chat.model_dump()])

    @property
    def _tries_before(self) -> float:
        return _number(self.headers.get("x-stainless-retry-count"), 0)

    @property
    def _first_try_after(self) -> float:
        timeout = _number(self.headers.get("x-stainless-read-timeout"), _USUAL_TIMEOUT)
        now = self.gateway.directory.world.clock.now()
        return max(now - self._tries_before * (timeout + _LONGEST_BACK_OFF), 0)

    async def _earlier_try(self) -> str | None:
        if not self._tries_before:
            return None
        stem, since = self._stem, self._first_try_after
        async for run in self._own("runs.list", "runs", programs=[self.chat.model], since=since):
            if run["id"].startswith(stem) and run["parent_id"] is None:
                return str(run["id"])
        return None

    async def _answer(self) -> tuple[str, int] | None:
        """A chat client answers a question by sending it all again, with two more messages."""
        said = opening_of(self.chat.input).messages
        if len(said) < 3 or said[-2][0] != "assistant":
            return None
        question, words = said[-2][1].strip(), said[-1][1]

        async def asked(pause: Json) -> bool:
            fits = question.endswith(question_of(pause).strip())
            return fits and await self._goes_on(_root(pause), said)

        if self._tries_before or self.caller.key:
            async for pause in self._questions(["resumed"]):
                alike = spoken(pause["answer"]) == words and await asked(pause)
                if alike and await self._answered_by_this_request(pause, words):
                    root = _root(pause)
                    return root, await self._parked_before(root, pause["resumed_at"])
        async for pause in self._questions(["paused"]):
            if await asked(pause):
                before = await self._call("runs.get", id=_root(pause))
                await self._resume(pause, words)
                return before["id"], before["version"]
        return None

    async def _answered_by_this_request(self, pause: Json, words: str) -> bool:
        if not self.caller.key:
            return seconds_of(pause["resumed_at"]) >= self._first_try_after
        try:
            await self._resume(pause, words)  # which only the key that answered it can repeat
        except (AlreadyResumed, PauseExpired):
            return False
        return True

    async def _resume(self, pause: Json, words: str) -> None:
        await self._call("pause.resume", token=pause["token"], decision="resume", payload=words)

    async def _goes_on(self, run_id: str, said: list[tuple[str, str]]) -> bool:
        """Whether the messages are this run's, followed by nothing but its questions' answers."""
        run = await self._call("runs.get", id=run_id)
        if run["program"] != self.chat.model:
            return False
        began = opening_of(run["input"])
        same = began.instructions == opening_of(self.chat.input).instructions
        if not (same and began.messages == said[:-2][: len(began.messages)]):
            return False
        between = [text for role, text in said[len(began.messages) : -1] if role == "user"]
        if not between:
            return True
        given = self._questions(["resumed"], since=run["created_at"])
        return {spoken(p["answer"]) async for p in given if _root(p) == run_id}.issuperset(between)

    async def _parked_before(self, run_id: str, moment: str) -> int:
        events = self._pages("runs.history", "events", id=run_id)
        parked = [
            e["version"] async for e in events if e["type"] == "run.parked" and e["at"] < moment
        ]
        return int(max(parked, default=0))

    async def _questions(self, states: list[str], since: Any = None) -> AsyncIterator[Json]:
        filters = {"states": states, "reasons": ["await_input"], "since": since}
        async for pause in self._own("pause.list", "snapshots", **filters):
            if pause["kind"] == INPUT and pause["run_id"].startswith(_PREFIX):
                yield pause

    def _own(self, method: str, member: str, **filters: Any) -> AsyncIterator[Json]:
        """The caller's runs or pauses, newest first."""
        filters |= {"user_ids": [self.by.user], "session_ids": [self.by.session]}
        return self._pages(method, member, **filters)

    async def _pages(self, method: str, member: str, **filters: Any) -> AsyncIterator[Json]:
        page, pages, size = 0, 1, self.gateway.limits.max_page_size
        while page < min(pages, _MOST_PAGES):
            page += 1
            listed = await self._call(method, **filters, page=page, page_size=size)
            pages = listed["page_count"]
            for item in listed[member]:
                yield item

    async def _call(self, method: str, **params: Any) -> Json:
        return await self.gateway.call(method, params, self.caller)


def _root(pause: Json) -> str:
    return str(pause["run_id"]).partition("~")[0]


def _number(header: str | None, default: float) -> float:
    try:
        number = float(header or default)
    except ValueError:
        return default
    return number if 0 <= number < 1e9 else default
