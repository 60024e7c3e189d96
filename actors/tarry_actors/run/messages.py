"""What a run's actor is sent."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, NamedTuple

from tarry_actors.runtime.inbox import Signal
from tarry_domain.commands import Command, Start
from tarry_domain.errors import TarryError
from tarry_domain.events import CommandId, Record
from tarry_domain.identity import Identity
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.program import Planner

Compose = Callable[[Run | None, Planner | None], Sequence[Command]]
"""Chooses commands inside the actor, from the state that they will meet."""


class Await(Flag):
    """Whom a run must have told before a request is acknowledged."""

    NOBODY = 0
    PARENT = auto()
    CHILDREN = auto()
    FAMILY = PARENT | CHILDREN


@dataclass(slots=True, eq=False)
class Execute:
    """Apply these commands, all or none. If it was asked, the reply comes once they are on disk."""

    commands: Sequence[Command] | Compose = ()
    by: Identity | None = None
    id: CommandId | None = None
    reply: Callable[[Run, list[Record]], Any] | None = None
    """Renders the reply from the state just after the commands, and the records that it caused."""
    awaits: Await = Await.FAMILY
    trace: str | None = None
    passive: bool = False
    """It only wants the run in memory, so a run at rest is not replayed for it."""
    result: Any = None
    error: TarryError | None = None

    @property
    def starts(self) -> bool:
        return not callable(self.commands) and any(isinstance(it, Start) for it in self.commands)


class Progress(NamedTuple):
    """Something that a step streamed. It is kept briefly, in memory."""

    number: int
    after_version: int
    at: float
    name: str
    data: Json


class LiveRun(NamedTuple):
    """What a watcher is shown, inside the actor. It must copy out what it wants to keep."""

    run: Run | None
    in_flight: int
    progress: deque[Progress]
    """The loop may add to it at any moment, so read a copy."""


@dataclass(slots=True, eq=False)
class Watch:
    """Call `look` now and after each turn, until it returns something other than None."""

    look: Callable[[LiveRun], Any]
    future: "asyncio.Future[Any]"

    def settle(self, seen: Any = None, error: Exception | None = None) -> None:
        if self.future.done():
            return
        if error:
            self.future.set_exception(error)
        else:
            self.future.set_result(seen)


class Unwatch(NamedTuple):
    watch: Watch


class LookAgain:
    """A step has streamed something, which a watcher may be waiting for."""


class Passivate(Signal):
    """Stop as soon as no commit is under way. What is still in the inbox is left undone."""


Message = Execute | Watch | Unwatch | LookAgain
