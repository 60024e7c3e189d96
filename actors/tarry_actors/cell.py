"""A run in memory. It outlives its actor, so a run that waits on a slow step needs none."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pykka

from tarry_actors.clock import Timer
from tarry_actors.driver import Driver
from tarry_actors.orders import Order
from tarry_domain.run import BUSY, Run
from tarry_domain.values import Json

LIVE_BUFFER = 2000


class Progress(NamedTuple):
    """Something that a step streamed. It is kept briefly, in memory."""

    number: int
    after_version: int
    at: float
    name: str
    data: Json


@dataclass(slots=True, eq=False)
class Cell:
    stream: str
    tenant: str
    driver: Driver
    actor: "pykka.ActorRef[Any] | None" = None
    mail: list[Order] = field(default_factory=list)
    turn: list[Order] | None = None
    """The orders that the actor has now. While it has any, only it may touch the driver."""
    unacknowledged: list[Order] = field(default_factory=list)
    """Committed, and waiting for the run's family to hear."""
    steps: dict[str, "asyncio.Task[None]"] = field(default_factory=dict)
    deliveries: dict[str | None, "asyncio.Task[None]"] = field(default_factory=dict)
    progress: deque[Progress] = field(default_factory=lambda: deque(maxlen=LIVE_BUFFER))
    timer: Timer | None = None
    version: int = 0
    safe_point: str | None = None
    """Of the hold in force as of the last commit. Workers may read this during a turn."""
    failures: int = 0
    crashes: int = 0
    crashed: str | None = None
    dropped: bool = False

    @property
    def readable(self) -> bool:
        return self.turn is None and self.driver.loaded

    @property
    def run(self) -> Run | None:
        return self.driver.run

    @property
    def in_flight(self) -> int:
        children = self.run.children.values() if self.run and not self.run.ended else ()
        return len(self.driver.flying) + sum(child.activity == BUSY for child in children)

    @property
    def quiet(self) -> bool:
        """Whether it could leave memory now with no work lost."""
        return self.turn is None and not self.mail and not self.driver.flying

    def set_timer(self, timer: Timer | None) -> None:
        if self.timer:
            self.timer.cancel()
        self.timer = timer


@dataclass(slots=True, eq=False)
class Watch:
    """Waits until `look`, called between turns, returns something other than None."""

    look: Callable[[Cell], Any]
    future: "asyncio.Future[Any]"

    def give_up(self) -> None:
        if not self.future.done():
            self.future.set_result(None)

    def check(self, cell: Cell) -> None:
        if self.future.done():
            return
        try:
            if (seen := self.look(cell)) is not None:
                self.future.set_result(seen)
        except Exception as error:
            self.future.set_exception(error)
