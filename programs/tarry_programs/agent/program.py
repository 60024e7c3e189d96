"""An agent, declared as a program."""

from contextlib import suppress
from dataclasses import dataclass

from tarry_domain.errors import InvalidRequest
from tarry_domain.run import Run
from tarry_domain.values import Json, copied
from tarry_programs.agent.opening import opening_of
from tarry_programs.agent.persona import Persona
from tarry_programs.agent.session import Session
from tarry_programs.agent.state import State
from tarry_programs.program import Mismatch, Program

FORMAT = 1
"""Of the entries and replies that a run stores."""


@dataclass(kw_only=True, eq=False, repr=False)
class Agent(Persona, Program):
    kind = "agent"

    description: str
    example: str
    time_limit: float | None
    settable: frozenset[str]
    state: State
    conversation: bool

    @property
    def tarry_program(self) -> "Agent":
        """Lets it stand for its name and version, as a declared function does."""
        return self

    def planner(self, run: Run) -> Session:
        if (found := run.start.definition["format"]) != FORMAT:
            raise Mismatch(f"the run is in agent format {found}, which this release does not know")
        try:
            return Session(self, run)
        except InvalidRequest as error:
            raise Mismatch(f"the run's input no longer fits: {error}") from None

    def check_input(self, value: Json) -> None:
        for key in opening_of(value).state:
            if key not in self.settable:  # or a caller could reset what an approval's test reads
                field = f"input.state.{key}"
                raise InvalidRequest(
                    f"{field} is not among the agent's `settable` keys", field=field
                )

    def example_input(self) -> Json:
        return {"message": self.example}

    def definition(self) -> Json:
        return {"format": FORMAT, "state": self.state, "conversation": self.conversation}

    def describe(self, run: Run) -> Json:
        session = self.planner(run)
        try:
            with suppress(Mismatch):  # a blocked run shows as much as still fits
                session.plan(run)
            return copied(session.shown())
        finally:
            session.close()
