"""How each event changes a run.

`evolve` depends on nothing but its arguments. It updates the state in place, since a copy for each
event would make a long run quadratic; the run's actor owns that state and shares it with nobody.
"""

from collections.abc import Iterable
from dataclasses import fields, replace

from tarry_domain import events as e
from tarry_domain.errors import CorruptRecord
from tarry_domain.pause import PAUSED, Pause
from tarry_domain.run import ABANDONED, BUSY, DONE, FAILED, UNDO, Child, Entry, Run
from tarry_domain.status import TRANSITIONS, Move, Status, can
from tarry_domain.terms import DOUBT
from tarry_domain.values import Json


def replay(records: Iterable[e.Record], run: Run | None = None) -> Run | None:
    for record in records:
        try:
            run = evolve(run, record)
        except (KeyError, IndexError, TypeError) as error:
            where = f"event {record.version} ({record.event.topic})"
            raise CorruptRecord(f"{where} does not follow from those before it") from error
    return run


def evolve(run: Run | None, record: e.Record) -> Run:
    event = record.event
    if run is None:
        if not isinstance(event, e.RunStarted):
            raise CorruptRecord(f"the run's log begins with {event.topic}")
        status = Status.RUNNING if event.begin_at is None else Status.QUEUED
        run = Run(record.stream, event, record.at, status, begin_at=event.begin_at)
    else:
        _BY_SUBJECT[event.topic.partition(".")[0]](run, record)
    run.version, run.updated_at, run.hash = record.version, record.at, record.hash
    if record.command:
        run.commands[record.command.key] = (record.command.request, record.version)
    _keep_time(run, record.at)
    return run


def _run(run: Run, record: e.Record) -> None:
    match event := record.event:
        case e.RunParked(on):
            move = Move.WAIT if on == "answer" else Move.WAKE
            if can(run.status, move):
                _move(run, move)
            run.parked_on, run.recoveries = on, 0
        case e.RunCompleted(output, packed):
            run.output, run.packed_output = output, packed
            _end(run, Move.COMPLETE)
        case e.Noted(entry, name, data):
            value = data if name == e.VALIDATED else None
            run.entries[entry] = Entry("note", name, state=DONE, value=value, at=record.at)
        case e.UndoRegistered(entry, name, mark):
            run.entries[entry] = Entry("undo", name, mark, DONE, at=record.at)
            run.undos[entry] = None
        case e.RunEnding():
            if run.held:
                _move(run, Move.RELEASE)
            _drop_plans(run)
            _stir(run)
            run.ending, run.recoveries = event, 0
        case e.RunContinued():
            _continue(run, event, record)
        case e.RunFailed(error):
            run.error = error
            _end(run, Move.FAIL)
        case e.RunRejected(error):
            run.error = error
            _end(run, Move.REJECT)
        case e.RunCancelled():
            _end(run, Move.CANCEL)
        case e.RunBegan():
            run.begin_at = run.parked_on = None
            _move(run, Move.BEGIN)
        case e.RunPaused() | e.RunResumed():
            _hold(run, event)
        case e.HoldScheduled(due_at):
            run.scheduled_hold = None if due_at is None else event
            run.scheduled_by = record.by
        case e.RunBlocked():
            run.blocked = event
        case e.RunUnblocked():
            run.blocked = None
            _stir(run)
        case e.RunAnnotated(name, data, is_receipt=True):
            run.receipts[name] = data
        case e.RunAnnotated(name, None):
            run.annotations.pop(name, None)
        case e.RunAnnotated(name, data):
            run.annotations[name] = data
        case e.RunForked(source_id):
            _fork(run, source_id, record.version)
        case e.RunImported():
            run.copied_up_to = record.version
        case e.RunWoke():
            _stir(run)
        case e.RunRecovered():
            run.recoveries += 1
        case e.RunHandedOver():
            run.recoveries = 0
        case e.RunSignalled(name, data):
            entry = f"signal:{record.version}"
            run.entries[entry] = Entry("signal", name)
            _settle(run, entry, DONE, {"data": data, "by": record.by}, record.at)


def _hold(run: Run, event: e.RunPaused | e.RunResumed) -> None:
    hold = event if isinstance(event, e.RunPaused) else None
    if event.token:
        run.hold = hold
    else:
        run.inherited_hold = hold
    if hold and not run.held:
        _move(run, Move.HOLD)
    elif not (run.hold or run.inherited_hold):
        _move(run, Move.RELEASE if run.begin_at is None else Move.REQUEUE)
        run.recoveries = 0
    for child in run.children.values():  # an earlier directive may still be on its way
        child.directive = None
    run.parked_on = None


