"""A continued run that is loaded from the log still finds the pauses of its earlier parts."""

from contextlib import closing

import pytest

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.decide.answers import addressed
from tarry_store.address import open_database
from tarry_store.log import EventLog, chain
from tests.domain.desk import ANA, Desk

STREAM = "0" * 24


class StoredDesk(Desk):
    """Its run is loaded afresh after every command."""

    def __init__(self, log):
        self.log = log
        super().__init__()

    def record(self, *events, by=None):
        version, previous = (self.run.version, self.run.hash) if self.run else (0, "")
        records = [
            e.Record(STREAM, n, self.now, event, by and by.triple)
            for n, event in enumerate(events, version + 1)
        ]
        self.log.database.append(list(chain(records, previous)))
        self.run, _ = self.log.load(STREAM)


@pytest.fixture
def desk():
    with closing(open_database("memory:")) as database:
        yield StoredDesk(EventLog(database))


def a_round(desk):
    """A whole part with one pause. This gives its token, and the place for a link to it."""
    since, pause = desk.run.part_version, desk.ask(key="paid")
    desk.answer(pause, ANA)
    desk.do(c.Continue())
    return pause.token, since


@pytest.mark.parametrize("count", [3, 20], ids=["short", "long"])
def test_a_link_is_for_the_pause_of_its_own_part_though_later_ones_have_its_key(desk, count):
    rounds = [a_round(desk) for _ in range(count)]
    desk.ask(key="paid")
    for token, since in rounds[:3]:
        assert addressed(desk.run, None, "paid", since=since).token == token
