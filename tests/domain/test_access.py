from dataclasses import replace

import pytest

from tarry_domain import access
from tarry_domain import commands as c
from tarry_domain.errors import IdentityRequired, PauseNotFound, RunNotFound, ScopeMismatch
from tarry_domain.identity import ADMIN, LOCAL_ADMIN, READ, WRITE, Identity
from tests.domain.desk import ANA, BO, CY, FINANCE, ROOT, Desk, refused

ANA_BY_PHONE = Identity("acme", "ana", "phone")
OTHER_ANA = Identity("globex", "ana", "web", roles=["finance"])
OTHER_ROOT = Identity("globex", "root", "web", ["admin"])


@pytest.mark.parametrize("field", ["tenant", "user", "session"])
def test_an_identity_needs_all_of_its_triple(field):
    with refused(IdentityRequired, f"{field} must be text", field=field):
        replace(ANA, **{field: ""})


@pytest.mark.parametrize("field", ["scopes", "roles"])
def test_grants_are_lists_of_names_and_never_one_text(field):
    assert getattr(replace(ANA, **{field: {"admin"}}), field) == ("admin",)
    with refused(IdentityRequired, f"{field} must be a list", field=field):
        replace(ANA, **{field: "not-admin"})
    with refused(IdentityRequired, f"{field} must be text", field=field):
        replace(ANA, **{field: [""]})


def test_the_log_keeps_the_triple_and_no_grants():
    assert BO.triple == {"tenant": "acme", "user": "bo", "session": "web"}
    assert Identity.of(BO.triple, roles=["finance"]) == BO
    assert Identity.of(ROOT.triple).scopes == ("agent:read", "agent:write")


def test_a_caller_has_only_the_scopes_granted_and_an_admin_has_all():
    reader = replace(ANA, scopes=[READ])
    assert [reader.has(scope) for scope in (READ, WRITE, ADMIN)] == [True, False, False]
    assert all(ROOT.has(scope) for scope in (READ, WRITE, ADMIN))


def test_with_authentication_off_everyone_is_the_local_admin():
    assert LOCAL_ADMIN.triple == {"tenant": "local", "user": "local", "session": "local"}
    assert LOCAL_ADMIN.scopes == ("agent:read", "agent:write", "admin")


def test_another_tenants_run_and_pause_look_like_none():
    desk = Desk()
    run, pause = desk.run, desk.ask()
    for by in (BO, OTHER_ROOT, None):
        assert access.visible(run, by) is run
        assert access.visible_pause(run, pause.token, by) is pause
    for found, by in ((run, OTHER_ANA), (None, ANA)):
        with refused(RunNotFound, "no such run"):
            access.visible(found, by)
        with refused(PauseNotFound, pause.token):
            access.visible_pause(found, pause.token, by)
    with refused(PauseNotFound, "unknown"):
        access.visible_pause(run, "unknown", ANA)


@pytest.mark.parametrize(("kind", "called"), [("function", "run"), ("schedule", "schedule")])
def test_the_owner_in_any_session_or_an_admin_steers_a_run(kind, called):
    run = Desk(kind).run
    for by in (ANA, ANA_BY_PHONE, OTHER_ROOT, None):
        access.check_steers(run, by)
    for by in (BO, OTHER_ANA):
        with refused(ScopeMismatch, f"only the {called}'s owner or an admin"):
            access.check_steers(run, by)


def test_a_strict_server_trusts_only_an_admin():
    access.check_trusted(ANA, c.Policy(), "store a workflow")
    access.check_trusted(ROOT, c.Policy(strict=True), "store a workflow")
    with refused(ScopeMismatch, "only an admin may store a workflow", scope="admin"):
        access.check_trusted(ANA, c.Policy(strict=True), "store a workflow")


def test_by_default_only_the_very_triple_that_asked_decides():
    pause = Desk().ask()
    access.check_decides(pause, ANA)
    access.check_decides(pause, None)
    for by in (ANA_BY_PHONE, OTHER_ANA, BO, ROOT):
        with refused(ScopeMismatch, "user and session that requested"):
            access.check_decides(pause, by)


def test_approvers_decide_in_place_of_the_requester_and_only_within_the_tenant():
    pause = Desk().ask(approvers=["role:finance", "user:eve"])
    for by in (BO, Identity("acme", "eve", "anywhere")):
        access.check_decides(pause, by)
    for by in (ANA, OTHER_ANA, Identity("acme", "finance", "web", roles=["eve"])):
        with refused(ScopeMismatch, "only the pause's approvers"):
            access.check_decides(pause, by)


def test_an_excluded_requester_is_refused_whatever_roles_they_have():
    ana = replace(ANA_BY_PHONE, roles=["finance"])
    access.check_decides(Desk().ask(approvers=FINANCE), ana)
    pause = Desk().ask(approvers=FINANCE, exclude_requester=True)
    access.check_decides(pause, BO)
    with refused(ScopeMismatch, "the requester may not"):
        access.check_decides(pause, ana)


def test_only_an_admin_overrides_and_only_an_admin_is_told_so():
    pause = Desk().ask(approvers=["user:cy"])
    access.check_decides(pause, ROOT, override=True)
    with refused(ScopeMismatch, "only an admin may override"):
        access.check_decides(pause, CY, override=True)
    with refused(ScopeMismatch, "an admin may pass override"):
        access.check_decides(pause, ROOT)
    with pytest.raises(ScopeMismatch, match=r"may decide it$"):
        access.check_decides(pause, BO)


def test_a_hold_is_lifted_by_whoever_placed_it_or_an_admin():
    for placer in (ANA, None):
        for by in (ANA_BY_PHONE, OTHER_ROOT):
            access.check_decides(Desk().hold(placer), by)
    with refused(ScopeMismatch, "whoever placed the hold"):
        access.check_decides(Desk().hold(ROOT), ANA)


def test_the_list_of_pauses_finds_a_hold_by_these_titles():
    hold = Desk().hold()
    assert hold.asked.kind == "operator"
    assert access.deciders(hold) == {("admin",), ("acme", "user:ana")}


def test_any_other_pause_is_the_owners_whoever_caused_it():
    desk = Desk()
    desk.record(replace(desk.ask().asked, token="second", entry="second"), by=BO)
    assert desk.run.pauses["second"].identity == ANA.triple


def test_a_pause_wants_no_more_from_its_voters_or_an_excluded_requester():
    desk = Desk()
    pause = desk.ask(approvers=FINANCE, quorum=2)
    desk.answer(pause, BO)
    assert access.done_with(pause) == {("acme", "user:bo")}
    excluding = desk.ask(approvers=FINANCE, exclude_requester=True)
    assert access.done_with(excluding) == {("acme", "user:ana")}
