"""Questions to the projections. Every function blocks, and sees what has been projected so far."""

import logging
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from tarry_domain.access import titles
from tarry_domain.identity import Identity
from tarry_domain.names import SCHEDULE, stream_of
from tarry_domain.pause import PAUSED
from tarry_projections.lists.labels import LABELS, labels_of
from tarry_projections.lists.pauses import PAUSES, tag
from tarry_projections.lists.runs import RUNS
from tarry_projections.tables import Row, Table
from tarry_projections.views import View, listed_pause_view, listed_run_view
from tarry_store.database import Database, marks
from tarry_store.keys import Keys

logger = logging.getLogger("tarry")
_NEWEST_PAUSES = "ORDER BY paused_at DESC, position DESC"


@dataclass
class Where:
    columns: set[str] = field(default_factory=set)
    clauses: list[str] = field(default_factory=list)
    parameters: list[Any] = field(default_factory=list)

    def among(self, column: str, values: Collection[Any] | None) -> "Where":
        """No values means any."""
        return self.add(column, f"{column} IN {marks(len(values))}", *values) if values else self

    def between(self, column: str, low: float | None, high: float | None) -> "Where":
        for bound, operator in ((low, ">="), (high, "<=")):
            if bound is not None:
                self.add(column, f"{column} {operator} ?", bound)
        return self

    def without_schedules(self) -> "Where":
        return self.add("program", "program <> ?", SCHEDULE)

    def labelled(self, column: str, metadata: dict[str, Any] | None, keys: Keys) -> "Where":
        """The run whose stream is in `column` has all of these in its metadata."""
        labelled = f"{column} IN (SELECT stream FROM {LABELS.name} WHERE label = ?)"
        for label in set(labels_of(metadata or {})):
            self.add(column, labelled, keys.blinded(label))
        if metadata:  # or SQLite would walk all of the tenant's rows by one of its other indexes
            self.clauses = [re.sub("^tenant IN", "tenant || '' IN", it) for it in self.clauses]
        return self

    def add(self, column: str, clause: str, *parameters: Any) -> "Where":
        self.columns.add(column)
        self.clauses.append(clause)
        self.parameters += parameters
        return self

    def copy(self) -> "Where":
        return Where(set(self.columns), list(self.clauses), list(self.parameters))

    @property
    def sql(self) -> str:
        return "WHERE " + " AND ".join(self.clauses) if self.clauses else ""


@dataclass(frozen=True)
class Page:
    number: int
    size: int

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size

    def view(self, total: int) -> View:
        pages = -(-total // self.size)
        return {
            "page": self.number,
            "page_size": self.size,
            "page_count": pages,
            "total_rows": total,
        }


def paged(
    database: Database, table: Table, where: Where, order: str, page: Page
) -> tuple[list[Row], int]:
    tallied = table.tally and where.columns <= set(table.tally)
    counted = f"sum(total) FROM {table.tally_name}" if tallied else f"count(*) FROM {table.name}"
    total = int(database.query(f"SELECT {counted} {where.sql}", where.parameters)[0][0] or 0)
    if page.offset >= total:
        return [], total
    rest = f"{where.sql} {order} LIMIT {page.size} OFFSET {page.offset}"
    return table.select(database, rest, where.parameters), total


def list_runs(database: Database, where: Where, page: Page) -> View:
    rows, total = paged(database, RUNS, where.without_schedules(), "ORDER BY position DESC", page)
    lines = [(row["tenant"], [*row["doc"]["ancestors"], row["run_id"]]) for row in rows]
    waiting = _open_in_families(database, {stream_of(tenant, line[0]) for tenant, line in lines})
    runs = _views(rows, lambda row: listed_run_view(row, _of_and_below(waiting, row)))
    return {"runs": runs, **page.view(total)}


def list_pauses(
    database: Database,
    where: Where,
    page: Page,
    ended_since: float | None,
    decider: Identity | None,
) -> View:
    """Pauses that ended before `ended_since` are past retention. A `decider` sees their own."""
    truncated = False
    if ended_since is not None:
        pruned = where.copy().add("ended_at", "ended_at < ?", ended_since)
        truncated = bool(PAUSES.select(database, f"{pruned.sql} LIMIT 1", pruned.parameters))
        where.add("ended_at", "(ended_at IS NULL OR ended_at >= ?)", ended_since)
    if decider:
        mine = sorted(titles(decider))
        for sign, negation in (("+", ""), ("-", "NOT ")):
            any_title = " OR ".join(["audience LIKE ?"] * len(mine))
            where.add("audience", f"{negation}({any_title})", *(f"%{tag(sign, t)}%" for t in mine))
    rows, total = paged(database, PAUSES, where, _NEWEST_PAUSES, page)
    snapshots = _views(rows, listed_pause_view)
    return {"snapshots": snapshots, **page.view(total), "truncated": truncated}


def _views(rows: Sequence[Row], show: Callable[[Row], View]) -> list[View]:
    views = []
    for row in rows:
        try:
            views.append(show(row))
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            logger.error("a row of run %r cannot be listed; run `tarry rebuild`", row["run_id"])
    return views


def open_below(database: Database, tenant: str, root_id: str, run_id: str) -> list[Row]:
    """The open pauses of a run's descendants."""
    waiting = _open_in_families(database, [stream_of(tenant, root_id)])
    return [row for row in waiting if run_id in row["doc"]["ancestors"]]


def _open_in_families(database: Database, families: Collection[str]) -> list[Row]:
    if not families:
        return []
    rest = f"WHERE state = '{PAUSED}' AND family IN {marks(len(families))} ORDER BY position"
    return PAUSES.select(database, rest, list(families))


def _of_and_below(waiting: Sequence[Row], run: Row) -> list[View]:
    return [
        listed_pause_view(row)
        for row in waiting
        if row["tenant"] == run["tenant"]
        and run["run_id"] in (row["run_id"], *row["doc"]["ancestors"])
    ]


def token_of_artifact(database: Database, artifact: str, tenant: str | None) -> str | None:
    where = Where().among("artifact", [artifact]).among("tenant", [tenant] if tenant else None)
    found = database.query(f"SELECT token FROM {PAUSES.name} {where.sql} LIMIT 1", where.parameters)
    return found[0][0] if found else None
