"""Workflow definitions that callers stored. They are users' data: no rebuild touches them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from tarry_domain.errors import TooLarge
from tarry_domain.values import Json
from tarry_store.columns import Column
from tarry_store.database import Database
from tarry_store.recorders import Sql

MAX_PER_TENANT = 1000
_SUMMARY = "id, revision, summary, author, saved_at"
_WHOLE = f"{_SUMMARY}, definition"
_ONE = "tenant = ? AND id = ?"
COLUMNS = _SUMMARIES, _BODIES = [
    Column("tarry_workflows", name, ("tenant", "id")) for name in ("summary", "definition")
]


class Summary(NamedTuple):
    id: str
    version: str
    """The one that the definition states, or else how often it has been saved with a change."""
    description: str
    author: str
    saved_at: float
    by_admin: bool | None
    """None if the first release stored it, which did not note this."""


class Saved(NamedTuple):
    summary: Summary
    definition: Json


Check = Callable[[Saved], None]
"""Raises if a stored definition may not be replaced or deleted."""


class Definitions:
    """One tenant's. Every method blocks."""

    def __init__(self, database: Database, tenant: str) -> None:
        self._database, self._tenant = database, tenant

    def get(self, id: str) -> Saved | None:
        sql = f"SELECT {_WHOLE} FROM tarry_workflows WHERE {_ONE}"
        return next(map(self._saved, self._database.query(sql, [self._tenant, id])), None)

    def find(self, id: str) -> tuple[Json, str] | None:
        """A definition and its version, as a catalog asks for them."""
        return (saved.definition, saved.summary.version) if (saved := self.get(id)) else None

    def summaries(self) -> list[Summary]:
        sql = f"SELECT {_SUMMARY} FROM tarry_workflows WHERE tenant = ?"
        return sorted(self._summary(*row) for row in self._database.query(sql, [self._tenant]))

    def put(
        self, definition: Json, author: str, by_admin: bool, now: float, check: Check
    ) -> Summary:
        """Saving the same definition again is no new revision, so a request may be repeated."""
        id, body = definition["id"], orjson.dumps(definition)
        summary = [definition.get("version"), definition.get("description") or "", by_admin]
        with self._database.transaction() as run:
            others = "SELECT count(*) FROM tarry_workflows WHERE tenant = ? AND id <> ?"
            if run(others, [self._tenant, id])[0][0] >= MAX_PER_TENANT:
                raise TooLarge(f"a tenant stores at most {MAX_PER_TENANT} workflows", field="id")
            key, database = [self._tenant, id], self._database
            values = (
                _SUMMARIES.dumps(database, key, summary),
                _BODIES.dumps(database, key, definition),
            )
            saving = [*values, author, now]
            add = "INSERT INTO tarry_workflows VALUES (?, ?, 1, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
            while not (old := self._lock(run, id, check)):
                if added := run(f"{add} RETURNING {_SUMMARY}", [*key, *saving]):
                    return self._summary(*added[0])
            if orjson.dumps(old.definition) == body:
                change, saving = "summary = ?", saving[:1]
            else:
                change = "summary = ?, definition = ?, author = ?, saved_at = ?"
                change += ", revision = revision + 1"
            sql = f"UPDATE tarry_workflows SET {change} WHERE {_ONE} RETURNING {_SUMMARY}"
            return self._summary(*run(sql, [*saving, *key])[0])

    def delete(self, id: str, check: Check) -> bool:
        with self._database.transaction() as run:
            if found := self._lock(run, id, check):
                run(f"DELETE FROM tarry_workflows WHERE {_ONE}", [self._tenant, id])
            return found is not None

    def _lock(self, run: Sql, id: str, check: Check) -> Saved | None:
        """An update that changes nothing, so that what is checked is what gets replaced."""
        sql = f"UPDATE tarry_workflows SET revision = revision WHERE {_ONE} RETURNING {_WHOLE}"
        for row in run(sql, [self._tenant, id]):
            check(saved := self._saved(row))
            return saved
        return None

    def _saved(self, row: tuple[Any, ...]) -> Saved:
        definition = _BODIES.loads(self._database, [self._tenant, row[0]], row[-1])
        return Saved(self._summary(*row[:-1]), definition)

    def _summary(self, id: str, revision: int, summary: bytes, author: str, at: float) -> Summary:
        version, description, *by_admin = _SUMMARIES.loads(
            self._database, [self._tenant, id], summary
        )
        version = str(revision if version is None else version)
        return Summary(id, version, description, author, at, next(iter(by_admin), None))
