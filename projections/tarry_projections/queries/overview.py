"""Each tenant's figures. They come from tallies and indexes, so no parked run's row is read."""

from collections import Counter, defaultdict
from collections.abc import Collection

from tarry_domain.pause import PAUSED
from tarry_domain.status import Status
from tarry_domain.terms import REASONS
from tarry_projections.lists import waits
from tarry_projections.lists.pauses import PAUSES
from tarry_projections.lists.runs import RUNS
from tarry_projections.lists.waiting import AGES, SPANS
from tarry_projections.queries.lists import Page, Where
from tarry_projections.tables import Table
from tarry_projections.views import View
from tarry_store.database import Database

_FAR = 2**62
_Counts = dict[str, Counter[str]]


def overview(database: Database, tenants: Collection[str] | None, page: Page, now: float) -> View:
    """The named tenants, or with None all that have a run, in order of name."""
    if tenants is None:
        sql = f"SELECT DISTINCT tenant FROM {RUNS.tally_name} WHERE total > 0"
        tenants = [name for (name,) in database.query(sql)]
    shown = sorted(tenants)[page.offset : page.offset + page.size]
    where = Where().among("tenant", shown)
    runs = _tallied(database, RUNS, "status", where.copy().without_schedules())
    pauses = _tallied(database, PAUSES, "reason", where.copy().among("state", [PAUSED]))
    restless = _restless(database, shown)
    over = {row["tenant"]: row for row in waits.WAITS.select(database, where.sql, where.parameters)}

    def figures(tenant: str) -> View:
        statuses, waiting = runs[tenant], pauses[tenant].total()
        busy, blocked = restless.get(tenant, (0, 0))
        return {
            "tenant": tenant,
            "paused_runs": statuses[Status.PAUSED] + statuses[Status.PAUSED_CHECKPOINT],
            "open_pauses": waiting,
            "longest_wait": _wait(database, tenant, 0, now),
            "median_wait": _wait(database, tenant, max(waiting - 1, 0) // 2, now),
            "average_resume_wait": waits.average(over.get(tenant), waits.FOR_ANSWER),
            "average_queue_wait": waits.average(over.get(tenant), waits.IN_QUEUE),
            "queue_depth": busy + statuses[Status.QUEUED],
            "blocked_runs": blocked,
            "statuses": {status.value: statuses[status] for status in Status},
            "reasons": {reason: pauses[tenant][reason] for reason in REASONS},
        }

    return {"tenants": list(map(figures, shown)), **page.view(len(tenants))}


def _tallied(database: Database, table: Table, column: str, where: Where) -> _Counts:
    counts: _Counts = defaultdict(Counter)
    columns = f"tenant, {column}"
    sql = f"SELECT {columns}, sum(total) FROM {table.tally_name} {where.sql} GROUP BY {columns}"
    for tenant, value, total in database.query(sql, where.parameters):
        counts[tenant][value] = int(total)
    return counts


def _restless(database: Database, tenants: Collection[str]) -> dict[str, tuple[int, int]]:
    """How many runs are at work, and how many blocked."""
    # `|| ''` keeps the planner on the index of such runs, and off the tenant's, which has them all.
    where = Where().add("busy", "busy + blocked > 0").among("tenant || ''", tenants)
    at_work = f"sum(CASE WHEN status = '{Status.QUEUED}' THEN 0 ELSE busy END)"
    sql = f"SELECT tenant || '', {at_work}, sum(blocked) FROM {RUNS.name} {where.sql} GROUP BY 1"
    found = database.query(sql, where.parameters)
    return {tenant: (int(busy), int(blocked)) for tenant, busy, blocked in found}


def _wait(database: Database, tenant: str, rank: int, now: float) -> float | None:
    """The age of the open pause that has `rank` older ones."""
    since, until = 0, _FAR
    for span in SPANS if rank else ():
        sql = f"SELECT began, total FROM {AGES.name} WHERE tenant = ? AND span = ?"
        sql += " AND began >= ? AND began < ? ORDER BY began"
        for began, total in database.query(sql, [tenant, span, since, until]):
            since, until = began, began + span
            if rank < total:
                break
            rank -= total
    found = database.query(
        f"SELECT paused_at FROM {PAUSES.name} WHERE tenant = ? AND state = '{PAUSED}'"
        f" AND paused_at >= ? ORDER BY paused_at LIMIT 1 OFFSET {rank}",
        [tenant, float(since)],
    )
    return round(max(now - found[0][0], 0.0), 3) if found else None
