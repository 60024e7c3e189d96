"""An adopted agent or graph, declared as a program."""

from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version as installed

from tarry_domain import commands as c
from tarry_domain.events import RunStarted
from tarry_domain.meaning import Reading
from tarry_domain.pause import Pause
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.adopted.adapter import Adapter
from tarry_programs.adopted.deps import Factory
from tarry_programs.adopted.live.journal import Journal, never
from tarry_programs.adopted.live.planner import LivePlanner
from tarry_programs.adopted.policy import Policy, vet
from tarry_programs.adopted.session import Session
from tarry_programs.program import Mismatch, Planner, Program

FORMAT = "adopted/1"
"""Of the entries that a run stores. Tarry's own agents have a number here."""


@dataclass(kw_only=True, eq=False, repr=False)
class Adopted(Program):
    kind = "agent"
    numbers_entries = False

    name: str
    version: str
    time_limit: float | None
    adapter: Adapter
    policy: Policy
    deps: Factory
    conversation: bool
    streams: bool
    asks: bool

    def __post_init__(self) -> None:
        self.description = self.adapter.description

    @property
    def tarry_program(self) -> "Adopted":
        """Lets it stand for its name and version, as a declared function does."""
        return self

    def planner(self, run: Run) -> Planner:
        self._check_readable(run.start)
        return LivePlanner(partial(self._live, run.start), self._vet)

    def check_input(self, value: Json) -> None:
        self.adapter.check_input(value)

    def reads_answer(self, pause: Pause) -> Reading:
        return Reading.NEVER if pause.asked.reason == "approval_required" else Reading.FIRST

    def example_input(self) -> Json:
        return {"message": "Hello"} if self.adapter.converses else {}

    def definition(self) -> Json:
        framework = {"name": self.adapter.framework, "version": self._framework_version}
        return {"format": FORMAT, "framework": framework, "conversation": self.conversation}

    def describe(self, run: Run) -> Json:
        self._check_readable(run.start)
        framework = run.start.definition["framework"]
        shown = {"agent": self.name, "framework": dict(framework), "state": {}, "commands": []}
        return shown | self.adapter.describe(run)

    @cached_property
    def _framework_version(self) -> str:
        return installed(self.adapter.package)

    def _check_readable(self, start: RunStarted) -> None:
        pinned = start.definition or {}
        if "framework" not in pinned or pinned["framework"]["name"] != self.adapter.framework:
            was = pinned.get("framework", {}).get("name", "Tarry")
            raise Mismatch(
                f"the run began on {was}, and its program is now {self.adapter.framework}'s"
            )
        if pinned["format"] != FORMAT:
            raise Mismatch(
                f"the run is in format {pinned['format']}, which this release does not know"
            )

    def _vet(self, run: Run, pause: Pause, answer: c.Answer) -> None:
        if not (pause.is_about_failure and (entry := pause.asked.entry)):
            vet(pause, answer)
        elif answer.decision == "resume" and not answer.is_error:
            self.adapter.vet_result(entry, run.entries[entry].value, answer.payload)

    async def _live(self, start: RunStarted, journal: Journal) -> Json:
        asks = self.adapter.asks_about if self.asks else never
        async with self.deps.made_for(start) as deps:
            session = Session(
                start, journal, self.policy, deps, self.streams, self._framework_version, asks
            )
            return await self.adapter.run(session)


class AdoptedGraph(Adopted):
    """One that takes no messages, and so is called as a function is."""

    kind = "function"
