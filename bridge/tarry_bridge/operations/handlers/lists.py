"""Lists. They come from the projections, so any node answers them."""

from datetime import datetime

from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_bridge.operations.handlers.runs import stored_for
from tarry_domain.errors import CrossTenantScope
from tarry_domain.names import stream_of
from tarry_projections.queries import lists as queries
from tarry_projections.queries.lists import Where
from tarry_projections.views import View


async def runs(call: Call, params: p.ListRuns) -> View:
    """List runs, newest first."""
    where = _filter(call, params, "created_at")
    where.among("status", [status.value for status in params.statuses])
    where.labelled("stream", params.metadata, call.log.database.keys)
    where.among("parent_id", [params.parent_id] if params.parent_id else None)
    where.among("blocked", None if params.blocked is None else [int(params.blocked)])
    page = await call.reader.query(queries.list_runs, where, params.wanted)
    for run in page["runs"]:
        entity = call.directory.entity(stream_of(run["identity"]["tenant"], run["id"]))
        if entity:
            run["in_flight"] = entity.summary.in_flight
    return page


async def pauses(call: Call, params: p.ListPauses) -> View:
    """List pauses, newest first; by default the open ones in the caller's tenant."""
    states = set(params.states) or {"paused"}
    where = _filter(call, params, "paused_at").among("reason", params.reasons)
    where.labelled("family", params.metadata, call.log.database.keys)
    # Written out, as a partial index is used only for a literal. They are one of three words.
    where.add("state", " OR ".join(f"state = '{state}'" for state in sorted(states)).join("()"))
    retention = call.limits.retention
    ended_since = None if retention is None or states == {"paused"} else call.now - retention
    decider = call.by if params.mine else None
    return await call.reader.query(queries.list_pauses, where, params.wanted, ended_since, decider)


async def programs(call: Call, params: p.Params) -> View:
    """List the programs that can be started."""
    shown = ("name", "version", "kind", "description")
    catalog = call.catalog
    declared = [{name: getattr(program, name) for name in shown} for program in catalog]
    stored = [
        dict(zip(shown, (it.id, it.version, "workflow", it.description), strict=True))
        for it in await call.reader.blocking(stored_for(call).summaries)
        if it.id not in catalog
    ]
    return {"programs": declared + stored}


def _filter(call: Call, params: p.Filtered, time_column: str) -> Where:
    tenants = set(params.tenant_ids) or {call.by.tenant}
    if not all(map(call.by.sees, tenants)):
        raise CrossTenantScope("only an admin may list other tenants", field="tenant_ids")
    return (
        Where()
        .among("tenant", None if "*" in tenants and call.by.admin else sorted(tenants))
        .among("user_id", params.user_ids)
        .among("session_id", params.session_ids)
        .among("run_id", params.run_ids)
        .among("program", params.programs)
        .between(time_column, _seconds(params.since), _seconds(params.until))
    )


def _seconds(moment: datetime | None) -> float | None:
    return None if moment is None else round(moment.timestamp(), 6)
