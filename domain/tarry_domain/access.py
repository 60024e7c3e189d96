"""Who may see a run, steer it, and decide its pauses. None is the runtime, which may."""

from tarry_domain.errors import RunNotFound, ScopeMismatch
from tarry_domain.identity import Identity
from tarry_domain.names import no_such_pause
from tarry_domain.pause import Pause
from tarry_domain.run import Run


def visible(run: Run | None, by: Identity | None) -> Run:
    if run is None or (by and not by.sees(run.tenant)):
        raise RunNotFound("there is no such run")
    return run


def visible_pause(run: Run | None, token: str, by: Identity | None) -> Pause:
    if run is None or token not in run.pauses or (by and not by.sees(run.tenant)):
        raise no_such_pause(token)
    return run.pauses[token]


def check_steers(run: Run, by: Identity | None) -> None:
    if by and not by.admin and not by.is_user(run.start.identity):
        raise ScopeMismatch("only the run's owner or an admin may do this")


def check_decides(pause: Pause, by: Identity | None, override: bool = False) -> None:
    if by is None:
        return
    if override and not by.admin:
        raise ScopeMismatch("only an admin may override")
    if not override and (why := refusal(pause, by)):
        raise ScopeMismatch(why + ("; an admin may pass override" if by.admin else ""))


def refusal(pause: Pause, by: Identity) -> str | None:
    """Why `by` may not decide this pause, or None if they may."""
    if pause.is_hold:
        mine = by.admin or by.is_user(pause.identity)
        return None if mine else "only whoever placed the hold, or an admin, may lift it"
    if pause.asked.exclude_requester and by.is_user(pause.identity):
        return "the requester may not decide this pause"
    names = {f"user:{by.user}", *(f"role:{role}" for role in by.roles)}
    if by.tenant == pause.identity["tenant"] and not names.isdisjoint(pause.approvers):
        return None
    if pause.asked.approvers:
        return "only the pause's approvers may decide it"
    if by.triple != pause.identity:
        return "only the tenant, user and session that requested this pause may decide it"
    return None
