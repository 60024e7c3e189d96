"""A schedule, as an application declares it."""

from dataclasses import dataclass
from typing import Literal

from tarry_domain.names import SCHEDULE
from tarry_domain.values import Json, digest
from tarry_programs.schedule.cron import Cron

Missed = Literal["last", "all", "skip"]
Overlap = Literal["allow", "skip", "cancel"]
ON_TIME_SECONDS = 60


@dataclass(frozen=True)
class Schedule:
    name: str
    program: str
    cron: Cron
    input: Json
    missed: Missed
    overlap: Overlap
    owner: dict[str, str]

    @property
    def id(self) -> str:
        """Of its run."""
        return f"{SCHEDULE}.{self.name}"

    @property
    def rule(self) -> str:
        """A fingerprint of its times."""
        return digest([self.cron.expression, self.cron.tz], 4)

    def due(self, after: float, now: float) -> float | None:
        """The firing to start now, of those that have come since `after`."""
        if self.missed == "last" and (late := self.cron.last(after, now - ON_TIME_SECONDS)):
            on_time = self.cron.next(late)
            return on_time if on_time and on_time <= now else late
        if self.missed == "skip":
            after = max(after, now - ON_TIME_SECONDS)
        first = self.cron.next(after)
        return first if first and first <= now else None
