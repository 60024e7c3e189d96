"""The one pause record, and how its events change it. Runs and the pause list both use it."""

from dataclasses import dataclass, field
from typing import Any

from tarry_domain import events as e
from tarry_domain.terms import OPERATOR

PAUSED, RESUMED, CLOSED = "paused", "resumed", "closed"


@dataclass(slots=True)
class Pause:
    asked: e.PauseRequested
    identity: dict[str, str]
    paused_at: float
    state: str = PAUSED
    ended_at: float | None = None
    answer: e.PauseResumed | None = None
    by: dict[str, str] | None = None
    votes: list[dict[str, Any]] = field(default_factory=list)
    artifact: e.PayloadRouted | None = None
    reminded_at: float | None = None
    escalated: bool = False

    @classmethod
    def opened(cls, asked: e.PauseRequested, record: e.Record, owner: dict[str, str]) -> "Pause":
        """A hold is requested under whoever placed it, any other pause under the run's owner."""
        return cls(asked, record.by if asked.kind == OPERATOR and record.by else owner, record.at)

    @property
    def token(self) -> str:
        return self.asked.token

    @property
    def is_hold(self) -> bool:
        return self.asked.kind == OPERATOR

    @property
    def approvers(self) -> list[str]:
        return [*self.asked.approvers, *(self.asked.escalate_to if self.escalated else ())]

    @property
    def ends_run(self) -> bool:
        """Whether its decision rejects the run, rather than going back to the program."""
        decision = self.answer and self.answer.decision
        return (decision == "reject" and self.asked.on_reject == "end") or (
            decision == "timeout" and self.asked.on_timeout == "end"
        )

    def next_due(self) -> tuple[float, str] | None:
        """When it next needs the clock, and for what: `expire`, `escalate` or `remind`."""
        asked, times = self.asked, []
        if self.state != PAUSED:
            return None
        if asked.expires_at is not None:
            times.append((asked.expires_at, "expire"))
        if asked.escalate_after is not None and not self.escalated:
            times.append((self.paused_at + asked.escalate_after, "escalate"))
        if asked.remind_every is not None:
            times.append(((self.reminded_at or self.paused_at) + asked.remind_every, "remind"))
        return min(times, default=None)

    def evolve(self, record: e.Record) -> None:
        match event := record.event:
            case e.PauseResumed():
                self.state, self.ended_at = RESUMED, record.at
                self.answer, self.by = event, record.by
            case e.PauseClosed():
                self.state, self.ended_at = CLOSED, record.at
            case e.PauseVoted():
                vote = {"decision": event.decision, "payload": event.payload}
                self.votes.append({"by": record.by, "at": record.at, **vote})
            case e.PayloadRouted():
                self.artifact = event
            case e.PauseReminded():
                self.reminded_at = record.at
            case e.PauseEscalated():
                self.escalated = True
