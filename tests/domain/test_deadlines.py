"""What happens to a pause with no caller."""

from hashlib import sha256

import pytest

from tarry_domain import commands as c
from tarry_domain import errors
from tarry_domain import events as e
from tests.domain.desk import ANA, BO, FINANCE, ROOT, START, Desk

FAILURE = {"code": "step_failed", "message": "the bank was away"}
RETRY = {"failure": FAILURE, "answeredBy": ["ana"]}


@pytest.fixture
def desk():
    return Desk()


def ending(pause, decision, how):
    message = f"the pause for approval_required {how}"
    error = {"message": message, "token": pause.token, "decision": decision}
    return e.RunRejected({"code": "constraints_conflict", **error})


def timed_out(pause):
    return e.PauseResumed(pause.token, "approval_required", "timeout")


def test_a_deadline_times_the_pause_out_and_rejects_the_run(desk):
    pause = desk.ask(timeout=60, on_reject="return")
    assert pause.next_due() == (START + 60, "expire")
    assert desk.wait(59) == desk.do(c.Tick()) == []
    assert desk.wait(1) == [timed_out(pause), ending(pause, "timeout", "timed out")]
    assert (pause.by, pause.next_due()) == (None, None)


def test_a_rejection_ends_the_run_and_names_who_gave_it(desk):
    pause = desk.ask(on_timeout="return")
    desk.answer(pause, ANA, "reject")
    assert desk.wait() == [ending(pause, "reject", "was rejected by ana")]


def test_a_rejection_that_nobody_signed_ends_the_run_too(desk):
    desk.answer(desk.ask(), None, "reject")
    assert desk.wait()[0].error["decision"] == "reject"


def test_a_deadline_of_zero_is_a_deadline(desk):
    desk.now = 0
    pause = desk.ask(timeout=0, on_timeout="return")
    with pytest.raises(errors.PauseExpired):
        desk.answer(pause, ANA)
    assert desk.wait() == [timed_out(pause)]


def test_a_person_may_call_time(desk):
    pause = desk.ask()
    desk.answer(pause, ANA, "timeout")
    assert desk.wait() == [ending(pause, "timeout", "timed out")]


@pytest.mark.parametrize("decision", ["reject", "timeout"])
def test_a_program_may_ask_to_get_a_no_back(desk, decision):
    desk.answer(desk.ask(**{f"on_{decision}": "return"}), ANA, decision)
    assert (desk.wait(), desk.run.status) == ([], "running")


def test_a_rejection_during_a_hold_takes_effect_on_release(desk):
    pause = desk.ask()
    desk.hold()
    desk.answer(pause, ANA, "reject")
    assert desk.wait() == []
    desk.do(c.Release(), ANA)
    assert desk.wait() == [ending(pause, "reject", "was rejected by ana")]


def test_a_retry_that_never_comes_fails_the_run_with_what_went_wrong(desk):
    pause = desk.ask(kind="block", scope=RETRY, timeout=60)
    assert desk.wait(60)[-1] == e.RunFailed({**FAILURE, "token": pause.token})


def test_a_retry_that_is_refused_rejects_the_run(desk):
    pause = desk.ask(kind="block", scope=RETRY)
    desk.answer(pause, ANA, "reject")
    assert desk.wait() == [ending(pause, "reject", "was rejected by ana")]


def test_reminders_count_from_the_last_one(desk):
    pause = desk.ask(remind_every=10)
    assert (pause.reminded_at, pause.next_due()) == (None, (START + 10, "remind"))
    assert desk.wait(35) == [e.PauseReminded(pause.token)]
    assert pause.next_due() == (START + 45, "remind")


def test_nobody_is_reminded_of_a_pause_that_expired_during_an_outage(desk):
    pause = desk.ask(remind_every=10, timeout=60, on_timeout="return")
    assert desk.wait(10) == [e.PauseReminded(pause.token)]
    assert desk.wait(600) == [timed_out(pause)]


@pytest.mark.parametrize("after", [0, 60])
def test_an_escalation_lets_more_people_decide_from_then_on(desk, after):
    pause = desk.ask(escalate_after=after, escalate_to=FINANCE)
    assert pause.escalated is False
    assert pause.next_due() == (START + after, "escalate")
    with pytest.raises(errors.ScopeMismatch):
        desk.answer(pause, BO)
    assert desk.wait(after) == [e.PauseEscalated(pause.token)]
    assert pause.next_due() is None
    assert desk.answer(pause, BO)


@pytest.mark.parametrize("other_timer", [False, True])
def test_a_maximum_park_time_reaches_pauses_from_before_it_was_set(desk, other_timer):
    oldest = desk.ask(on_timeout="return")
    desk.now += 1
    desk.ask(on_timeout="return", timeout=600 if other_timer else None)
    desk.policy = c.Policy(max_park=60.25)
    assert desk.wait(59.125) == []
    assert desk.wait(0.125) == [timed_out(oldest)]
    assert (len(desk.wait(1)), desk.wait(1)) == (1, [])


def test_the_maximum_park_time_is_kept_to_the_microsecond_as_deadlines_are(desk):
    pause = desk.ask(on_timeout="return")
    desk.policy = c.Policy(max_park=1.0000004)
    assert desk.wait(1) == [timed_out(pause)]


def test_the_hold_of_a_schedule_outlasts_the_maximum_park_time():
    desk = Desk("schedule")
    desk.hold()
    desk.policy = c.Policy(max_park=60)
    assert desk.wait(61) == []


def test_a_scheduled_hold_is_placed_as_whoever_scheduled_it(desk):
    desk.do(c.Hold("for the audit", "step", after=60), ROOT)
    assert desk.wait(59) == []
    withdrawn, asked, held = desk.wait(1)
    assert withdrawn == e.HoldScheduled(None)
    assert held == e.RunPaused(asked.token, "for the audit", "step")
    assert desk.run.pauses[asked.token].identity == ROOT.triple


def test_a_scheduled_hold_does_not_double_one_in_force(desk):
    desk.do(c.Hold(after=60), ROOT)
    desk.hold()
    assert desk.wait(60) == [e.HoldScheduled(None)]


def test_a_deadline_is_not_put_down_to_whoever_scheduled_a_hold(desk):
    desk.do(c.Hold(after=600), ROOT)
    pause = desk.ask(timeout=60, on_timeout="return")
    assert (desk.wait(60), pause.by) == ([timed_out(pause)], None)


def test_the_clock_also_begins_runs_ends_sleeps_and_keeps_time_limits():
    desk = Desk(begin_at=START + 5, time_limit=60)
    assert desk.wait(5) == [e.RunBegan()]
    desk.do(c.Sleep("nap", 10))
    assert desk.wait(10) == [e.SleepEnded("nap")]
    message = "the run used up its time limit of 60 seconds"
    assert desk.wait(50) == [e.RunFailed({"code": "time_limit", "message": message})]


def test_a_large_payload_is_known_by_its_hash(desk):
    desk.policy = c.Policy(inline_bytes=6)
    assert desk.ask(payload="abc").artifact is None
    assert desk.ask(payload="abcd").artifact.artifact_id == sha256(b'"abcd"').hexdigest()
