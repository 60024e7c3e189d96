"""Acting on many runs or pauses. Each goes its own way to its owner, and has its own result."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from itertools import starmap

from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_domain.errors import InvalidRequest, NotResumable, TarryError
from tarry_domain.status import Status
from tarry_domain.terms import DOUBT
from tarry_domain.values import Json, digest
from tarry_projections.views import View

_AT_ONCE = 32

Target = tuple[str, str | None]
"""A run's id and tenant."""


async def hold(call: Call, params: p.HoldBatch) -> View:
    """Hold the runs with these `ids`, or those that match a `filter`."""
    statuses = sorted(call.policy.pausable)
    how = {"note": params.note, "at": params.at, "after": params.after}
    return await _steer(call, "runs.pause", params, statuses, how)


async def release(call: Call, params: p.Batch) -> View:
    """Lift the holds on the runs with these `ids`, or on those that match a `filter`."""
    return await _steer(call, "runs.resume", params, [Status.PAUSED], {})


async def resume(call: Call, params: p.ResumeMany) -> View:
    """Give several pauses the same answer. One that is refused leaves the others decided."""
    answer = params.model_dump(exclude={"tokens"})
    return {"results": await _answer_each(call, answer, {token: token for token in params.tokens})}


async def _answer_each(call: Call, answer: View, subjects: dict[str, Json]) -> list[View]:
    """`subjects` has, for each token, what the call's key may be used for once."""
    room = asyncio.Semaphore(_AT_ONCE)

    async def one(token: str, subject: Json) -> View:
        # A run remembers a key for one request, and may have several of these pauses.
        key = call.caller.key and digest([call.caller.key, subject], 16)
        try:
            async with room:
                pause = await call.send(
                    "pause.resume", {**answer, "token": token}, replace(call.caller, key=key)
                )
        except TarryError as error:
            return _refused(token, error)
        return {"token": token, "status": pause["state"], "pause": pause, "error": None}

    return await asyncio.gather(*starmap(one, subjects.items()))


def _refused(token: str, error: TarryError) -> View:
    return {"token": token, "status": "error", "pause": None, "error": error.to_json()}


async def retry_failed(call: Call, params: p.RetryFailed) -> View:
    """Try again each step of a program that failed and asks. An admin does so by override."""
    filters = {"programs": [params.program], "reasons": ["constraints_conflict"]}
    filters |= {"tenant_ids": [params.tenant]} if params.tenant else {}
    waiting, has_more = await _listed(call, "pause.list", "snapshots", filters, _is_about_failure)
    safe = [it for it in waiting if not it["scope"]["at_most_once"]]
    # By its step, since one that fails again asks under a new token.
    steps = {
        it["token"]: [it["scope"].get("entry", it["token"])] for it in safe[: p.MOST_IN_A_BATCH]
    }
    results = await _answer_each(call, {"decision": "approve", "override": call.by.admin}, steps)
    why = NotResumable("this step may run at most once, so it is tried again only by its token")
    results += [_refused(it["token"], why) for it in waiting if it["scope"]["at_most_once"]]
    return {"results": results, "truncated": has_more or len(safe) > p.MOST_IN_A_BATCH}


async def _steer(
    call: Call, method: str, params: p.Batch, statuses: list[Status], how: dict[str, Json]
) -> View:
    if params.ids is None:
        targets, truncated = await _matching(call, params, statuses)
    else:
        targets, truncated = [(id, params.tenant) for id in dict.fromkeys(params.ids)], False
    room = asyncio.Semaphore(_AT_ONCE)

    async def steer(id: str, tenant: str | None) -> View:
        try:
            async with room:
                one = {"id": id, "tenant": tenant, **how}
                return {**await call.send(method, one, call.caller), "error": None}
        except TarryError as error:
            return {"status": "error", "run_id": id, "error": error.to_json()}

    results = await asyncio.gather(*(steer(*target) for target in targets))
    return {"results": results, "truncated": truncated}


async def _matching(
    call: Call, params: p.Batch, statuses: list[Status]
) -> tuple[list[Target], bool]:
    filters = dict(params.filter or {})
    for name in filters.keys() & p.PAGING:
        raise InvalidRequest("a batch's filter has no pages", field=f"filter.{name}")
    for name in (name for name, value in filters.items() if value in ([], {}, "")):
        message = f"filter.{name} is empty, which would match every run; leave it out to mean that"
        raise InvalidRequest(message, field=f"filter.{name}")
    if not (filters.get("status") or filters.get("statuses")):
        filters.pop("status", None)
        filters["statuses"] = [status.value for status in statuses]
    if params.tenant:
        filters.setdefault("tenant_ids", [params.tenant])
    runs, has_more = await _listed(call, "runs.list", "runs", filters)
    parents = {(run["id"], run["identity"]["tenant"]): run["parent_id"] for run in runs}
    # A hold covers a run's children, so those whose parent also matches get none of their own.
    tops = [run for run, parent in parents.items() if (parent, run[1]) not in parents]
    return tops[: p.MOST_IN_A_BATCH], has_more or len(tops) > p.MOST_IN_A_BATCH


async def _listed(
    call: Call, method: str, member: str, filters: View, is_wanted: Callable[[View], bool] = bool
) -> tuple[list[View], bool]:
    """A batch of rows, and whether there are more. All are read first, since acting moves them."""
    rows, cursor = list[View](), ""
    wanted = {**filters, "page_size": call.limits.max_page_size, "count_up_to": 0}
    while cursor is not None and len(rows) <= p.MOST_IN_A_BATCH:
        listed = await call.send(method, {**wanted, "cursor": cursor}, call.caller)
        cursor = listed["next_cursor"]
        rows += filter(is_wanted, listed[member])
    return rows, cursor is not None


def _is_about_failure(pause: View) -> bool:
    return pause["kind"] == DOUBT and bool(pause["scope"])
