"""An operator's hold: a pause that stops the whole run at its next safe point."""

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.access import check_steers
from tarry_domain.decide.answers import answer
from tarry_domain.decide.pauses import hold_terms, open_pause
from tarry_domain.errors import NotPausable, NotResumable, ScopeMismatch
from tarry_domain.run import Run
from tarry_domain.status import Move, can


def hold(run: Run, command: c.Hold, facts: c.Facts) -> list[e.Event]:
    check_steers(run, facts.by)
    if not can(run.status, Move.HOLD) or run.status not in facts.policy.pausable:
        raise NotPausable(f"a run that is {run.status} cannot be paused", status=run.status.value)
    if command.after:
        theirs = run.scheduled_by if run.scheduled_hold else None
        if theirs and facts.by and not (facts.by.admin or facts.by.is_user(theirs)):
            raise ScopeMismatch("only whoever scheduled the run's hold, or an admin, may move it")
        return [e.HoldScheduled(facts.now + command.after, command.note, command.safe_point)]
    return open_pause(run, hold_terms(command.note, command.safe_point), facts)


def release(run: Run, command: c.Release, facts: c.Facts) -> list[e.Event]:
    check_steers(run, facts.by)
    if run.hold:
        return answer(run, c.Answer("resume", token=run.hold.token), facts)
    if run.inherited_hold:
        why = f"the run is held with its parent {run.start.ancestors[-1]!r}; resume that run"
    elif run.open_pauses:
        why = "the run is not held; it waits for an answer, so resume one of its pauses"
    else:
        why = f"the run is {run.status}, not paused"
    raise NotResumable(why, status=run.status.value)


def recover(run: Run, command: c.Recover, facts: c.Facts) -> list[e.Event]:
    """Count a recovery. A run that never gets further may be what kills its process."""
    if run.ended or run.held or run.parked_on or run.blocked:
        return []
    if run.recoveries < facts.policy.max_recoveries:
        return [e.RunRecovered()]
    note = (
        f"Set aside: its process died {run.recoveries + 1} times while the run made no progress. "
        "Resume it to try again."
    )
    return open_pause(run, hold_terms(note, "step"), facts)
