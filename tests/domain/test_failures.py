"""A step that has failed, and asks."""

from dataclasses import replace

import pytest

from tarry_domain import commands as c
from tarry_domain import errors
from tarry_domain import events as e
from tests.domain.desk import ANA, BO, CY, FINANCE, ROOT, Desk, refused

ERROR = {"type": "OSError", "message": "down", "traceback": "…"}


def failed(desk=None, error=ERROR, **more):
    desk = desk or Desk()
    desk.do(c.RecordStep("pay", "pay_bill", "mark", error=error, asks=True, **more))
    return desk, desk.opened(desk.wait())


def test_it_shows_the_error_and_the_program_sees_nothing():
    desk, pause = failed()
    asked = pause.asked
    assert (asked.reason, asked.kind, asked.entry) == ("constraints_conflict", "step", "pay")
    assert asked.payload == {
        "step": "pay_bill",
        "message": "Step pay_bill failed.",
        "error": {"type": "OSError", "message": "down"},
        "choices": {
            "approve": "Try it again, under the same key.",
            "resume": "Go on, with the answer's payload as its result.",
            "reject": "Let it fail.",
        },
    }
    assert asked.scope == {"entry": "pay", "failures": 1, "at_most_once": False}
    assert (asked.on_reject, asked.on_timeout) == ("return", "return")
    assert (desk.run.journal, desk.wait()) == ([], [])


def test_a_long_error_is_cut_and_an_at_most_once_step_is_warned_of():
    desk = Desk()
    desk.do(c.BeginStep("pay", "pay_bill"))
    _, pause = failed(desk, {**ERROR, "message": "x" * 3000})
    assert len(pause.asked.payload["error"]["message"]) == 2000
    assert pause.asked.payload["message"] == (
        "Step pay_bill failed. It may run at most once, so check that it had no effect "
        "before you try again."
    )


@pytest.mark.parametrize(
    ("answer", "then"),
    [
        (["approve"], []),
        (["resume", 7], [e.StepCompleted("pay", "pay_bill", "mark", 7, None)]),
        (["reject", "no"], [e.StepFailed("pay", "pay_bill", ERROR, "mark")]),
        (["timeout"], [e.StepFailed("pay", "pay_bill", ERROR, "mark")]),
    ],
)
def test_what_each_decision_does(answer, then):
    desk, pause = failed()
    assert desk.answer(pause, ANA, *answer)[1:] == then
    assert desk.run.verdict is None


def test_only_a_failed_step_is_let_fail():
    desk = Desk()
    desk.do(c.BeginStep("pay", "pay_bill"))
    cut_off, scoped = desk.opened(desk.do(c.BeginStep("pay", "pay_bill"))), desk.ask(scope={})
    assert not cut_off.is_about_failure and not scoped.is_about_failure

    desk.policy = replace(desk.policy, strict=True)
    desk.answer(cut_off, ANA, "resume", 7)
    assert desk.run.entries["pay"].value == 7


def test_it_is_for_the_people_of_its_own_approval():
    desk = Desk()
    for entry, approvers, voter in [("own", FINANCE, BO), ("later", ["user:cy"], CY)]:
        desk.answer(desk.ask(entry=entry, approvers=approvers), voter)
    desk.policy = replace(desk.policy, strict=True)
    _, pause = failed(desk, approval="own")
    assert pause.approvers == FINANCE
    desk.answer(pause, BO, "resume", 7)
    assert desk.run.entries["pay"].value == 7


@pytest.mark.parametrize(("by", "answer"), [(ANA, "approve"), (ROOT, "resume"), (None, "resume")])
def test_a_strict_server_takes_no_result_from_the_requester_alone(by, answer):
    desk, pause = failed()
    desk.policy = replace(desk.policy, strict=True)
    with refused(
        errors.ScopeMismatch, "give the result of a step that no approval is behind", scope="admin"
    ):
        desk.answer(pause, ANA, "resume", 7)
    desk.answer(pause, by, answer, override=by is ROOT)
    assert pause.granted
