import pytest

from tarry_domain.errors import InvalidDecision, InvalidReason, InvalidRequest
from tarry_domain.terms import Terms, check_decision, check_reason, named_approvers
from tests.domain.desk import FINANCE, refused

PAIR = ["user:ana", "user:bo"]
LATER_CY = {"escalate_after": 60, "escalate_to": ["user:cy"]}


def terms(reason="approval_required", **more):
    return Terms(reason=reason, **more)


def test_there_are_four_reasons_and_four_decisions():
    for reason in ("approval_required", "await_input", "external_event", "constraints_conflict"):
        terms(reason).check()
    for decision in ("approve", "reject", "resume", "timeout"):
        check_decision(decision)
    with refused(InvalidReason, "one of approval_required, await_input", field="reason"):
        terms("because").check()
    with refused(InvalidReason, "got 'because'", field="reasons"):
        check_reason("because", "reasons")
    with refused(InvalidDecision, "one of approve, reject", field="decision"):
        check_decision("yes")


def test_the_defaults_are_those_that_stored_events_leave_out():
    plain = terms()
    assert (plain.kind, plain.quorum, plain.on_reject) == ("program", 1, "end")
    assert plain.exclude_requester is False
    assert (plain.payload, plain.call, plain.scope) == (None, None, None)


def test_a_quorum_makes_any_pause_an_approval():
    assert terms().is_approval
    assert terms("await_input", quorum=2).is_approval
    assert not terms("await_input").is_approval


@pytest.mark.parametrize(
    "good",
    [
        {"key": "paid", "on_reject": "return", "on_timeout": "return", "handles": ["browser"]},
        {"approvers": ["user:auth0:bo"], "exclude_requester": True},
        {"approvers": PAIR, "quorum": 2},
        {"approvers": PAIR, "quorum": 3, **LATER_CY},
        {"approvers": FINANCE, "quorum": 9},
        {"remind_every": 0.1},
        {"agree_on": ["cents"]},
        {"agree_on": ["cents"], "schema": True},
        {"agree_on": ["cents"], "schema": {"type": "object"}},
        {"agree_on": ["cents"], "schema": {"properties": {"cents": {}}}},
    ],
)
def test_sound_terms_pass(good):
    terms(**good).check()


@pytest.mark.parametrize(
    ("bad", "field", "saying"),
    [
        ({"key": ""}, "key", "not empty"),
        ({"schema": []}, "schema", "JSON Schema"),
        ({"on_reject": "go"}, "on_reject", '"end" or "return"'),
        ({"on_timeout": "go"}, "on_timeout", '"end" or "return"'),
        ({"approvers": "user:bo"}, "approvers", "must be a list"),
        ({"approvers": ["bo"]}, "approvers", 'write "user:NAME" or "role:NAME"'),
        ({"approvers": ["team:bo"]}, "approvers", "'team:bo'"),
        ({"escalate_to": ["user:"], "escalate_after": 1}, "escalate_to", "'user:'"),
        ({"handles": [""]}, "handles", "not empty"),
        ({"quorum": 0}, "quorum", "1 or more"),
        ({"quorum": True}, "quorum", "1 or more"),
        ({"quorum": 2}, "quorum", "that many approvers, or a role"),
        ({"quorum": 2, "approvers": ["user:bo", "user:bo"]}, "quorum", "that many approvers"),
        ({"exclude_requester": True}, "exclude_requester", "needs approvers"),
        ({"escalate_after": 60}, "escalate_after", "go together"),
        ({"escalate_to": FINANCE}, "escalate_after", "go together"),
        ({"remind_every": 0.09}, "remind_every", "at least 0.1"),
        ({"agree_on": "cents"}, "agree_on", "must be a list"),
        ({"agree_on": [""]}, "agree_on", "not empty"),
        (
            {"agree_on": ["cent"], "schema": {"properties": {"cents": {}, "note": {}}}},
            "agree_on",
            "the schema has cents, note",
        ),
    ],
)
def test_unsound_terms_are_refused_by_field(bad, field, saying):
    with refused(InvalidRequest, saying, field=field):
        terms(**bad).check()


@pytest.mark.parametrize(
    "good",
    [
        {},
        {"timeout": 60},
        {"approvers": PAIR, "quorum": 2},
        {"approvers": PAIR, "quorum": 2, "timeout": 60},
        {"approvers": ["user:bo"], "exclude_requester": True},
        {"approvers": FINANCE, "quorum": 9, "exclude_requester": True},
        {"quorum": 2, **LATER_CY},
        {"quorum": 2, "timeout": 61, **LATER_CY},
        {"quorum": 2, "timeout": 1, "escalate_after": 0, "escalate_to": ["user:cy"]},
    ],
)
def test_a_quorum_that_enough_people_can_vote_on_passes(good):
    terms(**good).check_reachable("ana")


@pytest.mark.parametrize(
    ("bad", "saying"),
    [
        ({"approvers": PAIR, "exclude_requester": True}, "since the requester is excluded"),
        ({"timeout": 60, **LATER_CY}, "only 1 may vote before it ends"),
        ({"escalate_after": 60, "escalate_to": ["user:ana"]}, "only 1 may vote"),
    ],
)
def test_a_quorum_that_too_few_can_vote_on_is_refused(bad, saying):
    with refused(InvalidRequest, saying, field="quorum"):
        terms(quorum=2, **bad).check_reachable("ana")


def test_an_excluded_requester_cannot_be_the_only_approver():
    with refused(InvalidRequest, "only 0 may vote", field="quorum"):
        terms(approvers=["user:ana"], exclude_requester=True).check_reachable("ana")


def test_an_empty_list_of_approvers_does_not_fall_back_to_the_requester():
    assert named_approvers(None) == ()
    assert named_approvers("user:bo") == ("user:bo",)
    assert named_approvers(iter(PAIR)) == tuple(PAIR)
    for nobody in ([], iter([]), ""):
        with refused(InvalidRequest, "name someone, or leave it out", field="approvers"):
            named_approvers(nobody)
    with refused(InvalidRequest, "must be a list", field="approvers"):
        named_approvers(7)
