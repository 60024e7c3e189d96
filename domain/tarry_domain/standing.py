"""What a run still owes: to the clock, to its children and to its parent.

These follow from state alone, so whatever was owed before a crash is owed after it.
"""

from collections.abc import Iterator

from tarry_domain.commands import Report
from tarry_domain.events import Standing
from tarry_domain.run import AWAITED, BUSY, OPEN, Child, Run
from tarry_domain.status import Status

_ACTIVITY = {"answer": "waiting", "release": "waiting", "time": "sleeping"}


def next_due(run: Run) -> tuple[float, str, str] | None:
    """The earliest thing that the clock owes the run: when, what, and its entry or token."""
    due = []
    if run.timers:
        entry = min(run.timers, key=run.timers.__getitem__)
        due.append((run.timers[entry], "timer", entry))
    if run.pause_timers:
        token = min(run.pause_timers, key=run.pause_timers.__getitem__)
        due.append((run.pause_timers[token], "pause", token))
    if run.status is Status.QUEUED and run.begin_at is not None:
        due.append((run.begin_at, "begin", ""))
    if run.scheduled_hold and run.scheduled_hold.due_at is not None:
        due.append((run.scheduled_hold.due_at, "hold", ""))
    if run.start.time_limit is not None and run.ticking_since is not None:
        due.append((run.ticking_since + run.start.time_limit - run.time_used, "limit", ""))
    return min(due, default=None)


def wake_at(run: Run) -> float | None:
    return due[0] if (due := next_due(run)) else None


def directives_owed(run: Run, newest_first: bool = False) -> Iterator[tuple[Child, str]]:
    """Each child that has not heard it yet, with what it should now be."""
    family = "cancelled" if run.ended else "held" if run.held else "running"
    family = AWAITED if run.ending else family
    children = run.children.items()
    for entry, child in reversed(children) if newest_first else children:
        directive = family if run.entries[entry].state == OPEN else "cancelled"
        if child.directive != directive:
            yield child, directive


def owes_directives(run: Run) -> bool:
    """Children are told oldest first, so with thousands the newest settle this soonest."""
    return bool(run.children) and any(directives_owed(run, newest_first=True))


def report_owed(run: Run) -> Report | None:
    """What the parent has not heard yet: the run's activity, or how it ended."""
    if run.start.parent_entry is None:
        return None
    activity = run.status.value if run.ended else _ACTIVITY.get(run.parked_on or "", BUSY)
    if activity == run.told_parent:
        return None
    return Report(run.start.parent_entry, activity, run.output, run.error, run.packed_output)


def at_rest(run: Run) -> bool:
    """Whether the run needs no process until a caller or the clock wants it."""
    quiet = run.ended or run.parked_on or run.blocked
    return bool(quiet) and not report_owed(run) and not owes_directives(run)


def standing(run: Run) -> Standing:
    resting = at_rest(run)
    return Standing(run.status.value, resting, wake_at(run) if resting else None)
