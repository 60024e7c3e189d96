"""The question about an at-most-once step that was cut off."""

from dataclasses import replace

import pytest

from tarry_domain import commands as c
from tarry_domain import errors
from tarry_domain import events as e
from tests.domain.desk import ANA, BO, CY, FINANCE, ROOT, Desk, refused

PAY = c.BeginStep("pay", "transfer", "mark")
TWO_OTHERS = {"approvers": FINANCE, "quorum": 2, "exclude_requester": True}
OWNER = ([], 1, False)


def cut_off(desk, step=PAY):
    desk.do(step)
    return desk.opened(desk.do(step))


def approved(desk=None, **terms):
    desk = desk or Desk()
    pause = desk.ask(**terms)
    for by in (BO, CY)[: pause.asked.quorum] if pause.approvers else [ANA]:
        desk.answer(pause, by)
    return desk


def people(pause):
    return pause.approvers, pause.asked.quorum, pause.asked.exclude_requester


def test_the_question_names_the_step_and_the_three_choices():
    asked = cut_off(Desk()).asked
    assert (asked.reason, asked.kind, asked.entry) == ("constraints_conflict", "step", "pay")
    assert asked.payload["step"] == "transfer"
    assert "Step transfer" in asked.payload["message"]
    assert list(asked.payload["choices"]) == ["approve", "resume", "reject"]


def test_approve_runs_it_again():
    desk = Desk()
    assert len(desk.answer(cut_off(desk), ANA)) == 1
    assert desk.do(PAY) == [e.StepStarted("pay", "transfer", "mark")]


def test_resume_gives_its_result_or_its_failure():
    desk = Desk()
    assert desk.answer(cut_off(desk), ANA, "resume", 7)[1:] == [
        e.StepCompleted("pay", "transfer", "mark", 7, typed=None)
    ]
    desk = Desk()
    assert desk.answer(cut_off(desk), ANA, "resume", "bounced", is_error=True)[1:] == [
        e.StepFailed("pay", "transfer", {"type": "Exception", "message": "bounced"}, "mark")
    ]


def test_it_is_for_the_people_of_the_approval_that_the_step_began_under():
    desk = approved(**TWO_OTHERS)
    desk.do(PAY)
    approved(desk, approvers=["user:bo"])
    assert people(desk.opened(desk.do(PAY))) == (FINANCE, 2, True)


def test_it_is_the_owners_if_that_approval_was():
    desk = approved(approved(), reason="await_input", approvers=FINANCE)
    assert people(cut_off(desk)) == OWNER


def test_an_approval_that_names_people_comes_before_the_requesters_own():
    assert people(cut_off(approved(approved(**TWO_OTHERS)))) == (FINANCE, 2, True)
    top, child = approved(**TWO_OTHERS), approved(Desk(parent_entry="a"))
    top.do(c.StartChild("a", "p"))
    child.facts = {"ancestors": lambda: [top.run]}
    assert people(cut_off(child)) == (FINANCE, 2, True)


def test_an_escalated_approval_passes_on_its_requester_only_if_they_could_decide():
    for named, expected in (([], "user:ana"), (["user:di"], "user:di")):
        desk = Desk()
        pause = desk.ask(approvers=named, escalate_after=1, escalate_to=FINANCE)
        desk.wait(1)
        desk.answer(pause, BO)
        assert sorted(cut_off(desk).approvers) == ["role:finance", expected]


@pytest.mark.parametrize(("by", "expected"), [(BO, ["user:bo"]), (ROOT, ["user:bo", *FINANCE])])
def test_those_it_never_escalated_to_count_only_after_an_override(by, expected):
    desk = Desk()
    pause = desk.ask(approvers=["user:bo"], escalate_after=60, escalate_to=FINANCE)
    desk.answer(pause, by, override=by is ROOT)
    assert cut_off(desk).approvers == expected


def test_a_child_takes_the_approval_that_its_nearest_ancestor_started_it_under():
    top, middle, child = approved(**TWO_OTHERS), Desk(parent_entry="a"), Desk(parent_entry="b")
    top.do(c.StartChild("a", "p"))
    middle.do(c.StartChild("b", "p"))
    approved(top, approvers=["user:bo"])
    child.facts = {"ancestors": lambda: [middle.run, top.run]}
    assert people(cut_off(child)) == (FINANCE, 2, True)


def test_of_approvals_that_name_nobody_the_nearest_counts():
    top, child = Desk(), approved(Desk(parent_entry="a"))
    top.answer(top.ask(quorum=2, escalate_after=60, escalate_to=FINANCE), ROOT, override=True)
    top.do(c.StartChild("a", "p"))
    child.facts = {"ancestors": lambda: [top.run]}
    assert people(cut_off(child)) == OWNER


