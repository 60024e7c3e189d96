"""A run in memory, as the event loop sees it. It outlives any one actor that crashes."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import pykka

from tarry_actors.run.actor import RunActor
from tarry_actors.run.messages import Execute, Progress
from tarry_actors.run.reports import Summary
from tarry_actors.timers.clock import Timer

LIVE_BUFFER = 2000


@dataclass(slots=True, eq=False)
class Entity:
    stream: str
    tenant: str
    actor: "pykka.ActorRef[RunActor] | None" = None
    summary: Summary = field(default_factory=Summary)
    unconfirmed: deque[Execute | None] = field(default_factory=deque)
    """An item for each message that its actor has not dealt with yet.

    Commands that were told stand here themselves, as nobody else could send them again.
    """
    steps: dict[str, "asyncio.Task[None]"] = field(default_factory=dict)
    calls: list["asyncio.Future[Any]"] = field(default_factory=list)
    deliveries: dict[str | None, "asyncio.Task[None]"] = field(default_factory=dict)
    posted: Summary | None = None
    """The last whose debts were gone through."""
    delivered: list[str] = field(default_factory=list)
    """The children whose deliveries have ended since."""
    progress: deque[Progress] = field(default_factory=lambda: deque(maxlen=LIVE_BUFFER))
    timer: Timer | None = None
    replaceable: asyncio.Event | None = None
    """For callers who found its actor dead before the supervisor had heard of it."""
    failures: int = 0
    crashes: int = 0
    crashed: str | None = None
    dropped: bool = False

    @property
    def quiet(self) -> bool:
        """Whether it could leave memory now with no work lost."""
        summary = self.summary
        return not (self.unconfirmed or summary.flying or summary.busy or self.deliveries)

    def set_timer(self, timer: Timer | None) -> None:
        if self.timer:
            self.timer.cancel()
        self.timer = timer
