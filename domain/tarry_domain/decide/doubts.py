"""A step that was cut off, or has failed. To run it again is to act on an approval again."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.decide.pauses import open_pause
from tarry_domain.pause import Pause
from tarry_domain.run import Run
from tarry_domain.terms import DOUBT, Terms
from tarry_domain.values import clipped

_CHOICES = {
    "approve": "It had no effect: run it again.",
    "resume": "It took effect: go on, with the answer's payload as its result.",
    "reject": "End the run.",
}
_AFTER_FAILURE = {
    "approve": "Try it again, under the same key.",
    "resume": "Go on, with the answer's payload as its result.",
    "reject": "Let it fail.",
}
_LONGEST_ERROR = 2000


class People(NamedTuple):
    approvers: list[str]
    quorum: int
    exclude_requester: bool


def ask(run: Run, entry: str, facts: c.Facts) -> list[e.Event]:
    name = run.entries[entry].name
    message = f"Step {name} may run at most once, and was cut off. Did it take effect?"
    payload = {"step": name, "message": message, "choices": _CHOICES}
    return _open(
        run, entry, Terms(reason="constraints_conflict", kind=DOUBT, payload=payload), facts
    )


def ask_about_failure(run: Run, command: c.AskAboutFailure, facts: c.Facts) -> list[e.Event]:
    step = run.entries[command.entry]
    message = f"Step {step.name} failed."
    if step.begun:
        message += " It may run at most once, so check that it had no effect before you try again."
    error = {"type": step.value["type"], "message": clipped(step.value["message"], _LONGEST_ERROR)}
    terms = Terms(
        reason="constraints_conflict",
        kind=DOUBT,
        payload={"step": step.name, "message": message, "error": error, "choices": _AFTER_FAILURE},
        scope={"entry": command.entry, "failures": step.failures, "at_most_once": step.begun},
        on_reject="return",
        on_timeout="return",
    )
    return _open(run, command.entry, terms, facts)


def _open(run: Run, entry: str, terms: Terms, facts: c.Facts) -> list[e.Event]:
    if people := _people_behind(run, entry, facts) or last_named(run):
        terms = replace(terms, **people._asdict())
    return open_pause(run, terms, facts, entry)


def restrict(run: Run, command: c.RestrictDoubts, facts: c.Facts) -> list[e.Event]:
    """The first release put some of these questions to other people than it should have."""
    events: list[e.Event] = []
    for pause in run.waiting():
        asked = pause.asked
        due = _people_behind(run, asked.entry, facts) if asked.kind == DOUBT else None
        now = People(pause.approvers, asked.quorum, asked.exclude_requester)
        if due and due.approvers and due != now:
            events.append(e.PauseRestricted(pause.token, *due))
    return events


def lasting_people(run: Run) -> People | None:
    """Those who settle the steps of the run's next part, until that has an approval of its own."""
    gate = run.pauses[run.entries[run.approval].value] if run.approval else None
    own, inherited = gate and _people_of(gate), _inherited(run)
    is_outranked = inherited and inherited.approvers and not (gate and gate.approvers)
    return inherited if is_outranked else own or inherited


def _people_behind(run: Run, entry: str | None, facts: c.Facts) -> People | None:
    """Of the approval that the step began under; or else that its run did, and so on upward.

    One that names its people comes before one that was only the requester's.
    """
    nearest = None
    for member in chain([run], facts.ancestors()):
        if entry in member.entries and (approval := member.entries[entry].approval):
            gate = member.pauses[member.entries[approval].value]
            if gate.approvers:
                return _people_of(gate)
            nearest = nearest or _people_of(gate)
        if (inherited := _inherited(member)) and inherited.approvers:
            return inherited
        nearest = nearest or inherited
        entry = member.start.parent_entry
    return nearest


def _inherited(run: Run) -> People | None:
    return People(**run.part.deciders) if run.part and run.part.deciders else None


def last_named(run: Run) -> People | None:
    """Of the latest decided pause that names any. They come after every approval's people."""
    earlier = People(**run.part.last_named) if run.part and run.part.last_named else None
    named = (p for p in reversed(run.pauses.values()) if p.answer and p.asked.approvers)
    return next(map(_people_of, named), earlier)


def _people_of(gate: Pause) -> People:
    asked, own = gate.asked, f"user:{gate.identity['user']}"
    # Those that it would have gone to count too, if an admin's override came before they did.
    overridden = gate.answer is not None and gate.answer.override
    later = asked.escalate_to if gate.escalated or overridden else ()
    approvers = [*asked.approvers, *later, *([own] if later and not asked.approvers else ())]
    return People(approvers, asked.quorum, asked.exclude_requester)
