"""The coroutine planner, with what an agent needs besides."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from tarry_domain import commands as c
from tarry_domain.pause import Pause
from tarry_domain.run import Entry, Run
from tarry_domain.terms import Terms
from tarry_domain.values import Json
from tarry_programs.function.planner import CoroutinePlanner, Request
from tarry_programs.program import Effect, Step

STARTED = "tool_started"


class AgentPlanner(CoroutinePlanner):
    def __init__(self, run: Run, main: Callable[[], Coroutine[Any, Any, Json]]) -> None:
        super().__init__(run, lambda _: main())
        self.winding_up = False
        """The run's end is decided, so nothing more begins."""
        self._steps: dict[asyncio.Future[Any], None] = {}
        self._withheld: list[Effect] = []

    def has(self, entry: str) -> bool:
        """Whether the history holds this entry. On a replay, that looks ahead."""
        return entry in self.run.entries

    def ask(
        self,
        request: Request,
        result: Callable[[Entry], Any] = lambda entry: None,
        vet: Callable[[c.Answer], None] | None = None,
    ) -> "asyncio.Future[Any]":
        if self.winding_up and not isinstance(request, c.Note):
            return self.loop.create_future()
        future = super().ask(request, result, vet)
        if isinstance(request, Step):
            self._steps[future] = None
            future.add_done_callback(self._steps.pop)
        return future

    def pause(
        self, entry: str, terms: Terms, vet: Callable[[c.Answer], None] | None = None
    ) -> "asyncio.Future[Pause]":
        """It needs no mark: what it shows comes from recorded results, which no edit changes."""
        request = c.RequestPause(entry, terms)
        return self.ask(request, lambda settled: self.run.pauses[settled.value], vet)

    def note(self, entry: str, name: str, data: Json, during_hold: bool = False) -> None:
        self.ask(c.Note(entry, name, data, during_hold))

    def block(self, why: str) -> "asyncio.Future[Any]":
        """Stop the run, intact, until fitting code is back. The future never resolves."""
        self._mismatch = self._mismatch or why
        return self.loop.create_future()

    async def wind_up(self) -> None:
        """A payment may be half made, so steps under way finish and are recorded."""
        self.winding_up = True
        if self._steps:
            await asyncio.wait(self._steps)

    def plan(self, run: Run) -> list[Effect]:
        effects, self._withheld = [*self._withheld, *super().plan(run)], []
        if not (run.held and run.safe_point == "step"):
            return effects
        self._withheld = [e for e in effects if _announces_a_start(e)]  # of what cannot start yet
        return [effect for effect in effects if not _announces_a_start(effect)]

    def _expect(self, name: str, entry: Entry) -> None:
        if entry.kind != "note":  # notes only tell of other entries
            super()._expect(name, entry)


def _announces_a_start(effect: Effect) -> bool:
    return isinstance(effect, c.Note) and effect.name == STARTED
