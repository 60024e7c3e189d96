"""One seed's story: make each move on the oracle and on the node, and stop where they differ."""

import asyncio
import pickle
import random
import re
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from itertools import chain, islice

from tests.promise import findings, routes
from tests.promise.chat import Chat
from tests.promise.ledger import SECRET, Ledger
from tests.promise.messages import MailedLink, Office, SlackClick
from tests.promise.moves import Answer, Chooser, Start
from tests.promise.oracle import Oracle, name_of_doubt
from tests.promise.people import CAST, REQUESTER
from tests.promise.plots import Plotter, Program, Triage, continues, outline, within
from tests.promise.programs import application, schedule
from tests.promise.rules import Unspecified, may_decide
from tests.promise.sayings import SELF_SERVICE, WAIVED
from tests.promise.stage import ENCRYPTION_KEY, Power, Stage

ROUTES = (
    routes.Token,
    routes.Many,
    routes.Retry,
    routes.Key,
    routes.OnlyPause,
    routes.Waiting,
    routes.Link,
    routes.StepLink,
    routes.Tasks,
    routes.A2A,
    routes.WorkflowResume,
    routes.WorkflowCancel,
    Chat,
    MailedLink,
    SlackClick,
)
_MOVES, _DRAWS, _CRASHES = 16, 500, 3
_OFFICE_EVERY = 13
"""One story in so many has mail and Slack, which make it several times as slow."""
_ENCRYPTED_EVERY, _SCHEDULED_EVERY, _FIRES_AFTER_SECONDS = 5, 11, 30
_WAITS_EVERY = 3
_AT_ONCE, _PATIENCE_SECONDS = 8, 60


