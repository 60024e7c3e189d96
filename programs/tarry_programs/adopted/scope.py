"""The entries of one agent's run: that of the adopted agent, or of a sub-agent within a tool."""

from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from tarry_domain import commands as c
from tarry_domain.errors import InvalidAnswer
from tarry_domain.meaning import GATE
from tarry_domain.pause import Pause
from tarry_domain.values import Json, clipped, digest
from tarry_programs.adopted.asking import call_mark, check_within_tools, given_reply
from tarry_programs.adopted.live.history import INSIDE
from tarry_programs.adopted.live.journal import Given, never
from tarry_programs.adopted.session import Session
from tarry_programs.agent.names import STEP
from tarry_programs.agent.planner import STARTED
from tarry_programs.agent.streaming import TextStream
from tarry_programs.agent.transcript import as_text, text_of_reply

SCOPE: ContextVar["Scope | None"] = ContextVar("tarry_scope", default=None)
"""None outside Tarry, where the adapters do nothing."""
_SHOWN_CHARACTERS = 4000
_T = TypeVar("_T")
NativeOf = Callable[[str], Json]
"""The framework's form of a result that a person gave. It is text, so it can steer nothing."""


def current_scope() -> "Scope":
    scope = SCOPE.get()
    assert scope is not None
    return scope


@dataclass(eq=False)
class Scope:
    """Each `read` turns what was stored back into the framework's object, live and on replay."""

    session: Session
    prefix: str = ""
    _replies: int = 0
    _counts: Counter[str] = field(default_factory=Counter)
    _taken: set[str] = field(default_factory=set)

    async def model(
        self,
        ask: Callable[[Callable[[str], None]], Awaitable[Json]],
        read: Callable[[Json], _T],
        native_of: NativeOf,
    ) -> _T:
        """`ask` is given a place for text, and returns a stored reply with its `native` form."""
        self._replies += 1
        entry = f"{self.prefix}m{self._replies}"

        async def body() -> Json:
            if self.prefix:  # a sub-agent speaks to its tool, not to the user
                return await ask(lambda text: None)
            reply = await ask(stream := TextStream())
            if not stream.offset:
                stream(text_of_reply(reply))
            return reply

        def given(text: str) -> Json:
            return {**given_reply(text), "native": native_of(text)}

        reply = await self._step(entry, "model", body, given)
        if not self.prefix:
            message = self.session.transcript.add_reply(reply)
            if calls := [{"id": it["id"], "name": it["name"]} for it in message.get("calls", ())]:
                data = {"agent": self.session.name, "response": message["text"], "calls": calls}
                self.session.journal.note(
                    f"{entry}.step", STEP, {"yield_reason": "tool_use", **data}
                )
        return await self._read(reply, read)

    async def tool(
        self,
        call: Json,
        make: Callable[[], Awaitable[tuple[Json, Json]]],
        read: Callable[[Json], _T],
        native_of: NativeOf,
    ) -> _T:
        """`make` returns the result's native form, and its `text` and `is_error` if it is over."""
        entry, about = self._entry(call), {"id": call["id"], "name": call["name"]}

        async def body() -> Json:
            with self.session.deps.watched(call["name"]):
                native, shown = await make()
            if shown is None:
                return {"native": native}
            text = clipped(shown["text"], _SHOWN_CHARACTERS)
            return {"native": native, "call": about, "text": text, "is_error": shown["is_error"]}

        def given(text: str) -> Json:
            return {"native": native_of(text), "call": about}

        journal, note = self.session.journal, self.session.journal.note
        if entry not in journal.history.known:
            journal.rule_out(self._stem(call, "p") + GATE)
        note(f"{entry}.started", STARTED, {**about, "input": call["input"]})
        result = await self._step(entry, call["name"], body, given)
        if result.get("is_error"):
            note(f"{entry}.ended", "tool_failed", {**about, "error": result["text"][:500]}, True)
        elif "call" in result:
            note(f"{entry}.ended", "tool_completed", about, True)
        return await self._read(result, read)

    async def other(
        self,
        name: str,
        about: Json,
        work: Callable[[], Awaitable[Json]],
        read: Callable[[Json], _T],
    ) -> _T:
        """Anything else that must not happen twice. `about` tells it from others of its name."""

        async def body() -> Json:
            with self.session.deps.watched(name):
                return {"native": await work()}

        entry = self._counted(f"{self.prefix}m{self._replies}.{digest([name, about], 6)}")
        return await self._read(await self._step(entry, name, body), read)

    async def decide(self, asked: Sequence[dict[str, Json]]) -> list[Pause]:
        """Open a pause with each of these terms, which have a `call`."""
        requests: list[c.RequestPause] = []
        for terms in asked:
            ending = GATE if terms["reason"] == "approval_required" else ".wait"
            entry = self._entry(terms["call"], "p") + ending
            requests.append(self.session.request(entry, terms, digest(terms["call"], 4)))
        return await self.session.journal.pauses(requests)

    def for_sub_agent(self, name: str, prompt: Json) -> "Scope":
        """Several may run at once. If a replay words a prompt differently, their order decides."""
        stem = f"{self.prefix}{digest(name, 4)}-"
        own = self._counted(stem + digest(prompt, 4)) + ":"
        history = self.session.journal.history.inside(self.prefix.rpartition(INSIDE)[0])
        before = [it[: it.find(":", len(stem)) + 1] for it in history if it.startswith(stem)]
        free = [prefix for prefix in before if prefix not in self._taken]
        self._taken.add(prefix := own if own in free or not free else free[0])
        return Scope(self.session, prefix)

    @contextmanager
    def entered(self) -> Iterator[None]:
        token = SCOPE.set(self)
        try:
            yield
        finally:
            SCOPE.reset(token)

    async def _step(
        self,
        entry: str,
        name: str,
        body: Callable[[], Awaitable[Json]],
        given: Callable[[str], Json] | None = None,
    ) -> Json:
        """Only a step with `given`, which makes a result of a person's words, asks if it fails."""

        async def within() -> Json:
            SCOPE.set(Scope(self.session, entry + INSIDE))
            return {**await body(), "written_by": self.session.version}

        journal, asks = self.session.journal, self.session.asks if given else never
        result = await journal.step(entry, name, within, asks=asks)
        if not isinstance(result, Given):
            return result
        assert given is not None
        try:
            check_within_tools(entry)
        except InvalidAnswer as refusal:  # an answer is not vetted while its run is blocked
            await journal.refuse(refusal.message)
        return {**given(as_text(result.payload)), "written_by": self.session.version}

    async def _read(self, result: Json, read: Callable[[Json], _T]) -> _T:
        try:
            return read(result["native"])
        except Exception as error:
            await self.session.journal.block(self.session.unreadable(result["written_by"], error))

    def _entry(self, call: Json, kind: str = "t") -> str:
        return self._counted(self._stem(call, kind))

    def _stem(self, call: Json, kind: str) -> str:
        return f"{self.prefix}m{self._replies}.{kind}{call_mark(call)}"

    def _counted(self, entry: str) -> str:
        self._counts[entry] += 1
        return entry if self._counts[entry] == 1 else f"{entry}.{self._counts[entry]}"
