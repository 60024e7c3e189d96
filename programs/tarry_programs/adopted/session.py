"""One run of an adopted agent, from its waking until it next leaves memory."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

from tarry_domain import commands as c
from tarry_domain.events import RunStarted
from tarry_domain.pause import Pause
from tarry_domain.values import Json, clipped
from tarry_programs.adopted.deps import Deps
from tarry_programs.adopted.live.journal import Asks, Journal, never
from tarry_programs.adopted.policy import Policy, checked
from tarry_programs.agent.answers import heard, wait_for_words
from tarry_programs.agent.approving import lead_up
from tarry_programs.agent.names import STEP
from tarry_programs.agent.opening import Opening
from tarry_programs.agent.transcript import Transcript, as_text
from tarry_programs.shapes import ANYTHING, plain


class Reply(NamedTuple):
    output: Json
    text: str | None = None
    """What it says to its user, if that is not the output."""


@dataclass(eq=False)
class Session:
    start: RunStarted
    journal: Journal
    policy: Policy
    deps: Deps
    streams: bool
    version: str
    """The framework's, which is stored with whatever it writes."""
    asks: Asks = never
    """Whether an exception of a model, a tool or a node is put to a person."""
    transcript: Transcript = field(default_factory=Transcript)
    """What has been said, for approvers to read."""

    @property
    def name(self) -> str:
        return self.start.program

    def request(self, entry: str, terms: dict[str, Json], mark: str = "") -> c.RequestPause:
        if "call" in terms and entry not in self.journal.history.known:
            terms = {"conversation": lead_up(self.transcript.history), **terms}
        return c.RequestPause(entry, checked(terms, self.start.identity["user"]), mark)

    def unreadable(self, written_by: str, error: Exception) -> str:
        framework = self.start.definition["framework"]["name"]
        why = clipped(f"{type(error).__name__}: {error}", 500)
        return f"{framework} {self.version} cannot read what {written_by} stored: {why}"

    async def talk(self, opening: Opening, turn: Callable[[Opening], Awaitable[Reply]]) -> Json:
        """`turn` is given what is newly said, and replies."""
        pinned = self.start.definition["conversation"]
        converses = pinned if opening.conversation is None else opening.conversation
        waits, reply = (f"u{number}" for number in count(1)), Reply("")
        said = opening if opening.messages else await self._hear(next(waits), None)
        while said:
            for index, (role, text) in enumerate(said.messages):
                self.transcript.add(role, text, said.files.get(index, ()))
            reply = await turn(said)
            said = await self._hear(next(waits), reply) if converses else None
        self._yield("end", reply, done=True)
        return reply.output

    async def _hear(self, entry: str, reply: Reply | None) -> Opening | None:
        """None if the user ends the conversation."""
        if reply:
            self._yield(entry, reply)
        terms = wait_for_words(_words(reply) if reply else "", None)
        (pause,) = await self.journal.pauses([c.RequestPause(entry, terms)])
        return words_in(pause)

    def _yield(self, entry: str, reply: Reply, **more: Json) -> None:
        data = {"yield_reason": "end_turn", "agent": self.name, "response": _words(reply), **more}
        if reply.text is not None:
            data["reply"] = reply.text
        elif not isinstance(reply.output, str):
            data["result"] = reply.output
        self.journal.note(f"{entry}.step", STEP, data)


def words_in(pause: Pause) -> Opening | None:
    if not (pause.answer and pause.granted):
        return None
    said = Opening()
    said.add("user", heard(pause.answer.payload))
    return said


def as_json(output: Any) -> Json:
    """As pydantic would dump it, so that dates, decimals and sets are no trouble."""
    return plain(ANYTHING.dumped_loosely(output, "output", otherwise=output), "output")


def _words(reply: Reply) -> str:
    return as_text(reply.output) if reply.text is None else reply.text
