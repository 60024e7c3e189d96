"""A run's beginning, its rests and its end."""

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.access import check_steers
from tarry_domain.errors import InvalidRequest, RunEnded, RunExists, ScopeMismatch
from tarry_domain.identity import ADMIN
from tarry_domain.run import BUSY, NEW_OWNER, Run
from tarry_domain.standing import owes_directives
from tarry_domain.status import Status
from tarry_domain.values import digest


def start(run: Run | None, command: c.Start, facts: c.Facts) -> list[e.Event]:
    new = command.run
    if run is None:
        return [new]
    if run.is_schedule and new.kind == run.start.kind:
        return [] if run.steerer == new.identity else [e.RunAnnotated(NEW_OWNER, new.identity)]
    old = run.first_start or run.start
    same_owner = all(old.identity[part] == new.identity[part] for part in ("tenant", "user"))
    if not (same_owner and old.program == new.program and digest(old.input) == digest(new.input)):
        raise RunExists(f"run {new.id!r} exists, with another program, input or owner", field="id")
    return []


def cancel(run: Run, command: c.Cancel, facts: c.Facts) -> list[e.Event]:
    check_steers(run, facts.by)
    check_can_end(run)
    if command.force and facts.by and not facts.by.admin:
        raise ScopeMismatch("only an admin may end a run without its undos", scope=ADMIN)
    if run.status is Status.CANCELLED:
        return []
    check_not_ended(run)
    if not command.force:
        return end(run, e.RunCancelled(command.note))
    ending = _ending_of(run.ending) if run.ending else e.RunCancelled(command.note)
    # To say again that it is ending lifts any hold and wakes it, as only a running run can fail.
    return _at_once(run, ending, *filter(None, [run.ending]))


def signal(run: Run, command: c.Signal, facts: c.Facts) -> list[e.Event]:
    check_steers(run, facts.by)
    check_not_ended(run)
    return [e.RunSignalled(command.name, command.data)]


def annotate(run: Run, command: c.Annotate, facts: c.Facts) -> list[e.Event]:
    """Whoever sends this has checked that the caller may."""
    return [e.RunAnnotated(command.name, command.data, command.is_receipt)]


def complete(run: Run, command: c.Complete, facts: c.Facts) -> list[e.Event]:
    return end(run, e.RunCompleted(command.output, command.packed))


def fail(run: Run, command: c.Fail, facts: c.Facts) -> list[e.Event]:
    return end(run, (e.RunRejected if command.rejected else e.RunFailed)(command.error))


def park(run: Run, command: c.Park, facts: c.Facts) -> list[e.Event]:
    """Say what a run with no step in flight waits for."""
    children = run.children.values()
    if owes_directives(run) or any(child.activity == BUSY for child in children):
        on = "children"
    elif run.held:
        on = "release"
    elif run.open_pauses or any(child.activity == "waiting" for child in children):
        on = "answer"
    else:
        on = "time"
    return [] if run.ended or on == run.parked_on else [e.RunParked(on)]


def wake(run: Run, command: c.Wake, facts: c.Facts) -> list[e.Event]:
    return [e.RunWoke()] if run.parked_on else []


def block(run: Run, command: c.Block, facts: c.Facts) -> list[e.Event]:
    blocked = e.RunBlocked(command.code, command.message)
    return [] if run.ended or blocked == run.blocked else [blocked]


def unblock(run: Run, command: c.Unblock, facts: c.Facts) -> list[e.Event]:
    return [e.RunUnblocked()] if run.blocked else []


def hand_over(run: Run, command: c.HandOver, facts: c.Facts) -> list[e.Event]:
    return [e.RunHandedOver()] if run.recoveries and not run.ended else []


def register_undo(run: Run, command: c.RegisterUndo, facts: c.Facts) -> list[e.Event]:
    is_new = command.entry not in run.entries
    return [e.UndoRegistered(command.entry, command.name, command.mark)] if is_new else []


def finish(run: Run, command: c.Finish, facts: c.Facts) -> list[e.Event]:
    assert run.ending is not None
    return _at_once(run, _ending_of(run.ending))


def end(run: Run, ending: e.Ending, is_awaited: bool = False) -> list[e.Event]:
    """A parent that waits for it with undos of its own also waits for all its descendants."""
    if run.ending:
        return []
    if isinstance(ending, e.RunCompleted) or not (run.undos or (is_awaited and run.children)):
        return _at_once(run, ending)
    status = ending.topic.removeprefix("run.")
    why = {"note": ending.note} if isinstance(ending, e.RunCancelled) else {"error": ending.error}
    return [*map(e.PauseClosed, run.open_pauses), e.RunEnding(status, **why)]


def _at_once(run: Run, ending: e.Ending, *before: e.Event) -> list[e.Event]:
    return [*map(e.PauseClosed, run.open_pauses), *before, ending]


def _ending_of(planned: e.RunEnding) -> e.Ending:
    if planned.status == Status.CANCELLED:
        return e.RunCancelled(planned.note)
    return (e.RunFailed if planned.status == Status.FAILED else e.RunRejected)(planned.error)


def check_can_end(run: Run) -> None:
    if run.is_schedule:
        why = "a schedule does not end; hold it, or take it out of the application"
        raise InvalidRequest(why, field="id")


def check_not_ended(run: Run) -> None:
    if run.ended:
        raise RunEnded(f"the run has ended as {run.status}", status=run.status.value)
