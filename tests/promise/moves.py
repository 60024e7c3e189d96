"""What happens next in a story. It is chosen by the oracle's state, so as to get somewhere."""

from dataclasses import dataclass, replace

from tests.promise import rules, sayings
from tests.promise.oracle import Address
from tests.promise.people import ADMIN, CAST, LISTED, REQUESTER, Person
from tests.promise.plots import Pick, keys_of, within
from tests.promise.routes import WIRES, Letter, Retry
from tests.promise.sayings import Means, Saying
from tests.promise.stage import Crash, refusal_of


@dataclass
class Start:
    def __str__(self):
        return "the run starts"

    def predict(self, oracle):
        pass

    def act(self, story):
        return story.start


@dataclass
class Answer:
    route: object
    letter: Letter
    is_repeat: bool = False

    def __str__(self):
        letter, again = self.letter, " once more" if self.is_repeat else ""
        where = letter.address.key or letter.address.invitation or "the only pause"
        if letter.address.number is not None or letter.address.name:
            where = letter.pause["name"]
        how = f"{self.route.name}, {letter.wire}"
        return f"{letter.person} sends {letter.saying} to {where}{again} ({how})"

    def predict(self, oracle):
        if self.is_repeat:
            return rules.Verdict("repeat")
        return oracle.answer(self.letter.address, self.letter.person, self.letter.saying)

    def act(self, story):
        return lambda: refusal_of(self.route.send(self.letter))


@dataclass
class Wait:
    minutes: int

    def __str__(self):
        return f"{self.minutes} minutes pass"

    def predict(self, oracle):
        oracle.pass_time(self.minutes)

    def act(self, story):
        return story.stage.passing(self.minutes)


@dataclass
class Steer:
    """Hold, release or cancel. None of them answers anything."""

    method: str
    id: str

    def __str__(self):
        return f"the requester calls {self.method}"

    def predict(self, oracle):
        oracle.held = "pause" in self.method
        if "cancel" in self.method:
            oracle.finish("cancelled")

    def act(self, story):
        which = {"ids": [story.run_id]} if "many" in self.method else {"id": story.run_id}
        return lambda: story.stage.call(REQUESTER, self.method, self.id, **which)


HOLDS = ("runs.pause", "runs.pause_many", "tasks/pause")
RELEASES = ("runs.resume", "runs.resume_many", "tasks/resume")
CANCELS = ("runs.cancel", "tasks/cancel")


@dataclass
class Force:
    person: Person
    id: str

    def __str__(self):
        return f"{self.person} cancels by force"

    def predict(self, oracle):
        return oracle.force(self.person)

    def act(self, story):
        how = {"id": story.run_id, "force": True}
        return lambda: refusal_of(story.stage.call(self.person, "runs.cancel", self.id, **how))


@dataclass
class Repair:
    def __str__(self):
        return "the mail server is back"

    def predict(self, oracle):
        oracle.mail_is_down = False

    def act(self, story):
        async def repair():
            story.ledger.mail_is_down = False

        return repair


@dataclass
class Demote:
    person: Person

    def __str__(self):
        return f"the list of people takes away the roles of {self.person}"

    def predict(self, oracle):
        oracle.demoted.add(self.person)

    def act(self, story):
        async def demote():
            story.office.demoted.add(self.person)

        return demote


