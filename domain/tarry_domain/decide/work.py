"""Steps, sleeps and notes."""

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.decide import doubts
from tarry_domain.run import OPEN, UNDO, Run


def begin_step(run: Run, command: c.BeginStep, facts: c.Facts) -> list[e.Event]:
    step = run.entries.get(command.entry)
    if step is None or not step.begun:
        approval = None if command.approval == run.approval else command.approval
        return [e.StepStarted(command.entry, command.name, command.mark, approval)]
    return [] if step.doubt else doubts.ask(run, command.entry, facts)


def withdraw_step(run: Run, command: c.WithdrawStep, facts: c.Facts) -> list[e.Event]:
    step = run.entries.get(command.entry)
    return [e.StepWithdrawn(command.entry)] if step and step.begun and not run.ended else []


def record_step(run: Run, command: c.RecordStep, facts: c.Facts) -> list[e.Event]:
    step = run.entries.get(command.entry)
    if run.ended or (step and (step.state != OPEN or step.failures >= command.attempt)):
        return []
    if run.start.kind == "function" and not command.entry.startswith((run.prefix, UNDO)):
        return []  # an earlier part gave it up
    if command.error is None:
        return [
            e.StepCompleted(
                command.entry,
                command.name,
                command.mark,
                command.result,
                command.typed,
                command.packed,
            )
        ]
    if command.asks and command.retry_in is None:
        failure = (command.entry, command.name, command.error, command.mark)
        return [e.StepFailed(*failure, asks=True, approval=command.approval)]
    retry_at = None if command.retry_in is None else facts.now + command.retry_in
    return [e.StepFailed(command.entry, command.name, command.error, command.mark, retry_at)]


def sleep(run: Run, command: c.Sleep, facts: c.Facts) -> list[e.Event]:
    return [e.SleepStarted(command.entry, command.until or facts.now + command.seconds)]


def note(run: Run, command: c.Note, facts: c.Facts) -> list[e.Event]:
    return [e.Noted(command.entry, command.name, command.data)]


def abandon(run: Run, command: c.Abandon, facts: c.Facts) -> list[e.Event]:
    """The program no longer waits for an entry, as when it lost a race."""
    entry = run.entries.get(command.entry)
    if run.ended or (entry and entry.state != OPEN):
        return []
    if entry is None:
        return [e.StepAbandoned(command.entry, command.step)] if command.step else []
    if entry.kind == "sleep":
        return [e.SleepEnded(command.entry, abandoned=True)]
    if entry.kind == "child":
        return [e.ChildAbandoned(command.entry)]
    token = entry.value if entry.kind == "pause" else entry.doubt
    events: list[e.Event] = []
    if token in run.open_pauses and not run.pauses[token].is_hold:
        events.append(e.PauseClosed(token))
    if entry.kind == "step":
        events.append(e.StepAbandoned(command.entry, entry.name))
    return events
