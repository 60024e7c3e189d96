"""Lists of tasks, the most recently changed first. Child runs are left out."""

import base64
import logging

import orjson

from tarry_bridge.dialects.tasks import params as p
from tarry_bridge.dialects.tasks import states
from tarry_bridge.dialects.tasks.reading import load, shown
from tarry_bridge.dialects.tasks.states import AUTH_REQUIRED, INPUT_REQUIRED, STATE_OF
from tarry_bridge.operations.call import Call
from tarry_domain.errors import RUN_GONE, CorruptRecord, CrossTenantScope, InvalidPage
from tarry_domain.names import stream_of
from tarry_domain.status import Status
from tarry_domain.values import digest
from tarry_projections.lists.pauses import PAUSES
from tarry_projections.lists.runs import RUNS
from tarry_projections.queries.lists import Where
from tarry_projections.views import View, listed_pause_view
from tarry_store.database import Database

logger = logging.getLogger("tarry")

Place = tuple[float, int]
"""When a task last changed, and its position in the log."""
_NEWEST = "ORDER BY changed_at DESC, position DESC"


async def listed(call: Call, params: p.Search) -> list[View]:
    """List tasks as a bare array."""
    tasks: list[View] = (await search(call, params))["tasks"]
    return tasks


async def search(call: Call, params: p.Search) -> View:
    """List tasks, with a cursor that holds while they change."""
    tenant = params.tenant or call.by.tenant
    if not call.by.sees(tenant):
        raise CrossTenantScope("only an admin may list another tenant", field="tenant")
    found, total = await call.reader.query(_find, tenant, params, _place(params.page_token))
    page, tasks = found[: params.page_size], []
    for _, stream in page:
        try:
            task = await shown(call.reader, await load(call.reader, stream), params.history_length)
        except RUN_GONE:
            continue
        except CorruptRecord as error:
            logger.error("run %s is left out of a list of tasks: %s", stream, error)
            continue
        tasks.append(task if params.include_artifacts else {**task, "artifacts": []})
    return {
        "tasks": tasks,
        "next_page_token": _token(page[-1][0]) if len(found) > len(page) else "",
        "page_size": params.page_size,
        "total_size": total,
    }


def latest_in_context(
    database: Database, owner: dict[str, str], context_id: str, program: str
) -> str | None:
    """The stream of this user's last completed task in a conversation with one program."""
    where = _tasks_of(database, owner["tenant"], context_id).among("user_id", [owner["user"]])
    where.among("program", [program]).among("status", [Status.COMPLETED.value])
    sql = f"SELECT stream FROM {RUNS.name} {where.sql} {_NEWEST} LIMIT 1"
    return next((stream for (stream,) in database.query(sql, where.parameters)), None)


def _find(
    database: Database, tenant: str, params: p.Search, after: Place | None
) -> tuple[list[tuple[Place, str]], int]:
    """A page and one task more, and the number of all that match."""
    wanted = set(params.states)
    where = _tasks_of(database, tenant, params.context_id).without_schedules()
    where.between("changed_at", round(params.since.timestamp(), 6) if params.since else None, None)
    asks = INPUT_REQUIRED in wanted
    signs_in = AUTH_REQUIRED in wanted or (asks and not params.sign_in_apart)
    statuses = {status for status, state in STATE_OF.items() if state in wanted}
    where.among("status", sorted(statuses | ({Status.PAUSED_CHECKPOINT} if signs_in else set())))
    select = f"SELECT changed_at, position, stream, status FROM {RUNS.name}"
    first, count = 0 if after else params.wanted.offset, params.page_size + 1

    if asks != signs_in and (signing_in := _signing_in(database, tenant)):
        # Only a pause's payload tells the two apart, and SQL never reads one.
        rows = [
            ((at, position), stream)
            for at, position, stream, status in database.query(
                f"{select} {where.sql} {_NEWEST}", where.parameters
            )
            if status != Status.PAUSED_CHECKPOINT or (stream in signing_in) == signs_in
        ]
        return [row for row in rows if not after or row[0] < after][first:][:count], len(rows)
    if signs_in and not asks:
        where.add("status", "status <> ?", Status.PAUSED_CHECKPOINT.value)

    total = database.query(f"SELECT count(*) FROM {RUNS.name} {where.sql}", where.parameters)[0][0]
    if after:
        where.add("changed_at", "(changed_at, position) < (?, ?)", *after)
    sql = f"{select} {where.sql} {_NEWEST} LIMIT {count} OFFSET {first}"
    return [((r[0], r[1]), r[2]) for r in database.query(sql, where.parameters)], int(total)


def _tasks_of(database: Database, tenant: str, context_id: str | None) -> Where:
    where = Where().among("tenant", [tenant]).add("parent_id", "parent_id IS NULL")
    if context_id:  # a run that was started with no context is one by itself
        either = "(context = ? OR (stream = ? AND context IS NULL))"
        context = database.keys.blinded(digest(context_id, 12))
        where.add("context", either, context, stream_of(tenant, context_id))
    return where


def _signing_in(database: Database, tenant: str) -> set[str]:
    rest = "WHERE tenant = ? AND reason = 'external_event' AND state = 'paused'"
    waiting = PAUSES.select(database, rest, [tenant])
    return {row["family"] for row in waiting if states.is_sign_in(listed_pause_view(row))}


def _token(place: Place) -> str:
    return base64.urlsafe_b64encode(orjson.dumps(place)).decode().rstrip("=")


def _place(token: str | None) -> Place | None:
    if not token:
        return None
    try:
        match orjson.loads(base64.urlsafe_b64decode(token + "==")):
            case [float() | int() as at, int(position)] if 0 <= position < 2**63:
                return float(at), position
    except ValueError:
        pass
    raise InvalidPage("the page token is not one that a list gave", field="page_token")