def test_an_ancestor_that_lacks_the_childs_entry_is_passed_over():
    child = Desk(parent_entry="gone")
    child.facts = {"ancestors": lambda: [approved(**TWO_OTHERS).run]}
    assert people(cut_off(child)) == OWNER


def test_with_no_approval_it_is_for_the_latest_answered_pause_that_named_anyone():
    desk = Desk()
    for approvers in (FINANCE, ["user:bo"], []):
        approved(desk, reason="await_input", approvers=approvers)
    desk.ask("await_input", approvers=["user:di"])
    assert people(cut_off(desk)) == (["user:bo"], 1, False)
    assert people(cut_off(Desk())) == OWNER


def continued(desk):
    assert desk.do(c.Continue())
    return desk


@pytest.mark.parametrize(
    ("earlier", "later", "expected"),
    [
        (TWO_OTHERS, None, (FINANCE, 2, True)),
        (TWO_OTHERS, {}, (FINANCE, 2, True)),
        (TWO_OTHERS, {"approvers": ["user:bo"]}, (["user:bo"], 1, False)),
        ({}, TWO_OTHERS, (FINANCE, 2, True)),
        ({}, None, OWNER),
    ],
    ids=["kept", "kept over the owner's", "replaced", "owner's replaced", "owner's kept"],
)
def test_the_approval_in_force_lasts_through_a_runs_later_parts(earlier, later, expected):
    desk = continued(approved(**earlier))
    if later is not None:
        approved(desk, **later)
    approved(desk, reason="await_input", approvers=["user:bo", "user:di"])
    assert people(cut_off(continued(desk))) == expected


def test_of_approvals_that_name_nobody_that_of_the_latest_part_counts():
    desk = continued(approved())
    desk.answer(desk.ask(escalate_after=60, escalate_to=FINANCE), ROOT, override=True)
    assert cut_off(continued(desk)).approvers == [*FINANCE, "user:ana"]


def test_an_ancestors_people_come_before_the_owners_approval_in_an_earlier_part():
    top, child = approved(**TWO_OTHERS), continued(approved(Desk(parent_entry="a")))
    top.do(c.StartChild("a", "p"))
    child.facts = {"ancestors": lambda: [top.run]}
    assert people(cut_off(child)) == (FINANCE, 2, True)


def test_with_no_approval_those_last_named_in_an_earlier_part_are_asked():
    desk = continued(continued(approved(reason="await_input", approvers=FINANCE)))
    assert people(cut_off(desk)) == (FINANCE, 1, False)
    assert people(cut_off(continued(Desk()))) == OWNER


def test_voters_must_give_the_same_decision_and_the_same_result():
    desk = approved(**TWO_OTHERS)
    pause = cut_off(desk)
    desk.answer(pause, BO, "resume", 7)
    for vote in (("approve", 7), ("resume", 8)):
        with refused(errors.VotesDiffer, "decision or result", decision="resume", payload=7):
            desk.answer(pause, CY, *vote)
    assert desk.answer(pause, CY, "resume", 7)[-1].result == 7


def test_votes_to_run_it_again_may_have_different_notes():
    desk = approved(**TWO_OTHERS)
    pause = cut_off(desk)
    desk.answer(pause, BO, "approve", "not on the statement")
    desk.answer(pause, CY, "approve", "I rang the bank")
    assert pause.granted


def put_as_of_old(desk, **terms):
    desk.do(PAY)
    asked = e.PauseRequested(token="old", reason="constraints_conflict", kind="step", entry="pay")
    desk.record(replace(asked, **terms))
    return desk.run.pauses["old"]


@pytest.mark.parametrize(
    "wrong", [{"approvers": ["user:ana"]}, {"quorum": 3}, {"exclude_requester": False}]
)
def test_a_question_that_was_put_to_the_wrong_people_is_restricted_once(wrong):
    desk = approved(**TWO_OTHERS)
    pause = put_as_of_old(desk, **TWO_OTHERS | wrong)
    desk.record(e.PauseVoted("old", "approve"), by=ANA)
    assert desk.do(c.RestrictDoubts()) == [e.PauseRestricted("old", FINANCE, 2, True)]
    assert (people(pause), pause.votes) == ((FINANCE, 2, True), [])
    assert desk.do(c.RestrictDoubts()) == []


def test_restricting_never_hands_a_question_to_the_owner():
    for desk in (Desk(), approved()):
        put_as_of_old(desk, approvers=FINANCE)
        assert desk.do(c.RestrictDoubts()) == []


def test_restricting_leaves_other_pauses_alone():
    child, top = Desk(parent_entry="a"), approved(**TWO_OTHERS)
    top.do(c.StartChild("a", "p"))
    child.facts = {"ancestors": lambda: [top.run]}
    child.ask()
    assert child.do(c.RestrictDoubts()) == []
