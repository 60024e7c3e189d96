"""A run's state: everything that its events add up to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from tarry_domain import events as e
from tarry_domain.pause import Pause
from tarry_domain.status import ENDED, Status
from tarry_domain.values import Json

OPEN, DONE, FAILED, ABANDONED = "open", "done", "failed", "abandoned"
BUSY = "busy"
AWAITED = "awaited"
UNDO = "undo:"
"""How the entry of an undo's step begins. Its program never sees it."""
NEW_OWNER = "schedule.owner"
"""The annotation of a schedule that a deploy has given to someone else."""
_LOOKED_UP = ("pauses", "keys", "commands", "receipts")


@dataclass(slots=True)
class Entry:
    """One thing that the program asked for, or a signal sent to it, and how that came out."""

    kind: str
    """`step`, `pause`, `sleep`, `child`, `note`, `undo` or `signal`."""
    name: str
    mark: str = ""
    state: str = OPEN
    value: Json = None
    """A result, an error, or the token of a pause."""
    at: float = 0.0
    typed: bool | None = False
    packed: Json = None
    failures: int = 0
    begun: bool = False
    """An at-most-once step may be running, or may have been cut off."""
    doubt: str | None = None
    """The token of the open pause that asks what became of it."""
    approval: str | None = None
    """The entry of the approval that a child began under, or a step that may need a person."""


@dataclass(slots=True)
class Child:
    requested: e.ChildRequested
    directive: str | None = None
    activity: str = BUSY


class Past:
    """The earlier parts of a continued run, which its state leaves out. Each costs a read."""

    def parts_with(self, name: str, after: int | None, before: int) -> Iterator["Run"]:
        """Those between two versions that used a name, oldest first; with no `after`, the last."""
        raise LookupError("this run was not loaded from a store")

    def continuations(self, last: int) -> Iterator[e.RunContinued]:
        """From the one with this version back to the first."""
        raise LookupError("this run was not loaded from a store")