class Story:
    def __init__(self, seed, first_release=False, framework=None):
        """With `first_release`, it uses no name that was added later. The rules stay the same."""
        self.seed, self.new_names = seed, not first_release
        self.rng = rng = random.Random(seed)
        plotter, self._framework = Plotter(rng, first_release), framework
        self.plot = plotter.adopted(framework) if framework else plotter.program()
        strict = self.new_names and rng.random() < 0.3
        self.oracle = Oracle(self.plot, strict, mail_is_down=rng.random() < 0.7)
        self.continues = continues(self.plot)
        self.has_office = self.new_names and seed % _OFFICE_EVERY == 0
        self.office, self._mailed = None, defaultdict(set)
        self.routes = {route.name: route(self) for route in ROUTES}
        self.pauses = {}
        """What the node showed of each of the oracle's questions, by their number."""
        self.findings, self.reached = [], Counter()
        self._by_chat = self.plot.kind == "agent" and rng.random() < 0.6
        self._words = "Pay the bills" if self.plot.kind == "agent" else None
        self.is_encrypted = self.new_names and seed % _ENCRYPTED_EVERY == 1
        self.is_scheduled = self.new_names and seed % _SCHEDULED_EVERY == 1 and not self._by_chat
        self.trace = [
            f"strict={strict}, mail_is_down={self.oracle.mail_is_down}, "
            f"encrypted={self.is_encrypted}, scheduled={self.is_scheduled}",
            *outline(self.plot),
        ]
        self._chooser, self._crashes, self._parted = Chooser(self), 0, False

    def __str__(self):
        found = [f"FOUND {kind}: {detail}" for kind, detail in self.findings]
        flag = "" if self.new_names else " --first-release"
        flag += f" --framework {self._framework}" if self._framework else ""
        return "\n  ".join(
            [f"python -m tests.promise --seed {self.seed}{flag}", *self.trace, *found]
        )

    async def tell(self):
        power = Power()
        self.ledger = Ledger(power, self.oracle.mail_is_down)
        app = application(self.plot, self.ledger)
        now = int(time.time())
        self._fires_at = now + _FIRES_AFTER_SECONDS
        if self.is_scheduled:
            schedule(app, self.plot, self._words, self._fires_at)
        async with AsyncExitStack() as stack:
            if self.has_office:
                self.office = await stack.enter_async_context(Office.open())
                app.people(self.office.people)
            settings = self.office.settings if self.office else {}
            if self.is_encrypted:
                settings = settings | {"encryption_key": ENCRYPTION_KEY}
            stage = Stage.open(app, power, self.oracle.strict, settings, now)
            self.stage = await stack.enter_async_context(stage)
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    for move, rehearsal in self._moves():
                        await self._make(move, rehearsal)
            except Unspecified:  # only a crash can lead here unforeseen
                self.trace.append("the rules do not say what comes next")
            except Exception as error:
                self.findings.append((f"the story broke off with {type(error).__name__}", error))
            if self.is_encrypted:
                self.findings += findings.in_the_store(self.oracle, self.stage.stored())
        self._note_what_was_reached()
        return self

    async def start(self):
        if self._by_chat:
            self.run_id = await self.routes["chat"].begin()
        elif self.is_scheduled:
            await self.stage.advance_to(self._fires_at)
        else:
            self.run_id = "run"
            params = {"program": self.plot.name, "id": "run", "input": self._words}
            wait = routes.WAIT if self.new_names and self.seed % _WAITS_EVERY == 0 else None
            await self.stage.call(REQUESTER, "runs.start", **params, wait=wait)

    def _moves(self):
        """Each with the oracle as it would leave it. The last may come after the run's end."""
        drawn = chain([Start()], (self._chooser.move() for _ in range(_DRAWS)))
        rehearsed = ((move, after) for move in drawn if move and (after := self._rehearse(move)))
        for move, rehearsal in islice(rehearsed, _MOVES):
            was_over = self.oracle.statuses and not self.oracle.jammed
            yield move, rehearsal
            if was_over or self._parted:
                return

    def _rehearse(self, move):
        """Try it on a copy of the oracle, so as to leave it out if the rules do not cover it."""
        copy = pickle.loads(pickle.dumps(self.oracle))  # much quicker than deepcopy
        try:
            _predict(move, copy)
        except Unspecified:
            return None
        return copy

    async def _make(self, move, rehearsal):
        crash = self._chooser.crash(bool(rehearsal.due)) if self._crashes < _CRASHES else None
        if fires := self.is_scheduled and isinstance(move, Start):
            crash = self._chooser.crash_at_firing()
        earlier = list(self.ledger.entries)
        self.trace.append(str(move))
        reply, crashed = await self.stage.play(move.act(self), crash)
        self.reached["a crash at a firing"] += fires and crashed
        if self.is_scheduled and not await self._check_firing():
            self.trace += [f"    {crash}"] if crashed else []
            return
        run = await self.stage.call(REQUESTER, "runs.get", id=self.run_id)
        shown = [await self._named(p) for p in run["pauses"] if p["kind"] != "operator"]
        seen = {pause["token"] for pause in self.pauses.values()}
        fresh = [pause for pause in shown if pause["token"] not in seen]

        oracle = self.oracle
        oracle.cut_off = [
            pause["step"] for pause in fresh if crashed and "step" in pause and not pause["scope"]
        ]
        self._left_behind = set(filter(oracle.continued_since, oracle.questions))
        verdict = _predict(move, oracle)
        for number, question in enumerate(oracle.questions):
            pause = next((pause for pause in fresh if pause["name"] == question.name), None)
            if pause and question.open:
                self.pauses.setdefault(number, pause)

        new = self.ledger.entries[len(earlier) :]
        self._record(move, verdict, reply, crashed and crash, new, run, shown)
        found = [*self._check_reply(move, verdict, reply, crashed)] if verdict else []
        found += findings.in_the_ledger(oracle, earlier, new, crashed)
        found += findings.in_the_undos(oracle, self.ledger.given_back, self._crashes)
        found = found or [*findings.in_the_run(oracle, run, shown, self.pauses)]
        self.findings, self._parted = self.findings + found, bool(found)
        if not found:
            await self._check_links(fresh)
        if self.office and not found:
            await self._check_mail(fresh)

    async def _check_firing(self):
        """After every move, since any restart might fire it again. Whether it started one run."""
        listed = await self.stage.call(REQUESTER, "runs.list", program=self.plot.name)
        started = [run["id"] for run in listed["runs"]]
        if found := [*findings.in_the_firing(started)]:
            self.findings, self._parted = self.findings + found, True
        else:
            self.run_id = started[0]
        return not found

    def _check_reply(self, move, verdict, code, crashed):
        if not isinstance(move, Answer):
            yield from findings.in_the_reply(verdict, code, exact_codes=self.new_names)
            return
        chat = self.routes["chat"]
        # Chat has no idempotency key, so a yes that is said again may be taken for a retry.
        says_again = move.route is chat and (crashed or verdict.rule == "they have voted already")
        if move.route is chat and chat.strayed:
            yield "a chat message reached another run, or started one", move.letter.saying
        elif not says_again:
            yield from findings.in_the_reply(verdict, code, exact_codes=self.new_names)
        if verdict.kind not in ("refused", "repeat") and move.route.can_be_repeated:
            self._chooser.taken.append(move)

    async def _check_links(self, fresh):
        """A reopened pause knows why, and must not tell whoever holds a link."""
        for number, question in enumerate(self.oracle.questions):
            if (
                question.open
                and (question.reopened or question.failed)
                and self.pauses[number] in fresh
            ):
                holder = next(person for person in CAST if may_decide(question, person))
                token = self.pauses[number]["token"]
                made = await self.stage.call(holder, "pause.link", token=token)
                if SECRET in str(await self.stage.call(holder, "links.get", link=made["link"])):
                    self.findings.append(("a link shows a step's exception", question.name))

    async def _check_mail(self, fresh):
        await self.stage.deliver()
        for number, pause in self.pauses.items():
            if (question := self.oracle.questions[number]).open:
                mailed, earlier = set(self.office.links(pause["token"])), self._mailed[number]
                is_new, self._mailed[number] = pause in fresh, mailed
                self.findings += findings.in_the_mail(
                    self.oracle, question, is_new, mailed, earlier
                )

    async def _named(self, pause):
        """With the name that the oracle knows it by, which the programs put into what they ask."""
        if pause["reason"] != "constraints_conflict":
            asked = pause["call"]["input"]["question"] if pause["call"] else pause["payload"]
            return {**pause, "name": asked}
        # Only the log says which of a parallel's branches a cut-off step is in.
        history = await self.stage.call(
            REQUESTER, "runs.history", id=pause["run_id"], page_size=200
        )
        asked = next(
            e["data"] for e in history["events"] if e["data"].get("token") == pause["token"]
        )
        branch = re.search(r"₍(\d+)₎", asked["entry"])
        step = (pause["payload"]["step"], int(branch[1]) if branch else None)
        return {**pause, "name": name_of_doubt(step, bool(pause["scope"])), "step": step}

    def _record(self, move, verdict, reply, crash, new, run, shown):
        if crash:
            self._crashes += 1
            self.trace.append(f"    {crash}")
            self.reached[f"crash: {crash.when}"] += 1
        if verdict:
            self.trace.append(f"    expected {verdict}; got {reply or 'no error'}")
            self.reached[f"verdict: {verdict}"] += 1
        if isinstance(move, Answer):
            self.reached[f"route: {move.route.name}"] += 1
            self.reached.update({f"{move.route.name}: {it}" for it in (verdict.kind, verdict)})
            self._note_answer_to_earlier_part(move)
        self.reached[f"move: {getattr(move, 'method', type(move).__name__)}"] += 1
        self.trace += [f"    PAID {entry.item}, amount {entry.amount}" for entry in new]
        self.trace.append(f"    {run['status']} {[pause['name'] for pause in shown]}")

    def _note_answer_to_earlier_part(self, move):
        address, questions = move.letter.address, self.oracle.questions
        if address.number is not None:
            how, meant = "token", [questions[address.number]]
        elif address.invitation:
            how, meant = "step's link", [q for q in questions if q.name == address.invitation]
        else:
            how, meant = "key", [q for q in questions if address.key and q.key == address.key]
        if self._left_behind.intersection(meant):
            self.reached[f"earlier part: {'repeat' if move.is_repeat else how}"] += 1

    def _note_continuations(self):
        oracle = self.oracle
        for program, _ in oracle.continuations.values():
            self.reached[f"continued: {'a root' if program == self.plot.name else 'a child'}"] += 1
        if oracle.dropped and oracle.statuses not in ((), ("completed",)):
            self.reached["continued: past an undo, to a bad end"] += 1
        for question in oracle.questions:
            if question.cut_off and question.inherited:
                self.reached[
                    f"continued: to a {'failed' if question.failed else 'cut-off'} step"
                ] += 1

    def _note_what_was_reached(self):
        oracle = self.oracle
        self._note_continuations()
        self.reached["paid: encrypted"] += self.is_encrypted and bool(self.ledger.entries)
        self.reached["paid: by a schedule"] += self.is_scheduled and bool(self.ledger.entries)
        self.reached.update(f"end: {status}" for status in oracle.statuses)
        for question in oracle.questions:
            kind = "reopened" if question.reopened else question.program
            outcome = question.outcome.decision if question.outcome else "unanswered"
            self.reached[f"{kind} pause{' in a child' * question.in_child}: {outcome}"] += 1
            if outcome == "timeout":
                self.reached["a deadline"] += 1
        if any(
            amount and it.yes.gate.editable for (_, amount), it in oracle.payments.items() if it.yes
        ):
            self.reached["paid: as edited"] += 1
        if any(payment.yes and payment.yes.in_child for payment in oracle.payments.values()):
            self.reached["paid: in a child"] += 1
        self.reached["spared by force"] += len(oracle.spared)
        self.reached.update(
            f"failed step: {q.outcome.decision}" for q in oracle.questions if q.failed and q.outcome
        )
        self.reached = +self.reached
        for part in within(self.plot):
            items = getattr(part, "items", None) or [getattr(part, "item", None)]
            if any(entry.item in items for entry in self.ledger.entries):
                self.reached[f"paid: {type(part).__name__}"] += 1
            if isinstance(part, Triage) and part.item in oracle.failures:
                self._note_triage(oracle.failures[part.item])
            if isinstance(part, Program):
                self._note_trouble_in(part)

    def _note_triage(self, question):
        if (said := question.outcome) and said.payload in (WAIVED, SELF_SERVICE):
            who = "its approvers" if question.gate.panel.approvers else "the requester"
            self.reached[f"triage: by {'an admin' if said.override else who}"] += 1
            self.reached[f"triage: {said.payload}"] += 1

    def _note_trouble_in(self, program):
        items = {item for part in program.parts for item in getattr(part, "items", ())}
        if not items.isdisjoint(self.oracle.failures):
            self.reached[f"failed step: in a {program.kind}"] += 1
        if not items.isdisjoint(dict(self.ledger.given_back)):
            self.reached[f"undone: in a {program.kind}"] += 1


async def tell(seeds, first_release=False, framework=None):
    """The stories, a few at a time: much of one is spent waiting for its node's threads."""
    for start in range(0, len(seeds), _AT_ONCE):
        batch = [Story(seed, first_release, framework) for seed in seeds[start : start + _AT_ONCE]]
        for story in await asyncio.gather(*(story.tell() for story in batch)):
            yield story


def _predict(move, oracle):
    oracle.due, oracle.excused = set(), set()
    verdict = move.predict(oracle)
    oracle.go_on()
    return verdict
