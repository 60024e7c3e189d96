"""What one answer does to one pause, by the rules in docs/guarantees.md."""

from dataclasses import dataclass, field, replace

from tests.promise.people import ESCALATE_TO, REQUESTER, Panel
from tests.promise.plots import Gate
from tests.promise.sayings import Means, Saying

_NO_DECISION = ("invalid_decision", "unclear_answer")  # in tasks and A2A, and in chat


class Unspecified(Exception):
    """The rules do not say. A story leaves such a move out."""


@dataclass(frozen=True)
class Verdict:
    kind: str
    """`refused`, `kept`, `vote`, `decision`; or `repeat`, for a request that was had before."""
    rule: str = ""
    codes: tuple = ()
    """The errors that a refusal may have, where the rules name any."""

    def __str__(self):
        return f"{self.kind}: {self.rule}" if self.rule else self.kind


def refused(rule, *codes):
    return Verdict("refused", rule, codes)


@dataclass(eq=False)
class Question:
    """A pause, as the oracle has it."""

    name: str
    gate: Gate
    program: str
    """The kind of program that asks."""
    key: str | None = None
    in_child: bool = False
    opened_at: int = 0
    escalated: bool = False
    reopened: bool = False
    cut_off: bool = False
    """It asks whether a step that a crash cut off took effect."""
    failed: bool = False
    """Or what to do about one that failed, by the same rules."""
    retried_with: str | None = None
    """The program whose failed steps, retried all at once, include this one."""
    after_escalation: bool = False
    inherited: bool = False
    """Its people are those whom a pause named before the run continued."""
    votes: dict = field(default_factory=dict)
    outcome: Saying | None = None
    ended: int = 0
    """Its place among the pauses that have ended, from 1."""

    @property
    def open(self):
        return not self.ended

    @property
    def is_approval(self):
        asked_as_one = self.gate.reason == "approval_required" or self.gate.panel.quorum > 1
        return asked_as_one and not self.cut_off

    @property
    def is_named_approval(self):
        return self.is_approval and bool(self.gate.panel.approvers)

    @property
    def granted(self):
        said = self.outcome
        return said is not None and said.decision in ("approve", "resume") and not said.is_error


def can_be_met(panel: Panel):
    if any(name.startswith("role:") for name in panel.approvers) or not panel.approvers:
        return True
    excluded = {f"user:{REQUESTER.user}"} if panel.exclude_requester else set()
    return len(set(panel.approvers) - excluded) >= panel.quorum


def may_decide(question, person):
    panel = question.gate.panel
    if person.tenant != REQUESTER.tenant:
        return False
    if not panel.approvers:
        return (person.user, person.session) == (REQUESTER.user, REQUESTER.session)
    if panel.exclude_requester and person.user == REQUESTER.user:
        return False
    return person.is_among(panel.approvers + (ESCALATE_TO if question.escalated else ()))


def whose_say(runs):
    """The pause whose people settle a step that has no approval of its own. None is the owner.

    `runs` has the decided pauses of the step's run, and then those of each ancestor. Those from
    before a continuation count as they did.
    """
    latest_first = [sorted(run, key=lambda question: -question.ended) for run in runs]
    given = [q for run in latest_first for q in run if q.is_approval and q.granted]
    return next((q for q in given or latest_first[0] if q.gate.panel.approvers), None)


def needs_more_than_a_click(question):
    gate = question.gate
    return question.cut_off or gate.form == "schema" or gate.reason != "approval_required"


def judge(question, person, saying, strict):
    """The verdict, and the saying with free text turned into the decision that it stands for."""
    if not question.open:
        return refused("the pause has ended"), saying
    if question.after_escalation and person.is_among(ESCALATE_TO):
        raise Unspecified
    objections = []
    if not (person.admin if saying.override else may_decide(question, person)):
        what = "a step that was cut off" if question.cut_off else "it"
        what = "a failed step" if question.failed else what
        objections.append(refused(f"{what} is not theirs to decide"))
    if saying.decision is None:
        saying, objection = _read(question, saying)
        objections += objection
    if saying.decision in ("approve", "resume"):
        objections += _against_a_yes(question, saying, strict)
        objections += _against_a_vote(question, person, saying)
    elif person.user in question.votes and not objections:
        return Verdict("decision", "a voter's no"), saying
    if objections:  # of several, any may be the one that is told
        return objections[0] if len(objections) == 1 else replace(objections[0], codes=()), saying
    if saying.decision == "reject" or saying.override:
        return Verdict("decision", "an override" if saying.override else "a no"), saying
    if len(standing_after(question, person, saying)) >= question.gate.panel.quorum:
        return Verdict("decision", "an error" if saying.is_error else "a yes"), saying
    return Verdict("vote", "an amendment" if _differs(question, saying) else ""), saying