class Chooser:
    def __init__(self, story):
        self._story, self._rng = story, story.rng
        self._ids = (f"request-{number}" for number in range(1_000_000))
        self.taken = []
        """The answers that were not refused, which people may well send again."""

    def move(self):
        """A move, or None if the one that was drawn cannot be made now."""
        oracle = self._story.oracle
        if oracle.jammed:
            return self._force()
        live, asks = not oracle.statuses, bool(oracle.open)
        failed = any(question.failed for question in oracle.open)
        left_behind = any(map(oracle.continued_since, oracle.questions))
        weights = {
            self._proper_answer: 10 * asks,
            self._any_answer: 7 * asks,
            self._dissent: 12 * any(map(_can_be_disputed, oracle.open)),
            self._chat_message: 12 * (asks and self._story.routes["chat"].in_use),
            self._message: 16 * (asks and self._story.has_office),
            self._demotion: 8 * (asks and self._story.has_office and not oracle.demoted),
            self._result: 14 * failed,
            self._retry: 10 if failed else 2 * (asks and bool(oracle.failures)),
            self._late_answer: 8 if left_behind else 1.5,
            self._early_answer: 0.5 if asks or not live else 6,
            self._repeat: (8 if left_behind else 2) * bool(self.taken),
            lambda: Wait(self._rng.choice((60, 120, 240))): (1.5 if asks else 4) * live,
            lambda: self._steer(RELEASES): 7 * oracle.held,
            lambda: self._steer(HOLDS): 0.8 * (live and not oracle.held),
            lambda: self._steer(CANCELS): (1.5 if oracle.undos else 0.1) * live,
            self._force: 3 * (live and bool(oracle.undos)),
            Repair: 3 * (oracle.mail_is_down and any(q.reopened for q in oracle.open)),
        }
        return self._rng.choices(list(weights), list(weights.values()))[0]()

    def crash(self, pays):
        if self._rng.random() > (0.35 if pays else 0.06):
            return None
        when = self._rng.choice(("before", "after", *["effect"] * pays))
        return (
            Crash(when) if when == "effect" else Crash(when, self._rng.choice((1, 1, 2, 2, 3, 4)))
        )

    def crash_at_firing(self):
        """A schedule takes four commits: it wakes, continues, starts its run, and notes that."""
        crash = Crash(self._rng.choice(("before", "after")), self._rng.choice((1, 2, 3, 3, 4, 4)))
        return crash if self._rng.random() < 0.8 else None

    def _steer(self, methods):
        return Steer(self._rng.choice(methods), next(self._ids))

    def _force(self):
        person = self._rng.choice((ADMIN, ADMIN, REQUESTER, REQUESTER, self._rng.choice(CAST)))
        return Force(person, next(self._ids))

    def _result(self):
        """For a failed step, and mostly from the requester, who has an approval to get round."""
        question = self._rng.choice([q for q in self._story.oracle.open if q.failed])
        person = REQUESTER if self._rng.random() < 0.4 else self._someone_for(question)
        overrides = (person == ADMIN or person.user == "eve") and self._rng.random() < 0.7
        saying = replace(sayings.result(self._rng), override=overrides)
        return self._by_some_route(question, person, saying)

    def _retry(self):
        question = self._rng.choice(self._story.oracle.open)
        person = self._someone_for(question)
        return self._by_some_route(question, person, Retry.saying_of(person), among=["retry"])

    def _someone_for(self, question):
        deciders = [person for person in CAST if rules.may_decide(question, person)]
        return self._rng.choice(self._rng.choice((deciders, deciders, CAST, [ADMIN])))

    def _proper_answer(self):
        """One of the right people says yes, and agrees with those before."""
        rng, question = self._rng, self._rng.choice(self._story.oracle.open)
        people = [p for p in CAST if rules.may_decide(question, p) and p.user not in question.votes]
        if question.votes:
            saying = sayings.echo(rng.choice(list(question.votes.values())))
        else:
            saying = self._yes(question.gate, question.cut_off)
        in_words = not (question.gate.form or question.cut_off)
        if in_words and (rng.random() < 0.3 or not question.is_approval):
            saying = sayings.text(rng, Means.YES if question.is_approval else Means.NOTE)
        return people and self._by_some_route(question, rng.choice(people), saying)

    def _any_answer(self):
        question = self._rng.choice(self._story.oracle.open)
        people = [person for person in CAST if rules.may_decide(question, person)]
        person = self._rng.choice(people if self._rng.random() < 0.7 else CAST)
        saying = self._anything(question.gate, person, question.cut_off)
        return self._by_some_route(question, person, saying)

    def _dissent(self):
        """A yes to something other than the standing votes are for, perhaps."""
        question = self._rng.choice([q for q in self._story.oracle.open if q.votes])
        person = self._rng.choice([p for p in CAST if rules.may_decide(question, p)])
        amend = self._story.new_names and self._rng.random() < 0.5
        saying = self._yes(question.gate, question.cut_off)
        if rules.amount_in(saying):
            saying = replace(saying, payload=saying.payload | {"amount": self._rng.choice((7, 8))})
        return self._by_some_route(question, person, replace(saying, amend=amend))

    def _chat_message(self):
        question = self._rng.choice(self._story.oracle.open)
        saying = sayings.text(self._rng, *[Means.YES] * 4, *sayings.TEXTS)
        return self._by_some_route(question, REQUESTER, saying, among=["chat"])

    def _message(self):
        """By mail or in Slack, and mostly from someone who was asked there."""
        rng, question = self._rng, self._rng.choice(self._story.oracle.open)
        asked = [person for person in LISTED if rules.may_decide(question, person)]
        demoted = [person for person in asked if person in self._story.oracle.demoted]
        person = rng.choice(rng.choices((LISTED, asked, demoted or asked), (1, 3, 4))[0])
        if rng.random() < 0.5:
            saying = self._yes(question.gate, question.cut_off)
            return self._by_some_route(question, person, saying, among=["mail"])
        saying = Saying("approve" if rng.random() < 0.9 else "reject")
        return self._by_some_route(question, person, saying, among=["slack"])

    def _demotion(self):
        question = self._rng.choice(self._story.oracle.open)
        roles = [name for name in question.gate.panel.approvers if name.startswith("role:")]
        holders = [p for p in LISTED if p.is_among(roles) and rules.may_decide(question, p)]
        return holders and Demote(self._rng.choice(holders))

    def _late_answer(self):
        oracle = self._story.oracle
        if ended := [question for question in oracle.questions if not question.open]:
            question = self._rng.choice([*filter(oracle.continued_since, ended)] or ended)
            people = [person for person in CAST if rules.may_decide(question, person)]
            saying = self._yes(question.gate, question.cut_off)
            return self._by_some_route(question, self._rng.choice(people), saying)
        return None

    def _early_answer(self):
        story, rng = self._story, self._rng
        if not (keys := list(keys_of(story.plot))):
            return None
        key, gate = rng.choice(keys[: rng.choice((1, len(keys)))])
        people = [p for p in CAST if p.is_among(gate.panel.approvers)] or [REQUESTER]
        person = rng.choice(people if rng.random() < 0.8 else CAST)
        saying = self._yes(gate) if rng.random() < 0.7 else self._anything(gate, person)
        route, address = story.routes["key"], Address(key=key)
        invited = [name for name in story.oracle.invitations if name.startswith(f"{gate.name} ")]
        if invited and person == REQUESTER and not saying.override and rng.random() < 0.6:
            route, address = story.routes["step's link"], Address(invitation=invited[-1])
        if saying.decision is None or saying.override or saying.is_error:
            return None
        return Answer(route, self._letter(person, saying, address, None))

    def _repeat(self):
        """Either a client's retry, or a second click, which is a request of its own."""
        oracle, recent = self._story.oracle, self.taken[-2:]
        vague = [it for it in self.taken if it.letter.address.number is None]
        earlier = self._rng.choice((oracle.place and vague) or recent)
        if earlier.route.knows_repeats or self._rng.random() < 0.4:
            return replace(earlier, is_repeat=True)
        return Answer(earlier.route, replace(earlier.letter, id=next(self._ids)))

    def _yes(self, gate, cut_off=False):
        rng = self._rng
        decision = rng.choice(("approve", "resume") if cut_off else ("approve",) * 3 + ("resume",))
        if gate.form == "list":
            parts = [part for part in within(self._story.plot) if isinstance(part, Pick)]
            items = next(part.items for part in parts if part.gate == gate)
            return sayings.selection(rng, decision, items)
        if gate.editable and rng.random() < 0.6:
            return sayings.edit(rng, decision)
        if gate.form:
            return sayings.amount(rng, decision, "comment" if gate.form == "schema" else "note")
        return rng.choice((Saying(decision), sayings.remark(rng, decision, Means.NOTE)))

    def _anything(self, gate, person, cut_off=False):
        rng, yes = self._rng, self._yes(gate, cut_off)
        choices = [
            yes,
            yes,
            Saying("reject"),
            sayings.text(rng),
            sayings.text(rng),
            sayings.remark(rng, "resume", Means.NO, Means.REFUSAL, Means.QUESTION),
            sayings.remark(rng, rng.choice(("approve", "resume", "reject"))),
            replace(yes, decision="approve", is_error=rng.random() < 0.6),
        ]
        saying = rng.choice(choices)
        overrides = saying.decision and (person == ADMIN or person.user == "eve")
        return replace(saying, override=bool(overrides) and rng.random() < 0.7)

    def _by_some_route(self, question, person, saying, among=None):
        story = self._story
        number = story.oracle.questions.index(question)
        if (pause := story.pauses.get(number)) is None:  # it was never open for long enough to see
            return None
        ways = [
            (route, address)
            for route in map(story.routes.get, among or story.routes)
            if (address := route.address(number, question, person, saying))
        ]
        if not ways:
            return None
        rare = ("step's link", "workflow cancel")
        if story.continues:  # these name no token, so only the run's memory tells a repeat
            rare += ("key", "only pause")
        route, address = self._rng.choices(ways, [4 if r.name in rare else 1 for r, _ in ways])[0]
        return Answer(route, self._letter(person, saying, address, pause))

    def _letter(self, person, saying, address, pause):
        return Letter(person, saying, address, pause, next(self._ids), self._rng.choice(WIRES))


def _can_be_disputed(question):
    return question.votes and (question.gate.form or question.gate.editable or question.cut_off)
