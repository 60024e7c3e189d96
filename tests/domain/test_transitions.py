import copy

import pytest

from tarry_domain import commands as c
from tarry_domain import errors
from tarry_domain import events as e
from tarry_domain.decide import decide
from tarry_domain.evolve import evolve
from tarry_domain.identity import LOCAL_ADMIN
from tarry_domain.status import ENDED, TRANSITIONS, Status
from tarry_domain.terms import Terms

FACTS = c.Facts(1000.0, LOCAL_ADMIN)


def after(*commands, run=None):
    for command in commands:
        untouched = copy.deepcopy(run)
        events = decide(run, command, FACTS)
        assert run == untouched, "decide changed its argument"
        for event in events:
            run = evolve(run, e.Record("0" * 24, run.version + 1 if run else 1, FACTS.now, event))
    return run


def start(**more):
    return c.Start(e.RunStarted("r", "p", "1", "function", LOCAL_ADMIN.triple, "seed", **more))


WAYS = {
    Status.QUEUED: [start(begin_at=2000.0)],
    Status.RUNNING: [start()],
    Status.PAUSED: [start(), c.Hold()],
    Status.PAUSED_CHECKPOINT: [start(), c.RequestPause("1", Terms(reason="await_input")), c.Park()],
    Status.COMPLETED: [start(), c.Complete()],
    Status.FAILED: [start(), c.Fail({})],
    Status.CANCELLED: [start(), c.Cancel()],
    Status.REJECTED: [start(), c.Fail({}, rejected=True)],
}


@pytest.mark.parametrize("status", Status)
def test_what_an_operator_may_do_in_each_status(status):
    def result(*commands):
        try:
            return after(*WAYS[status], *commands).status
        except errors.TarryError as error:
            return error.code

    assert result() == status
    holdable = status in ("queued", "running", "paused_checkpoint")
    assert result(c.Hold()) == ("paused" if holdable else "not_pausable")
    assert result(c.Release()) == ("running" if status == "paused" else "not_resumable")
    assert result(c.Cancel()) == ("run_ended" if status in ENDED - {"cancelled"} else "cancelled")
    if holdable:
        assert result(c.Hold(), c.Release(), c.Park()) == status


def test_every_status_can_be_reached_and_four_are_final():
    reached = {to for moves in TRANSITIONS.values() for to in moves.values()}
    assert reached == set(Status)
    assert {"completed", "failed", "cancelled", "rejected"} == ENDED


def test_a_step_result_that_arrives_twice_is_recorded_once():
    for report in (
        c.RecordStep("1", "pay", result=1),
        c.RecordStep("1", "pay", error={}, retry_in=1),
    ):
        assert decide(after(start(), report), report, FACTS) == []
