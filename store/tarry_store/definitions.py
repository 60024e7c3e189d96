"""Workflow definitions that callers stored. They are users' data: no rebuild touches them."""

from typing import Any, NamedTuple

import orjson

from tarry_domain.errors import TooLarge
from tarry_domain.values import Json
from tarry_store.database import Database

MAX_PER_TENANT = 1000
_SUMMARY = "id, revision, summary, author, saved_at"


class Summary(NamedTuple):
    id: str
    version: str
    """The one that the definition states, or else how often it has been saved with a change."""
    description: str
    author: str
    saved_at: float


class Saved(NamedTuple):
    summary: Summary
    definition: Json


class Definitions:
    """One tenant's. Every method blocks."""

    def __init__(self, database: Database, tenant: str) -> None:
        self._database, self._tenant = database, tenant

    def get(self, id: str) -> Saved | None:
        sql = f"SELECT {_SUMMARY}, definition FROM tarry_workflows WHERE tenant = ? AND id = ?"
        for *summary, definition in self._database.query(sql, [self._tenant, id]):
            return Saved(_summary(*summary), orjson.loads(definition))
        return None

    def find(self, id: str) -> tuple[Json, str] | None:
        """A definition and its version, as a catalog asks for them."""
        return (saved.definition, saved.summary.version) if (saved := self.get(id)) else None

    def summaries(self) -> list[Summary]:
        sql = f"SELECT {_SUMMARY} FROM tarry_workflows WHERE tenant = ?"
        return sorted(_summary(*row) for row in self._database.query(sql, [self._tenant]))

    def put(self, definition: Json, author: str, now: float) -> Summary:
        """Saving the same definition again changes nothing, so a request may be repeated."""
        key = [self._tenant, definition["id"]]
        summary = [definition.get("version"), definition.get("description") or ""]
        with self._database.transaction() as run:
            others = "SELECT count(*) FROM tarry_workflows WHERE tenant = ? AND id <> ?"
            if run(others, key)[0][0] >= MAX_PER_TENANT:
                raise TooLarge(f"a tenant stores at most {MAX_PER_TENANT} workflows", field="id")
            run(
                "INSERT INTO tarry_workflows VALUES (?, ?, 1, ?, ?, ?, ?) ON CONFLICT (tenant, id)"
                " DO UPDATE SET revision = tarry_workflows.revision + 1,"
                " summary = excluded.summary, definition = excluded.definition,"
                " author = excluded.author, saved_at = excluded.saved_at"
                " WHERE tarry_workflows.definition <> excluded.definition",
                [*key, orjson.dumps(summary), orjson.dumps(definition), author, now],
            )
            saved = f"SELECT {_SUMMARY} FROM tarry_workflows WHERE tenant = ? AND id = ?"
            return _summary(*run(saved, key)[0])

    def delete(self, id: str) -> bool:
        sql = "DELETE FROM tarry_workflows WHERE tenant = ? AND id = ? RETURNING id"
        return bool(self._database.execute(sql, [self._tenant, id]))


def _summary(id: str, revision: int, summary: bytes, *saving: Any) -> Summary:
    version, description = orjson.loads(summary)
    return Summary(id, str(revision if version is None else version), description, *saving)