def standing_after(question, person, saying):
    return {**({} if _differs(question, saying) else question.votes), person.user: saying}


def _read(question, text):
    if question.cut_off:
        return text, [refused("no text settles a step that was cut off", *_NO_DECISION)]
    if not question.is_approval:
        if question.gate.form:
            raise Unspecified
        return replace(text, decision="resume"), []
    if text.means in (Means.YES, Means.NO):
        if text.means is Means.YES and question.gate.form == "list":
            raise Unspecified
        return Saying("approve" if text.means is Means.YES else "reject"), []
    codes = _NO_DECISION + (("invalid_answer",) if question.gate.form else ())
    return text, [refused("only a plain yes or no decides", *codes)]


def _against_a_yes(question, saying, strict):
    gate = question.gate
    if question.cut_off:
        if saying.is_error or saying.means not in (Means.NOTHING, Means.NOTE, Means.RESULT):
            raise Unspecified
        gives_result = question.failed and saying.decision == "resume"
        if gives_result and strict and not (gate.panel.approvers or saying.override):
            yield refused("under strict a requester gives no result")
        return
    if gate.form == "list" and not isinstance(saying.payload, list):
        raise Unspecified
    if gate.form == "unchecked" and question.reopened and amount_in(saying) is None:
        raise Unspecified  # is it a note on the earlier amount, or an answer with none?
    if gate.form == "schema" and amount_in(saying) is None:
        yield refused("it fails the schema", "invalid_answer", "unclear_answer")
    if not question.is_approval:
        if saying.is_error or (question.program == "agent" and not isinstance(saying.payload, str)):
            raise Unspecified
        return
    if saying.is_error:
        if saying.override and gate.panel.quorum > 1:
            raise Unspecified
        overlooks = question.program == "function" and gate.on_no == "end"
        if gate.panel.quorum > 1 or overlooks:
            yield refused("an error is no yes")
    if gate.editable and saying.decision == "approve" and not saying.is_error:
        is_data = not isinstance(saying.payload, str)
        if saying.means is Means.FAULTY_EDIT or (saying.means is Means.REFUSAL and is_data):
            yield refused("it is no edit that the tool allows", "invalid_answer")
    elif question.program == "agent" and _is_an_edit(saying):
        yield refused("it is no edit that the tool allows", "invalid_answer")
    if saying.decision != "resume":
        return
    if strict:
        yield refused("under strict only approve approves")
    elif question.program == "agent" and saying.payload is not None:
        yield refused("an agent's approval takes no payload with resume")
    elif not gate.form and saying.means in (Means.NO, Means.REFUSAL, Means.QUESTION):
        yield refused("it reads as a no or a question", "unclear_answer")


def _is_an_edit(saying):
    approves = saying.decision == "approve" and not saying.is_error
    return approves and isinstance(saying.payload, dict) and "input" in saying.payload


def _against_a_vote(question, person, saying):
    if saying.override:
        if _differs(question, saying):
            raise Unspecified
    elif person.user in question.votes and not (saying.amend and _differs(question, saying)):
        if saying.amend:
            raise Unspecified
        yield refused("they have voted already")
    elif _differs(question, saying) and not saying.amend:
        on = " about a step that was cut off" if question.cut_off else ""
        on = " on an edit" if question.gate.editable else on
        yield refused(f"voters must agree{on}", "votes_differ")


def _differs(question, saying):
    return any(_gist(question, vote) != _gist(question, saying) for vote in question.votes.values())


def _gist(question, saying):
    """What voters must agree on."""
    gate, payload = question.gate, saying.payload
    if question.cut_off:
        return saying.decision, payload if saying.decision == "resume" else None
    if gate.form is None:
        return edited_amount(saying) if gate.editable else None
    if not isinstance(payload, dict):
        return repr(payload)  # lest 0 equal false
    if gate.form == "schema":
        return {name: payload.get(name) for name in gate.agree_on or payload}
    return {name: value for name, value in payload.items() if name != "note"} or repr(None)


def amount_in(saying):
    return saying.payload.get("amount") if isinstance(saying.payload, dict) else None


def edited_amount(saying):
    return saying.payload["input"]["amount"] if saying.means is Means.EDIT else None
