"""Questions to the projections. Every function blocks, and sees what has been projected so far."""

import logging
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from tarry_domain.access import titles
from tarry_domain.errors import InvalidPage
from tarry_domain.identity import Identity
from tarry_domain.names import SCHEDULE, stream_of
from tarry_domain.pause import PAUSED
from tarry_projections.lists.labels import LABELS, labels_of
from tarry_projections.lists.pauses import PAUSES, tag
from tarry_projections.lists.runs import RUNS
from tarry_projections.lists.waiting import DECIDERS
from tarry_projections.tables import Row, Table
from tarry_projections.views import View, listed_pause_view, listed_run_view
from tarry_store.database import Database, marks
from tarry_store.keys import Keys

logger = logging.getLogger("tarry")
_PAUSE_ORDER = ("paused_at", "position")
_CURSOR = re.compile(r"([0-9]{1,18}\.[0-9]{1,18}_)?[0-9]{1,18}")
_NARROW = ("run_id", "family", "session_id")
"""Filters whose own indexes find few pauses."""
_FEW = 1000
"""More of someone's pauses than this are counted faster without their index."""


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
    cursor: str | None = None
    """Pages count from after the row that it names."""
    count_up_to: int | None = None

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
    total = _counted(database, table, where, None)
    if page.offset >= total:
        return [], total
    rest = f"{where.sql} {order} LIMIT {page.size} OFFSET {page.offset}"
    return table.select(database, rest, where.parameters), total


def list_runs(database: Database, where: Where, page: Page) -> View:
    total = _counted(database, RUNS, where.without_schedules(), page.count_up_to)
    rows, about = _newest(database, RUNS, where, ("position",), page, total)
    lines = [(row["tenant"], [*row["doc"]["ancestors"], row["run_id"]]) for row in rows]
    waiting = _open_in_families(database, {stream_of(tenant, line[0]) for tenant, line in lines})
    runs = _views(rows, lambda row: listed_run_view(row, _of_and_below(waiting, row)))
    return {"runs": runs, **about}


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
    mine = sorted(titles(decider)) if decider else []
    for sign, negation in (("+", ""), ("-", "NOT ")) if mine else ():
        any_title = " OR ".join(["audience LIKE ?"] * len(mine))
        where.add("audience", f"{negation}({any_title})", *(f"%{tag(sign, t)}%" for t in mine))
    if mine and where.columns.isdisjoint(_NARROW):
        where, total = _by_title(database, where, page, [tag("+", title) for title in mine])
    else:
        total = _counted(database, PAUSES, where, page.count_up_to)
    rows, about = _newest(database, PAUSES, where, _PAUSE_ORDER, page, total)
    return {"snapshots": _views(rows, listed_pause_view), **about, "truncated": truncated}


def _by_title(database: Database, where: Where, page: Page, tags: list[str]) -> tuple[Where, int]:
    """The filter that finds a page of someone's own pauses, and their number."""

    def newest(matching: Where, most: int) -> tuple[str, list[Any]]:
        one = (
            f"SELECT pause FROM {DECIDERS.name} CROSS JOIN {PAUSES.name} {matching.sql}"
            f" AND token = pause AND title = ? ORDER BY since DESC, place DESC LIMIT {most}"
        )
        sql = " UNION ".join(f"SELECT pause FROM ({one}) AS t{n}" for n in range(len(tags)))
        return sql, [value for title in tags for value in (*matching.parameters, title)]

    most = _FEW if page.count_up_to is None else page.count_up_to + 1
    sql, parameters = newest(where, most)
    total = min(database.query(f"SELECT count(*) FROM ({sql}) AS t", parameters)[0][0], most)
    if page.count_up_to is None and total == most:
        total = _counted(database, PAUSES, where, None)
    later = _after(where.copy(), ("since", "place"), page.cursor)
    sql, parameters = newest(later, page.offset + page.size + 1)
    return Where().add("token", f"token IN ({sql})", *parameters), total


def _counted(database: Database, table: Table, where: Where, up_to: int | None) -> int:
    """One more than `up_to` stands for any more, unless the tally knows."""
    if table.tally and where.columns <= set(table.tally):
        sql = f"SELECT sum(total) FROM {table.tally_name} {where.sql}"
    elif up_to is None:
        sql = f"SELECT count(*) FROM {table.name} {where.sql}"
    else:
        sql = (
            f"SELECT count(*) FROM (SELECT 1 FROM {table.name} {where.sql} LIMIT {up_to + 1}) AS t"
        )
    return int(database.query(sql, where.parameters)[0][0] or 0)


def _newest(
    database: Database, table: Table, where: Where, order: Sequence[str], page: Page, total: int
) -> tuple[list[Row], View]:
    """A page's rows, and what the reply says of the page."""
    where, by = _after(where, order, page.cursor), ", ".join(f"{it} DESC" for it in order)
    is_capped = page.count_up_to is not None and total > page.count_up_to
    rest = f"{where.sql} ORDER BY {by} LIMIT {page.size + 1} OFFSET {page.offset}"
    found = (
        table.select(database, rest, where.parameters) if is_capped or page.offset < total else []
    )
    rows = found[: page.size]
    cursor = "_".join(str(rows[-1][it]) for it in order) if len(found) > len(rows) else None
    about = page.view(min(total, page.count_up_to or 0) if is_capped else total)
    return rows, {**about, "total_is_capped": is_capped, "next_cursor": cursor}


def _after(where: Where, order: Sequence[str], cursor: str | None) -> Where:
    if not cursor:
        return where
    *times, position = parts = cursor.split("_")
    if len(parts) != len(order) or not _CURSOR.fullmatch(cursor):
        raise InvalidPage("the cursor is not one that this list gave", field="cursor")
    clause = f"({', '.join(order)}) < {marks(len(order))}"
    return where.add(order[0], clause, *map(float, times), int(position))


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
