"""What a run's actor tells its supervisor. Nothing here is shared with the actor's own state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tarry_domain import commands as c
from tarry_domain.events import ChildRequested, Record, RunStarted
from tarry_domain.run import Run
from tarry_domain.standing import directives_owed
from tarry_programs.program import Step

_CHILDREN_AT_ONCE = 256
"""Of one run, that are being set to work. Thousands would keep every other run waiting."""

Directive = tuple[ChildRequested, c.Direct]


@dataclass(slots=True)
class Outcome:
    """What the loop must do now that a turn is committed."""

    records: list[Record] = field(default_factory=list)
    start: list[tuple[Step, int]] = field(default_factory=list)
    """Steps, each with the number of its attempt."""
    stop: list[str] = field(default_factory=list)
    again: bool = False
    """The run wants another turn at once."""


class Summary(NamedTuple):
    """All that the loop knows of a run, as of its last commit."""

    start: RunStarted | None = None
    """None if there is no such run, or it has yet to be loaded."""
    version: int = 0
    flying: Mapping[str, Step] = {}
    """The steps that workers have."""
    busy: bool = False
    """Its program has code running on the loop."""
    in_flight: int = 0
    """Its steps or that code, and the children that are at work."""
    safe_point: str | None = None
    """Of the hold in force."""
    at_rest: bool = False
    wake_at: float | None = None
    recovered: bool = False
    """It has recoveries to its name, which an orderly hand-over clears."""
    recovering: bool = False
    """A crash left it, and that has yet to be recorded."""
    to_children: Mapping[str, Directive] = {}
    to_parent: c.Report | None = None


class TurnEnded(NamedTuple):
    messages: int
    """How many the turn took from the inbox."""
    summary: Summary
    outcome: Outcome


class Terminated(NamedTuple):
    cause: Exception | None
    """None if it was told to stop."""
    was_writing: bool
    """Its last turn was more than a read, so a commit may have landed."""


def to_children(run: Run) -> dict[str, Directive]:
    """Those to send now, by entry. A hold or an end waits behind nothing."""
    found, room, safe_point = {}, _CHILDREN_AT_ONCE, run.safe_point
    for child, directive in directives_owed(run):
        if directive != "running" or (room := room - 1) >= 0:
            found[child.requested.entry] = child.requested, c.Direct(directive, safe_point)
    return found
