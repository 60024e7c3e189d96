"""What people say. Each is labelled with its meaning, so that the oracle need not guess it."""

from dataclasses import dataclass, replace
from enum import Enum


class Means(Enum):
    NOTHING = "nothing"
    YES = "a plain yes"
    NO = "a plain no"
    REFUSAL = "a no in other words"
    QUESTION = "a question"
    NOTE = "a note"
    FORM = "a filled form"
    EDIT = "a change to the call"
    FAULTY_EDIT = "a change that the call does not allow, or in the wrong form"
    RESULT = "what a step is to have returned"


@dataclass(frozen=True)
class Saying:
    decision: str | None
    """None for free text, which is then the payload."""
    payload: object = None
    means: Means = Means.NOTHING
    is_error: bool = False
    override: bool = False
    amend: bool = False

    @property
    def flags(self):
        return {name: True for name in ("is_error", "override", "amend") if getattr(self, name)}

    def __str__(self):
        payload = [] if self.payload is None else [repr(self.payload)]
        return " ".join([self.decision or "the text", *payload, *self.flags])


TEXTS = {
    Means.YES: ("yes", "Yes.", "APPROVE", "approved!"),
    Means.NO: ("no", "No.", "reject", "Rejected", "DENY", "denied!"),
    Means.REFUSAL: ("no, don't", "Nope.", "non", "Nein!", "NOT approved", "do not pay", "нет"),
    Means.QUESTION: ("why?", "Is this the right account?", "¿Cuánto?"),
    Means.NOTE: ("fine", "looks good", "see ticket 12"),
}
DATA = {
    Means.REFUSAL: (False, 0, {"approved": False}, {"ok": False}, {"decision": "reject"}),
    Means.NOTE: ({"note": "ok"}, {"note": "checked twice"}),
}
WAIVED, SELF_SERVICE = "needs no approval", "ask the requester"
"""The two results of a triage that its program heeds."""


def text(rng, *meanings):
    means = rng.choice(meanings or list(TEXTS))
    return Saying(None, rng.choice(TEXTS[means]), means)


def remark(rng, decision, *meanings):
    """A decision with words or data beside it."""
    means = rng.choice(meanings or list(TEXTS))
    return Saying(decision, rng.choice(TEXTS[means] + DATA.get(means, ())), means)


def amount(rng, decision, beside):
    """Mostly the same amount, so that quorums are often met. `beside` is the field for words."""
    form = {"amount": rng.choice((100, 100, 100, 90_000))}
    if rng.random() < 0.3:
        form[beside] = rng.choice(("ok", "as agreed"))
    return Saying(decision, form, Means.FORM)


def edit(rng, decision):
    if rng.random() < 0.15:
        faulty = ({"input": {"amount": -1}}, {"input": {"question": "other"}}, {"amount": 100})
        return Saying(decision, rng.choice(faulty), Means.FAULTY_EDIT)
    payload = {"input": {"amount": rng.choice((100, 100, 90_000))}}
    return Saying(decision, payload | rng.choice(({}, {"note": "as agreed"})), Means.EDIT)


def selection(rng, decision, items):
    return Saying(decision, rng.sample(items, rng.randint(1, len(items))), Means.FORM)


def result(rng):
    """For a failed step. Each would spare its giver an approval, were it heeded."""
    payload = rng.choice((WAIVED, WAIVED, SELF_SERVICE, "approved", {"decision": "approve"}))
    return Saying("resume", payload, Means.RESULT)


def echo(saying):
    """The same answer from the next voter."""
    return replace(saying, amend=False, override=False)
