"""Who the caller is and what they may do to a pause, so that no page repeats the domain's rules."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_bridge.operations.handlers.runs import read
from tarry_bridge.wire.described import one_of
from tarry_bridge.wire.replies import Members, Reply
from tarry_domain.access import refusal, visible_pause
from tarry_domain.identity import WRITE
from tarry_domain.pause import Pause
from tarry_projections.views import View, moment

_Then = Annotated[str, one_of("end", "return")]


class Who(Reply):
    tenant: str
    user: str
    session: str
    scopes: list[str]
    roles: list[str]
    authentication: bool = Field(description="False if every caller is the local admin.")
    now: datetime = Field(description="The server's clock, which deadlines go by.")


class Access(Reply):
    by: Members
    refusal: str | None = Field(description="Why the caller may not decide it, if they may not.")
    may_override: bool
    voted: bool
    on_reject: _Then | None = Field(description="Null before the pause opens.")
    on_timeout: _Then | None
    now: datetime


async def who(call: Call, params: p.Params) -> View:
    """Say who the caller is."""
    return {
        **call.by.triple,
        "scopes": list(call.by.scopes),
        "roles": list(call.by.roles),
        "authentication": call.services.authenticator.enabled,
        "now": moment(call.now),
    }


async def to_pause(call: Call, params: p.OnePause) -> View:
    """Say whether the caller may decide a pause, and what rejecting it would do."""
    access = await call.watch(
        lambda live: _access(call, visible_pause(live.run, params.token, call.by))
    )
    assert access is not None
    return access


async def by_link(call: Call, params: p.OneLink) -> View:
    """Say whom a link acts as, and whether they may decide its pause."""
    link = await call.link(params.link)
    return await read(call, lambda run, _: _access(call, link.pause_in(run)))


def _access(call: Call, pause: Pause | None) -> View:
    by = call.by
    writes = by.has(WRITE)
    return {
        "by": by.triple,
        "refusal": (pause and refusal(pause, by)) if writes else f"this needs the scope {WRITE}",
        "may_override": by.admin,
        "voted": bool(pause and any(by.may_be(vote["by"]) for vote in pause.votes)),
        "on_reject": pause and pause.asked.on_reject,
        "on_timeout": pause and pause.asked.on_timeout,
        "now": moment(call.now),
    }
