"""The interface that every kind of program shares."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextvars import Context
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Protocol, TypeAlias

from tarry_domain import commands as c
from tarry_domain.meaning import Reading
from tarry_domain.pause import Pause
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.retry import Retry
from tarry_programs.shapes import ANYTHING, Stored


@dataclass(slots=True)
class Step:
    """A call for a worker to make, outside the run's actor."""

    entry: str
    name: str
    call: Callable[[], Any]
    is_async: bool
    mark: str = ""
    retry: Retry | None = None
    timeout: float | None = None
    at_most_once: bool = False
    ends_iteration: bool = False
    """It belongs to work under way, so only a hold `at: "step"` keeps it from starting."""
    to_json: Callable[[Any], Stored] = ANYTHING.result_to_json
    mark_now: Callable[[], str] | None = None
    """Takes the mark again. A step that changes its arguments is recorded with none."""
    key_from: str | None = None
    """What its idempotency key is made from, if that is not its entry."""
    asked_at: int = 0
    """How much of the journal the program had seen. The step's links are for pauses after that."""
    approval: str | None = None
    """The entry of the approval that it is behind, if the program knows."""
    asks: bool = False
    """When it has used up its retries, a person says what becomes of it."""
    needs_planner: bool = False
    """It is part of code that its planner has running, so no later planner can take it over."""


class NotStarted(Exception):
    """From a step's call: it did nothing, so nothing is recorded."""


Effect: TypeAlias = (
    Step
    | c.RequestPause
    | c.Sleep
    | c.StartChild
    | c.Note
    | c.RecordStep
    | c.RegisterUndo
    | c.Abandon
    | c.Complete
    | c.Fail
)


class Neighbours(Protocol):
    """Other runs of the tenant, on this node. For a planner's steps; each call may be repeated."""

    async def start(
        self, program: "Program", id: str, input: Json, owner: dict[str, str], metadata: Json
    ) -> None: ...

    async def is_unfinished(self, tenant: str, id: str) -> bool: ...

    async def cancel(self, tenant: str, id: str, note: str) -> None: ...


@dataclass(frozen=True, slots=True)
class Host:
    """Where a planner can run code that needs a real event loop."""

    loop: asyncio.AbstractEventLoop
    context: Context
    wake: Callable[[], None]
    """Called on that loop, it has `plan` called again."""
    neighbours: Neighbours | None = None


class Mismatch(Exception):
    """Today's code does not do what the run's history says it did."""


class Planner(ABC):
    """One run's program in progress. One thread uses it at a time."""

    replayed: float = math.inf
    """How much of the journal the program had seen before; -1 if it has never run."""
    undos: Mapping[str, Step] = MappingProxyType({})
    """Those that the program has registered so far, by their entries."""
    busy = False
    """It has code running on its host, so the run must not park."""
    caught_up = True
    """It has been through the history, and found that today's code fits."""

    def settle_on(self, host: Host) -> None:  # noqa: B027
        """Called before the first `plan`."""

    @abstractmethod
    def plan(self, run: Run) -> list[Effect]:
        """Take in what settled since the last call, and return what is newly wanted.

        The first call takes in the whole history. What the log already holds is never asked for
        again, except for steps that have no result yet. Raises `Mismatch`.
        """

    def rehearse(self, run: Run) -> list[Effect]:
        """As a first `plan`, but with no host. It may block."""
        return self.plan(run)

    def continuation(self) -> c.Continue | None:
        """What it wants instead of its steps, if the run should begin a new part now."""
        return None

    def committed(self) -> None:  # noqa: B027
        """All that it has planned and seen is on disk."""

    def vet(self, pause: Pause, answer: c.Answer) -> None:  # noqa: B027
        """Raise `InvalidAnswer` if the program could not use this answer."""

    def close(self) -> None:  # noqa: B027
        """The run is leaving memory."""


class Program(ABC):
    kind: ClassVar[str]
    name: str
    version: str = "1"
    time_limit: float | None = None
    description: str = ""
    numbers_entries: ClassVar[bool] = True
    """An entry may then mean something else once an earlier one has come out differently."""

    @abstractmethod
    def planner(self, run: Run) -> Planner: ...

    def check_input(self, value: Json) -> None:  # noqa: B027
        """Raise `InvalidRequest` for an input that no run should start with."""

    def check_whole_input(self, value: Json, packed: Json) -> None:
        """The same, where a parent may also have sent what JSON leaves out."""
        self.check_input(value)

    def reads_answer(self, pause: Pause) -> Reading:
        """Whether it evidently reads the payload of this pause's answer, schema or none."""
        return Reading.NEVER

    def describe(self, run: Run) -> Json:
        """What this kind of run shows of itself: a conversation, a graph. It runs no step."""
        return None

    def example_input(self) -> Json:
        """An input to suggest to someone trying the program out."""
        return {}

    def definition(self) -> Json:
        """What a new run pins in its first event."""
        return None
