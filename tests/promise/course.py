"""What a program must do, given the answers so far.

It is gone through from the top after every move. The oracle remembers what was asked and paid, so
only what is new has any effect.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from tests.promise.people import Panel
from tests.promise.plots import Continue, Join, Payments, Pick, Program, Triage
from tests.promise.rules import (
    Unspecified,
    amount_in,
    can_be_met,
    edited_amount,
    whose_say,
)
from tests.promise.sayings import SELF_SERVICE, WAIVED


class Waiting(Exception):
    """For a person, or for the clock."""


class Ended(Exception):
    """With a status."""


class BlockFailed(Exception):
    pass


@dataclass(frozen=True)
class Undo:
    program: str
    jams: bool


class Course:
    def __init__(self, oracle, program, above=()):
        self._oracle, self._program, self._in_child = oracle, program, bool(above)
        self._decided = ([], *above)
        """The pauses that this run has got past, and then each ancestor's."""
        self._is_workflow = program.kind == "workflow"

    def follow(self):
        if greeting := self._program.greeting:
            self._answered(greeting, "user")
        for part in self._program.parts:
            match part:
                case Program():
                    Course(self._oracle, part, self._decided).follow()
                    self._oracle.completed.add(part.name)
                case Payments() if not self._payments(part):
                    return
                case Join() if not self._join(part):
                    return
                case Pick():
                    self._pick(part)
                case Triage():
                    self._triage(part)
                case Continue():
                    self._continue(part.name)

    def _continue(self, place):
        """Its undos are dropped. What was decided still counts, as does an early answer."""
        self._oracle.continue_from(place, self._program.name)

    def _payments(self, part):
        """Whether what comes next runs. A veto skips it, but does not leave a loop or parallel."""
        if self._program.framework and part.together:
            self._side_by_side(partial(self._answered, part.gate, item) for item in part.items)
        rounds = [partial(self._round, part, item) for item in part.items]
        paid = self._side_by_side(rounds) if part.together else [round() for round in rounds]
        return not self._is_workflow or len(paid) > 1 or paid[0] or part.rejoins

    def _round(self, part, item):
        paid = self._payment(part, item)
        if part.continues == "after":
            self._continue(item)
        return paid

    def _payment(self, part, item):
        gate = part.gate
        if part.invites:
            self._oracle.invite(gate, item, self._in_child)
        if part.waits and item == part.items[0]:
            self._oracle.sleep(gate.name)
        answer = self._answered(gate, item)
        if not answer.granted:
            return False
        if part.clerk:
            self._answered(part.clerk, item)
        if part.continues == "before":
            self._continue(item)
        branch = part.items.index(item) if part.together else None
        try:
            self._mail(part.mail == "before")
            amount = amount_in(answer.outcome) if gate.form else None
            amount = edited_amount(answer.outcome) if gate.editable else amount
            step = self._step(gate, item, branch)
            if not (part.fails and self._after_failure(item, step, answer, part.once)):
                self._pay(item, amount, part.once, [answer], step)
            if part.undoable:
                self._oracle.undos.setdefault(item, Undo(self._program.name, part.jams))
            self._mail(part.mail == "after")
        except BlockFailed:
            self._reopen(answer)
        return True

    def _triage(self, part):
        gate, item = part.gate, part.item
        given = self._after_failure(item, (f"assess_{item}", None))
        found = given and given.payload
        if found == SELF_SERVICE:
            gate = replace(gate, panel=Panel(), escalates=False)
        answers = [] if found == WAIVED else [self._answered(gate, item)]
        if all(answer.granted for answer in answers):
            self._pay(item, None, False, answers, self._step(gate, item))

    def _after_failure(self, item, step, yes=None, once=False):
        """The answer that gave the step's result, or None if it is tried again."""
        people_of = yes if yes and yes.gate.panel.approvers else whose_say(self._decided)
        program = None if once else self._program.name
        question = self._oracle.ask_about_failure(item, step, people_of, retried_with=program)
        if question.open:
            raise Waiting
        if not question.granted:
            raise Ended("failed")
        return question.outcome if question.outcome.decision == "resume" else None

    def _join(self, part):
        try:
            answers = self._side_by_side(partial(self._answered, g, part.item) for g in part.gates)
        except Ended:
            asked = [self._oracle.latest(f"{gate.name} {part.item}") for gate in part.gates]
            if part.any and any(q.granted for q in asked) and not any(q.open for q in asked):
                self._oracle.allow(part.item)  # one yes is enough, and it races with the end
            raise
        granted = [answer for answer in answers if answer.granted]
        if len(granted) < (1 if part.any else 2):
            return False
        amount = amount_in(answers[1].outcome) if part.gates[1].form else None
        try:
            self._pay(part.item, amount, part.once, granted, self._step(part.gates[0], part.item))
            self._mail(part.mail)
        except BlockFailed:
            self._reopen(max(answers, key=lambda answer: answer.ended))
        return True

    def _pick(self, part):
        answer = self._answered(part.gate, "all")
        chosen = answer.outcome.payload
        paid = [item for item in part.items if self._oracle.amounts_paid(item, before=answer)]
        new, left = set(chosen) - set(paid), set(paid) - set(chosen)
        try:
            if part.once and new and left:
                if len(new) > len(left):
                    raise Unspecified  # which of the new ones stands in for one that left?
                raise BlockFailed
            self._side_by_side(
                partial(self._pay, item, None, part.once, [answer], self._step(part.gate, item, n))
                for n, item in enumerate(chosen)
            )
            self._mail(True)
        except BlockFailed:
            self._reopen(answer)

    def _answered(self, gate, item):
        """The pause once it has ended, if the run outlives that."""
        if not can_be_met(gate.panel):
            raise Ended("failed")
        question = self._oracle.ask(gate, item, self._program.kind, self._in_child)
        if question.open:
            raise Waiting
        self._decided[0].append(question)
        said = question.outcome
        if said.decision in ("approve", "resume"):
            if said.is_error and self._is_workflow:
                raise Ended("failed")
            return question
        if question.reopened and said.decision == "timeout":
            raise Ended("failed")
        if gate.on_no == "end":
            raise Ended("rejected")
        if gate.on_no == "mail" and self._oracle.mail_is_down:
            raise Ended("failed")  # a no is final, so there is no pause to go back to
        return question

    def _pay(self, item, amount, once, answers, step):
        approvals = [answer for answer in answers if answer.is_approval]
        yes = max(approvals, key=lambda answer: answer.ended, default=None)
        earlier = self._oracle.amounts_paid(item)
        if earlier and amount not in earlier and (once or yes in earlier.values()):
            raise BlockFailed
        doubt = self._oracle.pay(
            item, amount, yes, step if once else None, whose_say(self._decided)
        )
        if doubt:
            raise Waiting if doubt.open else Ended("rejected")

    def _step(self, gate, item, branch=None):
        """How a pause about a cut-off payment names it."""
        return (f"pay_{gate.name}", branch) if self._is_workflow else (f"pay_{item}", None)

    def _mail(self, is_sent):
        if is_sent and self._oracle.mail_is_down:
            raise BlockFailed

    def _reopen(self, question):
        if question.outcome.decision in ("reject", "timeout") or not question.gate.reopens:
            raise Ended("failed")
        self._oracle.reopen(question)
        raise Waiting

    def _side_by_side(self, branches):
        branches, results, endings = list(branches), [], []
        due_before = set(self._oracle.due)
        for branch in branches:
            try:
                with suppress(Waiting):
                    results.append(branch())
            except Ended as ending:
                endings += ending.args
        if "failed" in endings and any(question.cut_off for question in self._oracle.open):
            raise Unspecified  # steps under way finish first, but is a cut-off one under way?
        if endings:  # the end races with what the other branches had just been allowed
            self._oracle.excused |= self._oracle.due - due_before
            raise Ended(*endings)
        if len(results) < len(branches):
            raise Waiting
        return results
