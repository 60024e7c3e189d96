"""What each framework's folder provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from tarry_domain.errors import InvalidRequest
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.adopted.asking import Kinds, is_worth_asking, vet_call_result
from tarry_programs.adopted.session import Session
from tarry_programs.adopted.shown import replayed_conversation
from tarry_programs.agent.opening import Opening, opening_of
from tarry_programs.failures import StepFailed


class Adapter(ABC):
    """Its constructor takes the agent and the `run_options`, and refuses what cannot work."""

    framework: ClassVar[str]
    package: ClassVar[str]
    """The distribution whose version is stored."""
    edits: ClassVar[bool] = True
    """Whether the framework lets an approver change a call."""
    signals: ClassVar[Kinds] = ()
    """The exceptions by which the framework steers a run. They are no failures to ask about."""
    converses = True
    """Whether it takes messages, as an agent does."""
    description = ""
    arguments: Mapping[str, Collection[str]] | None = None
    """Of each of its tools, if all of those can be known before it runs."""

    @abstractmethod
    async def run(self, session: Session) -> Json:
        """The run's output. It is called from the top each time that the run wakes."""

    def check_input(self, value: Json) -> None:
        self.opening(value)

    def asks_about(self, error: BaseException) -> bool:
        """A tool does not ask about the failure of a sub-agent's step, which has had its turn."""
        return is_worth_asking(error, self.signals, (StepFailed,))

    def vet_result(self, entry: str, failure: Json, payload: Json) -> None:
        """Raise `InvalidAnswer` unless this can stand for the result of a step that failed."""
        vet_call_result(entry, payload)

    def opening(self, value: Json) -> Opening:
        opening = opening_of(value)
        for name in ("state", "pause_at"):
            if getattr(opening, name):
                why = f"input.{name} means nothing to an agent of {self.framework}"
                raise InvalidRequest(why, field=f"input.{name}")
        return opening

    def describe(self, run: Run) -> dict[str, Json]:
        """Its `messages` and `usage`."""
        return replayed_conversation(run)


def check_options(options: dict[str, Any], allowed: Collection[str]) -> None:
    for name in options.keys() - set(allowed):
        why = f"run_options cannot have {name!r}; they take {', '.join(sorted(allowed))}"
        raise InvalidRequest(why, field="run_options")


def unsupported(what: str, why: str) -> InvalidRequest:
    return InvalidRequest(f"{what} cannot be adopted: {why}", field="agent")
