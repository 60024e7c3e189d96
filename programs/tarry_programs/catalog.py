"""The programs of an application, by name and version."""

from collections.abc import Callable, Iterator
from difflib import get_close_matches

from tarry_domain.errors import Misconfigured, ProgramNotFound
from tarry_domain.events import RunStarted
from tarry_domain.meaning import Reading
from tarry_domain.names import checked_name
from tarry_domain.pause import Pause
from tarry_domain.values import Json
from tarry_programs.external import External
from tarry_programs.hooks import StepHooks
from tarry_programs.program import Mismatch, Program
from tarry_programs.schedule.declared import Schedule
from tarry_programs.schedule.program import Scheduler
from tarry_programs.workflow.program import Workflow
from tarry_programs.workflow.steps import StepFunction

Stored = Callable[[str], tuple[Json, str] | None]
"""Finds the definition and version of a workflow that one tenant stored."""


class Catalog:
    def __init__(self) -> None:
        self._versions: dict[str, dict[str, Program]] = {}
        self._private: set[str] = set()
        self.step_hooks = StepHooks()
        self.steps: dict[str, StepFunction] = {}
        """What workflows' step blocks call."""
        self.schedules: dict[str, Schedule] = {}
        """By the ids of their runs."""
        self.scheduler = Scheduler(self.schedules, self.find)
        self.revivers: dict[str, Callable[[RunStarted], Program]] = {
            "schedule": lambda _: self.scheduler,
            "external": lambda _: External(),
            "workflow": lambda start: Workflow.pinned(start.definition, self.steps),
        }
        """For kinds whose runs pin all that they need: the program, from a run's first event."""

    def add(self, program: Program, private: bool = False) -> None:
        versions = self._versions.setdefault(checked_name(program.name, "name"), {})
        if checked_name(program.version, "version") in versions:
            raise Misconfigured(f"{program.name!r} version {program.version!r} is declared twice")
        versions[program.version] = program
        if private:
            self._private.add(program.name)

    def find_public(
        self, name: str, version: str | None = None, stored: Stored | None = None
    ) -> Program:
        """As `find`, for a caller or a definition that one stored."""
        self._check_public(name)
        return self.find(name, version, stored)

    def find(self, name: str, version: str | None = None, stored: Stored | None = None) -> Program:
        """With no version, the highest, which new runs get.

        `stored` is asked only for a name that the application does not declare, and may block.
        """
        versions = self._versions.get(name)
        if not versions and stored and (found := stored(name)):
            workflow = Workflow(found[0], self.steps, found[1])
            workflow.check_steps(stored=True)  # a deploy may have removed one, or made it private
            for child in workflow.children():
                self._check_public(child)
            versions = {workflow.version: workflow}
        if not versions:
            close = get_close_matches(name, self._versions, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are: {self._names()}"
            raise ProgramNotFound(f"there is no program {name!r}; {hint}", field="program")
        if version is None:
            return versions[max(versions, key=_natural)]
        if version not in versions:
            message = f"{name!r} has no version {version!r} here, only {', '.join(versions)}"
            raise ProgramNotFound(message, field="version")
        return versions[version]

    def of(self, start: RunStarted) -> Program:
        """The program that a run began with."""
        if revive := self.revivers.get(start.kind):
            return revive(start)
        program = self.find(start.program, start.program_version)
        if program.kind != start.kind:
            message = f"{start.program!r} was a {start.kind} and is now a {program.kind}"
            raise ProgramNotFound(message, field="program")
        return program

    def reads_answer(self, start: RunStarted, pause: Pause) -> Reading:
        try:
            return self.of(start).reads_answer(pause)
        except (Mismatch, ProgramNotFound):
            return Reading.NEVER

    def __contains__(self, name: str) -> bool:
        return name in self._versions

    def __iter__(self) -> Iterator[Program]:
        """Those that callers may start."""
        return (self.find(name) for name in self._versions if name not in self._private)

    def _check_public(self, name: str) -> None:
        if name in self._private:
            message = f"{name!r} is private: only the application's own programs start it"
            raise ProgramNotFound(message, field="program")

    def _names(self) -> str:
        return ", ".join(sorted(self._versions)[:20]) or "none"


def _natural(version: str) -> list[tuple[int, str]]:
    """Orders "9" before "10", and "1.9" before "1.10"."""
    return [(len(part), part) for part in version.split(".")]
