from dataclasses import replace

import pytest

from tarry_domain import commands as c
from tarry_domain import errors
from tarry_domain import events as e
from tarry_domain.decide.answers import addressed
from tests.domain.desk import ANA, BO, CY, FINANCE, ROOT, START, Desk, refused

CENTS = {"type": "object", "required": ["cents"]}


@pytest.fixture
def desk():
    return Desk()


def by_key(desk, by, decision="approve", payload=None, key="paid", **more):
    return desk.do(c.Answer(decision, payload, key=key, **more), by)


def test_an_answer_is_recorded_whole_with_who_gave_it_and_when(desk):
    pause = desk.ask()
    assert (pause.state, pause.granted, pause.ends_run) == ("paused", False, False)
    assert (pause.ended_at, pause.answer, pause.by, pause.place) == (None, None, None, None)
    desk.now += 5
    events = desk.answer(pause, ANA, "approve", "thanks", via="link")
    assert events == [
        e.PauseResumed(pause.token, "approval_required", "approve", "thanks", via="link")
    ]
    assert (pause.state, pause.by, pause.ended_at) == ("resumed", ANA.triple, START + 5)
    assert (pause.granted, pause.answered_by) == (True, ["ana"])


def test_a_refused_answer_leaves_the_pause_open(desk):
    pause = desk.ask()
    with pytest.raises(errors.InvalidDecision):
        desk.answer(pause, ANA, "yes")
    with pytest.raises(errors.ScopeMismatch):
        desk.answer(pause, BO)
    with pytest.raises(errors.UnclearAnswer):
        desk.answer(pause, ANA, "resume", "no")
    desk.policy = c.Policy(strict=True)
    with pytest.raises(errors.UnclearAnswer):
        desk.answer(pause, ANA, "resume")
    assert pause.state == "paused"


def test_the_program_says_whether_it_reads_a_payload_and_can_use_it(desk):
    pause, vetted = desk.ask(), []
    desk.reads(pause)
    desk.facts["vet"] = lambda *given: vetted.append(given)
    desk.answer(pause, ANA, "resume", False)
    assert vetted == [(pause, c.Answer("resume", False, pause.token))]


def test_a_pause_is_decided_once(desk):
    pause = desk.ask(approvers=FINANCE)
    desk.answer(pause, BO, "reject")
    assert not pause.granted
    with refused(errors.AlreadyResumed, "reject, by bo", decision="reject", by=BO.triple):
        desk.answer(pause, CY)


def test_a_closed_pause_takes_no_answer(desk):
    pause = desk.ask()
    desk.do(c.Cancel(), ANA)
    assert (pause.state, pause.ended_at) == ("closed", START)
    with refused(errors.NotResumable, "no longer waits", state="closed"):
        desk.answer(pause, ANA)


def test_an_answer_at_the_deadline_is_late_though_no_sweeper_has_come(desk):
    early, late = desk.ask(timeout=60), desk.ask(timeout=60)
    desk.now += 59.9
    desk.answer(early, ANA)
    desk.now = START + 60
    with refused(errors.PauseExpired, "deadline", decision="timeout"):
        desk.answer(late, ANA)


def test_a_pause_that_timed_out_stays_so_if_the_clock_goes_back(desk):
    pause = desk.ask(timeout=60, on_timeout="return")
    desk.wait(60)
    desk.now = START
    with refused(errors.PauseExpired, "deadline", decision="timeout"):
        desk.answer(pause, ANA)


def test_a_yes_must_meet_the_schema_and_a_no_need_not(desk):
    pause = desk.ask(schema=CENTS)
    for yes in ("approve", "resume"):
        with refused(errors.InvalidAnswer, "cents", field="payload.cents"):
            desk.answer(pause, ANA, yes, {})
    assert desk.answer(pause, ANA, "approve", {"cents": 5})
    assert desk.answer(desk.ask(schema=CENTS), ANA, "reject")


def test_even_the_schema_that_admits_nothing_is_applied(desk):
    with pytest.raises(errors.InvalidAnswer):
        desk.answer(desk.ask(schema=False), ANA)


def test_only_the_failure_of_a_call_skips_the_schema(desk):
    call = desk.ask("external_event", schema=CENTS, call={})
    with pytest.raises(errors.InvalidAnswer):
        desk.answer(call, ANA, "resume", "it broke")
    assert desk.answer(call, ANA, "resume", "it broke", is_error=True)[0].is_error
    with pytest.raises(errors.InvalidAnswer):
        desk.answer(desk.ask("external_event", schema=CENTS), ANA, "resume", "x", is_error=True)


def test_an_error_goes_on_record_as_a_no_to_a_function(desk):
    events = desk.answer(desk.ask(on_reject="return"), ANA, is_error=True)
    assert events[0].decision == "reject"


def test_answering_a_hold_lifts_it(desk):
    hold = desk.hold()
    assert desk.answer(hold, ANA, "resume")[1:] == [e.RunResumed(hold.token)]