def _fork(run: Run, source_id: str, version: int) -> None:
    """Its family was copied one run at a time, so each must hear afresh how the others stand."""
    run.forks.append((len(run.journal), source_id))
    run.copied_up_to, run.told_parent, run.blocked, run.recoveries = version, BUSY, None, 0
    run.time_used, run.ticking_since = 0.0, None
    run.annotations.clear()
    run.receipts.clear()
    for entry, child in run.children.items():
        run.children[entry] = Child(child.requested)
    _stir(run)


def _continue(run: Run, event: e.RunContinued, record: e.Record) -> None:
    """Nothing but its start is taken from the state before, so a load can begin here."""
    start = first = run.first_start or run.start
    if version := event.program_version:
        start = replace(first, input=event.input, packed=event.packed, program_version=version)
    new = Run(run.stream, start, run.created_at, Status.RUNNING, first_start=first, _past=run._past)
    new.part, new.part_version, new.part_at = event, record.version, record.at
    new.time_used, new.copied_up_to = event.time_used, event.copied_up_to
    new.told_parent, new.annotations = event.told_parent or BUSY, dict(event.annotations or {})
    for answer, by in event.kept:
        new.kept.setdefault(answer["key"], []).append((e.AnswerKept(**answer), by))
    if event.scheduled_hold:
        hold, new.scheduled_by = event.scheduled_hold
        new.scheduled_hold = e.HoldScheduled(**hold)
    for field in fields(Run):
        setattr(run, field.name, getattr(new, field.name))


def _pause(run: Run, record: e.Record) -> None:
    event = record.event
    if isinstance(event, e.PauseRequested):
        pause = run.pauses[event.token] = Pause.opened(event, record, run.start.identity)
        run.open_pauses[event.token] = None
        if event.key is not None:
            run.keys.setdefault(event.key, []).append(event.token)
        if pause.failure and "answeredBy" not in event.scope:  # the first release left this out
            before = run.pauses[run.entries[event.scope["retryOf"]].value]
            last = {
                "answeredBy": before.answered_by,
                "answer": before.answer and before.answer.payload,
            }
            pause.asked = replace(event, scope={**event.scope, **last})
        if event.entry and event.kind == DOUBT:
            run.entries[event.entry].doubt = event.token
            run.failing.pop(event.entry, None)
        elif event.entry:
            run.entries[event.entry] = Entry("pause", event.reason, event.mark, value=event.token)
    else:
        assert isinstance(event, e.PauseChange)
        pause = run.pauses[event.token]
        pause.evolve(record)
        if pause.state != PAUSED:
            _pause_ended(run, pause, record.at)
    if due := pause.next_due():
        run.pause_timers[pause.token] = due[0]
    else:
        run.pause_timers.pop(pause.token, None)


def _pause_ended(run: Run, pause: Pause, at: float) -> None:
    del run.open_pauses[pause.token]
    entry = pause.asked.entry
    # One that is closed takes no place of its own: it ends with the result that made it needless.
    settled = len(run.journal) if pause.answer else max(len(run.journal) - 1, 0)
    pause.place = run.part_version + settled
    if pause.asked.is_approval and pause.asked.kind != DOUBT and pause.granted:
        run.approval = _weightier(run, entry, run.approval)
    if pause.ends_run:
        run.verdict = run.verdict or pause.token
    elif entry and pause.asked.kind == DOUBT:
        run.entries[entry].begun, run.entries[entry].doubt = False, None
    elif entry:
        _settle(run, entry, DONE if pause.answer else ABANDONED, pause.token, at)
    if pause.answer:
        _stir(run)


def _weightier(run: Run, approval: str | None, other: str | None) -> str | None:
    """Of two approvals' entries the first, unless it was only the requester's own to give."""

    def names_people(entry: str | None) -> bool:
        return entry is not None and bool(run.pauses[run.entries[entry].value].approvers)

    return (
        other
        if approval is None or (names_people(other) and not names_people(approval))
        else approval
    )


def _answer(run: Run, record: e.Record) -> None:
    match event := record.event:
        case e.AnswerKept(key):
            run.kept.setdefault(key, []).append((event, record.by or run.start.identity))
        case e.AnswerTaken(key):
            del run.kept[key][0]
            if not run.kept[key]:
                del run.kept[key]


