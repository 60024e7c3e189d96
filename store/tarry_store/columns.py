"""A column that holds users' values. Each is sealed for its table, column and row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from tarry_domain.errors import CorruptRecord
from tarry_domain.values import Json
from tarry_store.database import Database, marks
from tarry_store.keys import Undecryptable

_PAGE = 200


@dataclass(frozen=True)
class Column:
    table: str
    name: str
    key: Sequence[str]

    def dumps(self, database: Database, key: Sequence[Any], value: Json) -> bytes:
        body = orjson.dumps(value)
        return database.keys.seal(self._place(key), body) if database.keys else body

    def loads(self, database: Database, key: Sequence[Any], stored: bytes) -> Json:
        try:
            is_plain = stored[:1] != b"\x00"
            return orjson.loads(
                stored if is_plain else database.keys.unseal(self._place(key), stored)
            )
        except (Undecryptable, orjson.JSONDecodeError, TypeError):
            raise CorruptRecord(f"a value in {self.table} is damaged") from None

    def rekey(self, database: Database) -> int:
        """Put all under the newest key. What changes meanwhile has been written under it too."""
        if self.table not in database.tables(database.query):
            return 0
        key, after, changed = f"({', '.join(self.key)})", [""] * len(self.key), 0
        select = (
            f"SELECT {key[1:-1]}, {self.name} FROM {self.table}"
            f" WHERE {key} > {marks(len(after))} ORDER BY {key[1:-1]} LIMIT {_PAGE}"
        )
        update = (
            f"UPDATE {self.table} SET {self.name} = ?"
            f" WHERE {key} = {marks(len(after))} AND {self.name} = ?"
        )
        while rows := database.query(select, after):
            changes = [
                [self.dumps(database, its, self.loads(database, its, old)), *its, old]
                for *its, old in rows
                if not old.startswith(database.keys.prefix)
            ]
            with database.transaction() as run:
                for parameters in changes:
                    run(update, parameters)
            after, changed = list(rows[-1][:-1]), changed + len(changes)
        return changed

    def _place(self, key: Sequence[Any]) -> str:
        return "\n".join([self.table, self.name, *key])