@dataclass(slots=True)
class Run:
    stream: str
    start: e.RunStarted
    created_at: float
    status: Status
    version: int = 0
    updated_at: float = 0.0
    hash: str = ""
    output: Json = None
    packed_output: Json = None
    error: Json = None

    entries: dict[str, Entry] = field(default_factory=dict)
    journal: list[str] = field(default_factory=list)
    """Entries in the order they settled, which is the order a replay must see them in."""
    timers: dict[str, float] = field(default_factory=dict)
    """When each sleep ends, and when each failed step is tried again."""
    failing: dict[str, None] = field(default_factory=dict)
    """Steps that have failed, and about which a person is yet to be asked."""
    pauses: dict[str, Pause] = field(default_factory=dict)
    open_pauses: dict[str, None] = field(default_factory=dict)
    """Tokens, as an ordered set."""
    pause_timers: dict[str, float] = field(default_factory=dict)
    keys: dict[str, list[str]] = field(default_factory=dict)
    """The tokens of the pauses that have had each key, oldest first."""
    approval: str | None = None
    """The entry of the latest approval that was given; of those that name people, if any do."""
    kept: dict[str, list[tuple[e.AnswerKept, dict[str, str]]]] = field(default_factory=dict)
    verdict: str | None = None
    """The token of a pause whose decision rejects the run as soon as no hold is in the way."""
    undos: dict[str, None] = field(default_factory=dict)
    """The entries of those that have yet to run, oldest first."""
    ending: e.RunEnding | None = None
    children: dict[str, Child] = field(default_factory=dict)
    """Those that have yet to end."""
    told_parent: str = BUSY
    forks: list[tuple[int, str]] = field(default_factory=list)
    """For each run that this one descends from: how much of the journal is its, and its id."""
    copied_up_to: int = 0
    annotations: dict[str, Json] = field(default_factory=dict)
    receipts: dict[str, Json] = field(default_factory=dict)

    begin_at: float | None = None
    hold: e.RunPaused | None = None
    inherited_hold: e.RunPaused | None = None
    scheduled_hold: e.HoldScheduled | None = None
    scheduled_by: dict[str, str] | None = None
    parked_on: str | None = None
    blocked: e.RunBlocked | None = None
    recoveries: int = 0
    """How often it was recovered since it last made progress."""
    time_used: float = 0.0
    ticking_since: float | None = None
    commands: dict[str, tuple[str, int]] = field(default_factory=dict)
    """For each idempotency key, its request's fingerprint and the version it left the run at."""

    part: e.RunContinued | None = None
    part_version: int = 0
    """Of that event. Places in the journal count from here, so that they only ever rise."""
    part_at: float | None = None
    first_start: e.RunStarted | None = None
    """`start` has the input and version of the present part."""
    _past: Any = field(default=None, compare=False, repr=False)
    """Whoever loads the run sets this. It is no part of a snapshot."""

    @property
    def id(self) -> str:
        return self.start.id

    @property
    def tenant(self) -> str:
        return self.start.identity["tenant"]

    @property
    def ended(self) -> bool:
        return self.status in ENDED

    @property
    def is_schedule(self) -> bool:
        """Such a run never ends, and its holds last until they are lifted."""
        return self.start.kind == "schedule"

    @property
    def steerer(self) -> dict[str, str]:
        owner: dict[str, str] = self.annotations.get(NEW_OWNER, self.start.identity)
        return owner

    @property
    def held(self) -> bool:
        return self.status is Status.PAUSED

    @property
    def safe_point(self) -> str:
        """The stricter of the holds in force."""
        holds = (self.hold, self.inherited_hold)
        return "step" if any(h and h.safe_point == "step" for h in holds) else "iteration"

    @property
    def past(self) -> Past:
        past: Past = self._past or Past()
        return past

    @property
    def prefix(self) -> str:
        """Of a function's entries, which makes its steps' keys and children's ids new each part."""
        return f"{self.part.part}/" if self.part else ""

    @property
    def pause_count(self) -> int:
        return len(self.pauses) + (self.part.pauses if self.part else 0)

    def names(self) -> list[str]:
        """All that callers may ask this part about once it is over."""
        return [f"{among} {name}" for among in _LOOKED_UP for name in getattr(self, among)]

    def earlier(self, among: str, name: str, after: int | None = None) -> Iterator["Run"]:
        if self.part and (after is None or after < self.part_version):
            yield from self.past.parts_with(f"{among} {name}", after, self.part_version)

    def pause(self, token: str) -> Pause | None:
        """In any part."""
        found: Pause | None = self._found("pauses", token)
        return found

    def command(self, key: str) -> tuple[str, int] | None:
        found: tuple[str, int] | None = self._found("commands", key)
        return found

    def receipt(self, name: str) -> Json:
        """The first release kept receipts among the annotations."""
        return self.annotations[name] if name in self.annotations else self._found("receipts", name)

    def last_with(self, key: str) -> Pause | None:
        for part in chain([self], self.earlier("keys", key)):
            if key in part.keys:
                return part.pauses[part.keys[key][-1]]
        return None

    def _found(self, among: str, name: str) -> Any:
        parts = (getattr(part, among) for part in chain([self], self.earlier(among, name)))
        return next((found[name] for found in parts if name in found), None)

    def waiting(self) -> list[Pause]:
        """The open pauses, oldest first."""
        return [self.pauses[token] for token in self.open_pauses]

    def pause_with(self, key: str, since: int) -> Pause | None:
        """The first pause with this key that had not ended by a place in the journal."""
        pauses = map(self.pauses.__getitem__, self.keys.get(key, ()))
        return next((p for p in pauses if p.place is None or p.place >= since), None)

    def id_at(self, settled: int) -> str:
        """The id it had when this much of the journal had settled, which a fork must replay."""
        return next((id for length, id in self.forks if settled <= length), self.id)
