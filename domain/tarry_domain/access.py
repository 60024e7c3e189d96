"""Who may see a run, steer it, and decide its pauses. None is the runtime, which may."""

from tarry_domain.commands import Policy
from tarry_domain.errors import RunNotFound, ScopeMismatch
from tarry_domain.identity import ADMIN, Identity
from tarry_domain.names import no_such_pause
from tarry_domain.pause import Pause
from tarry_domain.run import Run

Title = tuple[str, ...]
_ADMIN: Title = ("admin",)


def visible(run: Run | None, by: Identity | None) -> Run:
    if run is None or (by and not by.sees(run.tenant)):
        raise RunNotFound("there is no such run")
    return run


def visible_pause(run: Run | None, token: str, by: Identity | None) -> Pause:
    if run is None or (by and not by.sees(run.tenant)) or not (pause := run.pause(token)):
        raise no_such_pause(token)
    return pause


def check_steers(run: Run, by: Identity | None) -> None:
    if by and not by.admin and not by.is_user(run.steerer):
        what = "schedule" if run.is_schedule else "run"
        raise ScopeMismatch(f"only the {what}'s owner or an admin may do this")


def check_trusted(by: Identity, policy: Policy, act: str) -> None:
    """For what would let a caller choose which approvals stand before an action."""
    if policy.strict and not by.admin:
        raise ScopeMismatch(f"this server is strict, so only an admin may {act}", scope=ADMIN)


def check_decides(pause: Pause, by: Identity | None, override: bool = False) -> None:
    if by is None:
        return
    if override and not by.admin:
        raise ScopeMismatch("only an admin may override")
    if not override and (why := refusal(pause, by)):
        raise ScopeMismatch(why + ("; an admin may pass override" if by.admin else ""))


def refusal(pause: Pause, by: Identity) -> str | None:
    """Why `by` may not decide this pause, or None if they may."""
    if pause.asked.exclude_requester and by.may_be(pause.identity):
        return "the requester may not decide this pause"
    if not deciders(pause).isdisjoint(titles(by)):
        return None
    if pause.is_hold:
        return "only whoever placed the hold, or an admin, may lift it"
    if pause.asked.approvers:
        return "only the pause's approvers may decide it"
    return "only the tenant, user and session that requested this pause may decide it"


def deciders(pause: Pause) -> set[Title]:
    """Whoever has one of these titles may decide it. The list of pauses is searched by them."""
    tenant, user = pause.identity["tenant"], f"user:{pause.identity['user']}"
    if pause.is_hold:
        return {_ADMIN, (tenant, user)}
    named: set[Title] = {(tenant, name) for name in pause.approvers}
    return named if pause.asked.approvers else {*named, (tenant, user, pause.identity["session"])}


def done_with(pause: Pause) -> set[Title]:
    """Those of its deciders from whom it wants no answer: its voters, and perhaps its requester."""
    people = [vote["by"] for vote in pause.votes] + [pause.identity] * pause.asked.exclude_requester
    return {(person["tenant"], f"user:{person['user']}") for person in people}


def titles(by: Identity) -> set[Title]:
    user = f"user:{by.user}"
    held: set[Title] = {(by.tenant, user), (by.tenant, user, by.session)}
    held.update((by.tenant, f"role:{role}") for role in by.roles)
    return {*held, _ADMIN} if by.admin else held
