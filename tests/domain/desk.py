"""One run, driven by `decide` and `evolve` alone."""

from contextlib import contextmanager

import pytest

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.decide import decide
from tarry_domain.decide.clock import next_chore
from tarry_domain.evolve import evolve
from tarry_domain.identity import Identity
from tarry_domain.meaning import Reading
from tarry_domain.terms import Terms

ANA = Identity("acme", "ana", "web")
"""The owner of every run here."""
BO, CY, DI = (Identity("acme", name, "web", roles=["finance"]) for name in ("bo", "cy", "di"))
ROOT = Identity("acme", "root", "web", ["admin"])
FINANCE = ["role:finance"]
START = 1000.0


class Desk:
    def __init__(self, kind="function", **started):
        self.now, self.policy, self.facts, self.run = START, c.Policy(), {}, None
        self.do(c.Start(e.RunStarted("r", "p", "1", kind, ANA.triple, "seed", **started)))

    def do(self, command, by=None):
        events = decide(self.run, command, c.Facts(self.now, by, self.policy, **self.facts))
        self.record(*events, by=by)
        return events

    def record(self, *events, by=None):
        """With no checks, as an earlier release might have."""
        for event in events:
            version = self.run.version + 1 if self.run else 1
            record = e.Record("0" * 24, version, self.now, event, by and by.triple)
            self.run = evolve(self.run, record)

    def ask(self, reason="approval_required", entry=None, **terms):
        entry = entry or f"pause {len(self.run.pauses)}"
        return self.opened(self.do(c.RequestPause(entry, Terms(reason=reason, **terms))))

    def reads(self, pause, when=Reading.FIRST):
        """Have the program evidently read this pause's answer."""
        self.facts["reads"] = lambda asked: when if asked is pause else Reading.NEVER

    def hold(self, by=ANA):
        return self.opened(self.do(c.Hold(), by))

    def opened(self, events):
        return self.run.pauses[events[0].token]

    def answer(self, pause, by, decision="approve", payload=None, **more):
        return self.do(c.Answer(decision, payload, pause.token, **more), by)

    def wait(self, seconds=0):
        """Let time pass, and do all that the run is then owed."""
        self.now += seconds
        events = []
        for _ in range(20):
            if not (chore := next_chore(self.run, self.now, self.policy)):
                return events
            events += self.do(*chore)
        raise AssertionError(f"the chores never end: {chore}")


@contextmanager
def refused(error, saying, **details):
    """With exactly this class and these details, and a message that holds these words."""
    with pytest.raises(error) as raised:
        yield
    assert (type(raised.value), raised.value.details) == (error, details)
    assert saying in raised.value.message
