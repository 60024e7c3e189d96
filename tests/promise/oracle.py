"""One run as it ought to be: its pauses, its clock, and the payments that are due."""

from dataclasses import dataclass, field, replace
from itertools import takewhile

from tests.promise import rules
from tests.promise.course import Course, Ended, Waiting
from tests.promise.people import REQUESTER, Panel
from tests.promise.plots import ESCALATE_AFTER, WAIT, Gate
from tests.promise.rules import Question, Unspecified, Verdict, refused
from tests.promise.sayings import Saying


@dataclass(frozen=True)
class Address:
    """How a request names a pause. With nothing set, it means the only open one."""

    number: int | None = None
    """The very pause, counted in the order they opened."""
    name: str | None = None
    """A workflow's pause point, which stays the same when it reopens."""
    key: str | None = None
    invitation: str | None = None
    """The name of the pause that a step made its link for."""
    listed: bool = False
    """Its sender has no token, and so has the roles that the list of people gives them now."""
    clicked: bool = False
    retries: str | None = None
    """A program, all of whose failed steps are meant. The verdict is that on pause `number`."""


@dataclass
class Payment:
    yes: Question | None
    first_due: int
    """How many pauses had ended by then."""
    doubt: Question | None = None


@dataclass
class Oracle:
    program: object
    strict: bool
    mail_is_down: bool
    minute: int = 0
    held: bool = False
    statuses: tuple = ()
    """Once the run has ended: its status, or each that it may have if branches raced."""
    questions: list = field(default_factory=list)
    early: dict = field(default_factory=dict)
    """Kept answers, by their key and whether it is a child that keeps them."""
    spare_keys: set = field(default_factory=set)
    """Those that had early answers left over when they were decided."""
    invitations: dict = field(default_factory=dict)
    demoted: set = field(default_factory=set)
    """Those whose roles the list of people has taken away. Their tokens still have them."""
    alarms: dict = field(default_factory=dict)
    payments: dict = field(default_factory=dict)
    due: set = field(default_factory=set)
    """The (item, amount) pairs that this move must pay, but for those that are `excused`."""
    excused: set = field(default_factory=set)
    undos: dict = field(default_factory=dict)
    """By their items, in the order that they were registered."""
    late: set = field(default_factory=set)
    """Those of them that were registered in the very move that ended the run."""
    dropped: set = field(default_factory=set)
    """The items whose undos a continuation has dropped."""
    continuations: dict = field(default_factory=dict)
    """By their places, in order: the program, and how many pauses had ended by then."""
    completed: set = field(default_factory=set)
    """Of the children."""
    forced: bool = False
    spared: set = field(default_factory=set)
    """The items whose undos an admin's force has dropped."""
    failures: dict = field(default_factory=dict)
    """Questions about failed steps, by their items."""
    cut_off: list = field(default_factory=list)
    """Steps that this move's crash caught in flight. It is all that the oracle is ever told."""

    @property
    def open(self):
        return [question for question in self.questions if question.open]

    @property
    def to_undo(self):
        """The items, in the order that their undos run."""
        if self.statuses in ((), ("completed",)):
            return []
        owed = [item for item, undo in self.undos.items() if undo.program not in self.completed]
        return [item for item in reversed(owed) if item not in self.spared]

    @property
    def undone(self):
        return list(takewhile(lambda item: not self.undos[item].jams, self.to_undo))

    @property
    def jammed(self):
        """The run is ending, and gets no further without force."""
        return not self.forced and self.undone != self.to_undo

    @property
    def place(self):
        """Where the run last continued from."""
        own = [at for at, (name, _) in self.continuations.items() if name == self.program.name]
        return own[-1] if own else None

    def continued_since(self, question):
        """Whether the run at the root has, since this pause of its own ended."""
        ended = self.continuations[self.place][1] if self.place else 0
        return not question.in_child and 0 < question.ended <= ended

    def latest(self, name):
        return next((q for q in reversed(self.questions) if q.name == name), None)

    def as_listed(self, person):
        return replace(person, roles=()) if person in self.demoted else person

    # What a story does to it

    def answer(self, address, person, saying):
        if self.statuses:
            return refused("the run has ended")
        if person.tenant != REQUESTER.tenant:
            return refused("it is another tenant's")
        if address.retries:
            return self._retry(address, person, saying)
        if address.invitation:  # a run knows who its owner is, but not their roles
            person = replace(person, roles=())
        found = self._addressed(address)
        if isinstance(found, Verdict):
            return found
        if isinstance(found, tuple):
            kept = self.early.setdefault(found, [])
            if any(person.user == other.user for other, _ in kept):
                return refused("they have answered early already")
            kept.append((person, saying))
            return Verdict("kept")
        if address.listed and (today := self.as_listed(person)) != person:
            if rules.may_decide(found, person) and not rules.may_decide(found, today):
                return refused("their role was taken away")
            person = today
        if (
            address.clicked
            and saying.decision == "approve"
            and rules.needs_more_than_a_click(found)
        ):
            return refused("it needs more than a click")
        verdict = self._put(found, person, saying)
        if address.invitation and not found.open and verdict.kind == "refused":
            return refused("a step's link is for one pause")
        return verdict

    def force(self, person):
        """It ends one run. Its children are cancelled as ever, and so undo what they did."""
        if not person.admin:
            return refused("only an admin may force")
        own = {item for item, undo in self.undos.items() if undo.program == self.program.name}
        was_ending, self.forced, self.spared = self.statuses, True, own - set(self.undone)
        self.finish(*was_ending or ["cancelled"])
        return Verdict("forced", "while it undoes" if was_ending else "")

    def pass_time(self, minutes):
        goal = self.minute + minutes
        while self.minute < goal:
            self.minute += 1
            rings = self.minute in self.alarms.values()
            for question in self.open:
                age = self.minute - question.opened_at
                question.escalated |= question.gate.escalates and age >= ESCALATE_AFTER
                if age == question.gate.timeout:
                    self._end(question, Saying("timeout"))
                    rings = True
            if rings:
                self.go_on()

    def go_on(self):
        if self.held or self.statuses:
            return
        registered = set(self.undos)
        try:
            Course(self, self.program).follow()
        except Waiting:
            return
        except Ended as ending:
            self.late = set(self.undos) - registered
            self.finish(*ending.args)
        else:
            self.finish("completed")

    def finish(self, *statuses):
        self.statuses, self.held = statuses, False
        for question in self.open:
            self._end(question, None)

    # What the program's course asks of it

    def ask(self, gate, item, program, in_child):
        name = f"{gate.name} {item}"
        if question := self.latest(name):
            return question
        question = self._open(Question(name, gate, program, gate.key(item), in_child))
        for person, saying in self.early.pop((question.key, in_child), ()):
            if not question.open:
                self.spare_keys.add(question.key)
            self._put(question, person, saying)
        return question

    def reopen(self, question):
        fresh = {"votes": {}, "outcome": None, "ended": 0, "escalated": False}
        self._open(replace(question, reopened=True, **fresh))

    def invite(self, gate, item, in_child):
        self.invitations.setdefault(f"{gate.name} {item}", (gate.key(item), in_child))

    def sleep(self, name):
        if self.minute < self.alarms.setdefault(name, self.minute + WAIT):
            raise Waiting

    def continue_from(self, place, program):
        self.continuations.setdefault(place, (program, self._ended))
        self.dropped |= {item for item, undo in self.undos.items() if undo.program == program}
        self.undos = {item: undo for item, undo in self.undos.items() if item not in self.dropped}

    def amounts_paid(self, item, before=None):
        """Each with the yes that it was paid under."""
        return {
            amount: payment.yes
            for (paid, amount), payment in self.payments.items()
            if paid == item and (before is None or payment.first_due < before.ended)
        }

    def pay(self, item, amount, yes, once_step, last_named):
        """Make it due, unless it has been. Returns the pause that stands in its way, if any."""
        payment = self.payments.get((item, amount))
        if payment is None:
            payment = self.payments[item, amount] = Payment(yes, self._ended)
        elif not (payment.doubt and payment.doubt.granted):
            return payment.doubt
        elif payment.doubt.outcome.decision == "resume":
            return None
        payment.doubt = None
        self.due.add((item, amount))
        if once_step in self.cut_off:
            self.cut_off.remove(once_step)
            self.excused.add((item, amount))
            payment.doubt = self._doubt(once_step, yes, last_named)
        return payment.doubt

    def ask_about_failure(self, item, step, people_of, retried_with):
        if item not in self.failures:
            if step in self.cut_off:
                raise Unspecified  # it never got as far as failing
            question = self._ask_about(name_of_doubt(step, failed=True), people_of)
            question.failed, question.retried_with = True, retried_with
            self.failures[item] = question
        return self.failures[item]

    def allow(self, item):
        """It may or may not be paid before the run ends."""
        if self.cut_off:
            raise Unspecified
        if not self.amounts_paid(item):
            self.due.add((item, None))
            self.excused.add((item, None))

    def _doubt(self, step, yes, last_named):
        lasts = _is_named_yes(last_named) and self.continued_since(last_named)
        if lasts and not _is_named_yes(yes):
            return self._ask_about(name_of_doubt(step), last_named)
        named = any(q.granted and q.gate.panel.approvers for q in self.questions)
        if named and not (yes and yes.gate.panel.approvers):
            raise Unspecified  # is it for the requester, or for those whom an earlier pause named?
        return self._ask_about(name_of_doubt(step), yes)

    def _ask_about(self, name, people_of):
        gate = Gate("doubt", people_of.gate.panel if people_of else Panel(), "constraints_conflict")
        question = Question(name, gate, "step", cut_off=True)
        question.after_escalation = bool(people_of and people_of.gate.escalates)
        question.inherited = bool(gate.panel.approvers) and self.continued_since(people_of)
        return self._open(question)

    def _retry(self, address, person, saying):
        meant = [question for question in self.open if question.retried_with == address.retries]
        verdicts = {question: self._put(question, person, saying) for question in meant}
        watched = self.questions[address.number]
        what = "an at-most-once step" if watched.failed else "any other pause"
        return verdicts.get(watched, refused(f"a retry leaves out {what}"))

    def _addressed(self, address):
        """A pause; or where to keep the answer; or why there is neither."""
        if address.number is not None:
            return self.questions[address.number]
        if address.name:
            return self.latest(address.name)
        if address.invitation:
            first = (q for q in self.questions if q.name == address.invitation)
            return next(first, None) or self.invitations[address.invitation]
        if address.key:
            named = [question for question in self.questions if question.key == address.key]
            if open := [question for question in named if question.open]:
                return open[0]
            if any(not question.in_child for question in named):
                return refused("its key has been decided")
            return address.key, False
        if self.held:
            raise Unspecified  # a hold is a pause too
        return self.open[0] if len(self.open) == 1 else refused("it names no one pause")

    def _put(self, question, person, saying):
        verdict, saying = rules.judge(question, person, saying, self.strict)
        if verdict.kind == "vote":
            question.votes = rules.standing_after(question, person, saying)
        elif verdict.kind == "decision":
            self._end(question, saying)
        return verdict

    def _open(self, question):
        question.opened_at = self.minute
        self.questions.append(question)
        return question

    def _end(self, question, outcome):
        question.outcome, question.ended = outcome, self._ended + 1

    @property
    def _ended(self):
        return sum(not question.open for question in self.questions)


def _is_named_yes(question):
    return bool(question) and question.is_named_approval and question.granted


def name_of_doubt(step, failed=False):
    name, branch = step
    where = "" if branch is None else f" in branch {branch}"
    return f"{'failure of' if failed else 'doubt about'} {name}{where}"
