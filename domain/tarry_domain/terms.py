"""The terms of a pause: what is asked, who may answer, and what happens if nobody does."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY
from typing import Any

from tarry_domain.errors import InvalidDecision, InvalidReason, InvalidRequest, TarryError
from tarry_domain.immutable import immutable
from tarry_domain.names import checked_name
from tarry_domain.schemas import check_schema
from tarry_domain.values import Json

REASONS = ("approval_required", "await_input", "external_event", "constraints_conflict")
DECISIONS = ("approve", "reject", "resume", "timeout")
ASSENTS = ("approve", "resume")
"""The decisions that say yes."""

OPERATOR = "operator"
"""The `kind` of a hold."""
DOUBT = "step"
"""The `kind` of the pause that settles a step: one that was cut off, or that failed and asks."""
BLOCK = "block"
"""The `kind` of a workflow's pause block."""

_SHORTEST_REMINDER = 0.1


@immutable
class Terms:
    _: KW_ONLY
    reason: str
    payload: Json = None
    kind: str = "program"
    key: str | None = None
    timeout: float | None = None
    schema: Json = None
    approvers: Sequence[str] = ()
    quorum: int = 1
    exclude_requester: bool = False
    on_reject: str = "end"
    on_timeout: str = "end"
    remind_every: float | None = None
    escalate_after: float | None = None
    escalate_to: Sequence[str] = ()
    handles: Sequence[str] = ()
    call: Json = None
    """The suspended tool call or command, for an agent's pause."""
    scope: Json = None
    """Where in its program the pause stands, such as a workflow's branch."""
    agree_on: Sequence[str] = ()
    """The members of the payload that voters must give alike; by default all."""
    title: str | None = None
    description: str | None = None
    conversation: Sequence[dict[str, str]] = ()
    """The last of what was said before an agent's call: each a `role` and a `text`."""
    editable: Sequence[str] = ()
    """The arguments of its call that an approver may change."""
    edit_schema: Json = None
    """Describes those, for a form. It is the tool that judges an edit."""

    @property
    def is_approval(self) -> bool:
        return self.reason == "approval_required" or self.quorum > 1

    def check(self) -> None:
        """Refuse terms that are malformed, or that no answer could ever meet."""
        check_reason(self.reason)
        if self.key is not None:
            checked_name(self.key, "key")
        if self.schema is not None:
            check_schema(self.schema)
        for field in ("on_reject", "on_timeout"):
            _require(getattr(self, field) in ("end", "return"), field, 'must be "end" or "return"')
        for field in ("approvers", "escalate_to", "handles"):
            _require(isinstance(getattr(self, field), list | tuple), field, "must be a list")
            for name in getattr(self, field):
                kind, _, who = checked_name(name, field).partition(":")
                valid = field == "handles" or (kind in ("user", "role") and who)
                _require(valid, field, f'holds {name!r}; write "user:NAME" or "role:NAME"')
        for field in ("title", "description"):
            _require(isinstance(getattr(self, field), str | None), field, "must be text")
        self._check_voting()
        self._check_agreement()

    def check_reachable(self, requester: str) -> None:
        """Refuse a quorum that too few people could vote on, now that the requester is known."""
        if self.quorum == 1 and not self.exclude_requester:
            return
        in_time = self.timeout is None or (self.escalate_after or 0) < self.timeout
        own = f"user:{requester}"
        voters = {*(self.approvers or [own]), *(self.escalate_to if in_time else ())}
        excluded = self.exclude_requester and own in voters
        count, less = len(voters) - excluded, ", since the requester is excluded" * excluded
        _require(
            count >= self.quorum or any(name.startswith("role:") for name in voters),
            "quorum",
            f"of {self.quorum} can never be met: only {count} may vote before it ends{less}",
        )

    def _check_agreement(self) -> None:
        """A misspelt name would be missing from every vote, and so all of them would agree."""
        _require(isinstance(self.agree_on, list | tuple), "agree_on", "must be a list")
        fields = self.schema.get("properties") if isinstance(self.schema, dict) else None
        for name in self.agree_on:
            checked_name(name, "agree_on")
            if isinstance(fields, dict):
                known = f"the schema has {', '.join(fields)}"
                _require(name in fields, "agree_on", f"holds {name!r}, and {known:.300}")

    def _check_voting(self) -> None:
        _require(type(self.quorum) is int and self.quorum >= 1, "quorum", "must be 1 or more")
        named = {*self.approvers, *self.escalate_to}
        enough = self.quorum <= max(len(named), 1) or any(n.startswith("role:") for n in named)
        _require(enough, "quorum", f"of {self.quorum} needs that many approvers, or a role")
        _require(
            self.approvers or not self.exclude_requester, "exclude_requester", "needs approvers"
        )
        paired = (self.escalate_after is None) == (not self.escalate_to)
        _require(paired, "escalate_after", "and escalate_to go together")
        spaced = self.remind_every is None or self.remind_every >= _SHORTEST_REMINDER
        _require(spaced, "remind_every", f"must be at least {_SHORTEST_REMINDER} seconds")


def named_approvers(given: Sequence[str] | None) -> tuple[str, ...]:
    """An empty list is refused: from a look-up that found nobody, it would mean the requester."""
    _require(isinstance(given, str | Iterable | None), "approvers", "must be a list")
    given = given if isinstance(given, str | None) else tuple(given)
    _require(given is None or given, "approvers", "is empty; name someone, or leave it out")
    return (given,) if isinstance(given, str) else tuple(given or ())


def check_reason(reason: Any, field: str = "reason") -> None:
    _one_of(reason, REASONS, InvalidReason, field)


def check_decision(decision: Any) -> None:
    _one_of(decision, DECISIONS, InvalidDecision, "decision")


def _one_of(value: Any, allowed: tuple[str, ...], error: type[TarryError], field: str) -> None:
    if value not in allowed:
        raise error(f"{field} must be one of {', '.join(allowed)}; got {value!r:.80}", field=field)


def _require(condition: object, field: str, complaint: str) -> None:
    if not condition:
        raise InvalidRequest(f"{field} {complaint}", field=field)