def _step(run: Run, record: e.Record) -> None:
    match record.event:
        case e.StepCompleted(entry, name, mark, result, typed, packed):
            step = _step_entry(run, entry, name, mark)
            step.typed, step.packed = typed, packed
            _settle(run, entry, DONE, result, record.at)
        case e.StepFailed(entry, name, error, mark, asks=True, approval=approval):
            step = _step_entry(run, entry, name, mark)
            step.failures, step.value = step.failures + 1, error
            step.approval = step.approval or _weightier(run, approval, run.approval)
            run.failing[entry], run.recoveries = None, 0
        case e.StepFailed(entry, name, error, mark, retry_at):
            _step_entry(run, entry, name, mark).failures += 1
            if retry_at is None:
                _settle(run, entry, FAILED, error, record.at)
            else:
                run.timers[entry], run.recoveries = retry_at, 0
        case e.StepStarted(entry, name, mark, approval):
            step = _step_entry(run, entry, name, mark)
            step.begun, step.approval = (
                True,
                step.approval or _weightier(run, approval, run.approval),
            )
        case e.StepWithdrawn(entry):
            run.entries[entry].begun = False
        case e.StepAbandoned(entry, name):
            _step_entry(run, entry, name, "")
            _settle(run, entry, ABANDONED, None, record.at)


def _step_entry(run: Run, entry: str, name: str, mark: str) -> Entry:
    found = run.entries.setdefault(entry, Entry("step", name))
    found.mark = mark
    return found


def _sleep(run: Run, record: e.Record) -> None:
    match record.event:
        case e.SleepStarted(entry, wake_at):
            run.entries[entry], run.timers[entry] = Entry("sleep", ""), wake_at
        case e.SleepEnded(entry) if run.entries[entry].kind == "step":  # a retry's back-off
            del run.timers[entry]
            _stir(run)
        case e.SleepEnded(entry, abandoned):
            _settle(run, entry, ABANDONED if abandoned else DONE, None, record.at)


def _family(run: Run, record: e.Record) -> None:
    match event := record.event:
        case e.ChildRequested(entry, _, program, mark):
            approval = _weightier(run, event.approval, run.approval)
            run.entries[entry] = Entry("child", program, mark, approval=approval)
            run.children[entry] = Child(event)
        case e.ChildDirected(entry, "cancelled"):
            del run.children[entry]
        case e.ChildDirected(entry, directive):
            run.children[entry].directive = directive
        case e.ChildReported(entry, activity):
            run.children[entry].activity = activity
        case e.ChildAbandoned(entry):
            _settle(run, entry, ABANDONED, None, record.at)
        case e.ChildEnded(entry, Status.COMPLETED, output, _, packed):
            del run.children[entry]
            run.entries[entry].packed = packed
            _settle(run, entry, DONE, output, record.at)
        case e.ChildEnded(entry, status, _, error):
            child = run.children.pop(entry).requested.run_id
            failure = {"run_id": child, "status": status, "error": error}
            _settle(run, entry, FAILED, failure, record.at)
        case e.ParentTold(activity):
            run.told_parent = activity


_BY_SUBJECT = {
    "run": _run,
    "pause": _pause,
    "answer": _answer,
    "step": _step,
    "sleep": _sleep,
    "child": _family,
    "parent": _family,
}


def _settle(run: Run, entry: str, state: str, value: Json, at: float) -> None:
    found = run.entries[entry]
    found.state, found.value, found.at = state, value, at
    run.timers.pop(entry, None)
    run.failing.pop(entry, None)
    if state != ABANDONED:
        if entry.startswith(UNDO):
            del run.undos[entry.removeprefix(UNDO)]
        else:
            run.journal.append(entry)
        run.recoveries = 0
        _stir(run)


def _stir(run: Run) -> None:
    """Something came that the program has yet to see."""
    run.parked_on = None
    if run.status is Status.PAUSED_CHECKPOINT:
        _move(run, Move.WAKE)


def _end(run: Run, move: Move) -> None:
    _move(run, move)
    _drop_plans(run)
    run.undos.clear()
    run.blocked = run.ending = None


def _drop_plans(run: Run) -> None:
    run.timers.clear()
    run.failing.clear()
    run.kept.clear()
    run.hold = run.inherited_hold = run.scheduled_hold = None
    run.begin_at = run.verdict = None


def _move(run: Run, move: Move) -> None:
    run.status = TRANSITIONS[run.status][move]


def _keep_time(run: Run, at: float) -> None:
    """The run's own clock stops while it is paused, waits for an answer, is blocked or undoes."""
    ticking = run.status is Status.RUNNING and not (run.blocked or run.ending)
    if ticking and run.ticking_since is None:
        run.ticking_since = at
    elif not ticking and run.ticking_since is not None:
        run.time_used += max(at - run.ticking_since, 0.0)
        run.ticking_since = None
