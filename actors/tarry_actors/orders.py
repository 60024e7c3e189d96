"""What an actor is sent, and what it sends back."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

from tarry_domain.commands import Command
from tarry_domain.errors import TarryError
from tarry_domain.events import CommandId, Record
from tarry_domain.identity import Identity
from tarry_domain.run import Run
from tarry_programs.program import Planner, Step

Compose = Callable[[Run | None, Planner | None], Sequence[Command]]
"""Chooses commands inside the actor, from the state that they will meet."""


class Await(Flag):
    """Whom a run must have told before an order is acknowledged."""

    NOBODY = 0
    PARENT = auto()
    CHILDREN = auto()
    FAMILY = PARENT | CHILDREN


@dataclass(slots=True, eq=False)
class Order:
    """Commands that are applied all or not at all."""

    commands: Sequence[Command] | Compose = ()
    by: Identity | None = None
    id: CommandId | None = None
    reply: Callable[[Run, list[Record]], Any] | None = None
    """Renders the reply from the state just after the order, and the records that it caused."""
    awaits: Await = Await.FAMILY
    trace: str | None = None
    passive: bool = False
    """It only wants the run in memory, so a run at rest is not replayed for it."""
    future: "asyncio.Future[Any] | None" = None
    """Without one nobody could send it again, so it is kept through an outage."""
    result: Any = None
    error: TarryError | None = None


@dataclass(frozen=True, slots=True)
class Turn:
    orders: list[Order]
    may_start_steps: bool
    crashed: str | None = None
    """Earlier tries crashed so: block the run, and record its steps' results without it."""


@dataclass(slots=True)
class Outcome:
    """What the loop must do now that a turn is committed."""

    records: list[Record] = field(default_factory=list)
    start: list[tuple[Step, int]] = field(default_factory=list)
    """Steps, each with the number of its attempt."""
    stop: list[str] = field(default_factory=list)
    resting: bool = False
    error: Exception | None = None
    """The turn failed, and its state was thrown away."""