def test_with_no_name_an_answer_means_the_only_open_pause_and_never_a_hold(desk):
    desk.hold()
    with refused(errors.NotResumable, "no open pause", status="paused"):
        by_key(desk, ANA, key=None)
    first, second = desk.ask(key="first"), desk.ask(key="second")
    with refused(errors.AmbiguousPause, "name one", tokens=[first.token, second.token]):
        by_key(desk, ANA, key=None)
    assert by_key(desk, ANA, key="second")[0].token == second.token
    assert by_key(desk, ANA, key=None, since=0)[0].token == first.token


def test_an_empty_token_does_not_mean_the_only_open_pause(desk):
    desk.ask()
    with pytest.raises(errors.PauseNotFound):
        addressed(desk.run, "", None)


def test_the_hold_of_a_schedule_can_be_lifted_but_no_answer_ends_it():
    desk = Desk("schedule")
    hold = desk.hold()
    for decision in ("reject", "timeout"):
        with refused(errors.InvalidRequest, "a schedule does not end", field="id"):
            desk.answer(hold, ANA, decision)
    assert desk.answer(hold, ANA, "resume")[-1] == e.RunResumed(hold.token)


def test_the_open_pause_of_a_descendant_counts(desk):
    below = Desk().ask(key="paid")
    assert addressed(desk.run, None, "paid", [below]) is below


def test_a_repeated_callback_loses_to_the_latest_round(desk):
    for decision in ("resume", "resume", "approve"):
        desk.ask(key="paid")
        by_key(desk, ANA, decision)
    with refused(errors.AlreadyResumed, "already", decision="approve", by=ANA.triple):
        by_key(desk, ANA)


def test_a_link_is_for_one_pause_though_a_later_one_has_its_key(desk):
    first = desk.ask(key="paid")
    by_key(desk, ANA, since=0)
    second = desk.ask(key="paid")
    with pytest.raises(errors.AlreadyResumed):
        by_key(desk, ANA, since=0)
    assert [desk.run.pause_with("paid", since) for since in (0, 1)] == [first, second]
    assert by_key(desk, ANA, since=1)[0].token == second.token
    assert by_key(desk, ANA, since=2) == [e.AnswerKept("paid", "approve", since=2)]
    assert desk.wait() == []
    third = desk.ask(key="paid")
    desk.wait()
    assert third.granted


def test_a_link_does_not_choose_between_two_open_pauses_with_its_key(desk):
    desk.ask(key="paid"), desk.ask(key="paid")
    with pytest.raises(errors.AmbiguousPause):
        by_key(desk, ANA, since=0)


def test_an_early_answer_is_kept_and_given_when_its_pause_opens(desk):
    kept = by_key(desk, BO, "resume", "it broke", is_error=True)
    assert kept == [e.AnswerKept("paid", "resume", "it broke", True, roles=("finance",))]
    desk.ask(key="other")
    assert desk.wait() == []
    pause = desk.ask("external_event", key="paid", approvers=FINANCE)
    assert desk.wait() == [
        e.AnswerTaken("paid"),
        e.PauseResumed(pause.token, "external_event", "resume", "it broke", True, via="early"),
    ]
    assert pause.by == BO.triple


def test_an_early_answer_meets_the_same_checks_and_gains_no_rights(desk):
    by_key(desk, BO)
    pause = desk.ask(key="paid")
    (taken,) = desk.wait()
    assert (taken.key, taken.refused["code"], pause.state) == ("paid", "scope_mismatch", "paused")
    assert "override" not in taken.refused["message"]


def test_an_early_override_needs_an_admin(desk):
    with refused(errors.ScopeMismatch, "only an admin"):
        by_key(desk, ANA, override=True)
    by_key(desk, ROOT, override=True)
    pause = desk.ask(key="paid")
    desk.wait()
    assert pause.answer.override is True


def test_an_early_answer_may_amend(desk):
    by_key(desk, BO, payload={"cents": 5})
    by_key(desk, CY, payload={"cents": 6}, amend=True)
    pause = desk.ask(key="paid", approvers=FINANCE, quorum=2, schema=CENTS)
    desk.wait()
    assert [vote["payload"] for vote in pause.votes] == [{"cents": 6}]


def test_a_spare_early_answer_does_not_decide_the_next_round(desk):
    by_key(desk, BO), by_key(desk, CY)
    desk.ask(key="paid", approvers=FINANCE)
    desk.do(c.TakeAnswer("paid"), BO)
    second = desk.ask(key="paid", approvers=FINANCE)
    (taken,) = desk.wait()
    assert (taken.refused["code"], second.state) == ("already_resumed", "paused")


def test_one_early_answer_is_kept_for_each_person_and_key(desk):
    by_key(desk, ANA, "reject")
    phone = replace(ANA, session="phone")
    with refused(errors.AlreadyResumed, "kept already", decision="reject", by=phone.triple):
        by_key(desk, phone)


def test_a_run_keeps_a_hundred_early_answers_of_one_person(desk):
    for number in range(100):
        by_key(desk, ANA, key=str(number))
    with refused(errors.Overloaded, "at most 100"):
        by_key(desk, ANA)
    assert by_key(desk, BO)


def test_a_run_that_has_ended_keeps_no_answer(desk):
    desk.do(c.Complete())
    with pytest.raises(errors.RunEnded):
        by_key(desk, ANA)
