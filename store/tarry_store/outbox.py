"""Notifications that have yet to be delivered. Unlike a projection, this is never rebuilt."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import orjson

from tarry_domain.values import Json
from tarry_store.database import Database, chunks, marks

_SCHEMA = (
    "CREATE TABLE tarry_outbox (id TEXT PRIMARY KEY, position BIGINT, channel TEXT, stream TEXT,"
    " content BYTEA, attempts BIGINT, due_at DOUBLE PRECISION, claimed BIGINT)",
    "CREATE INDEX tarry_outbox_due ON tarry_outbox (due_at)",
    "CREATE TABLE tarry_outbox_position (position BIGINT)",
)


class Letter(NamedTuple):
    id: str
    position: int
    channel: str
    stream: str
    content: Json
    attempts: int = 0


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def prepare(self, head: int) -> None:
        """A new outbox begins at the log's head. What a dead process had claimed is due again."""
        with self._database.schema_change() as run:
            if "tarry_outbox" not in self._database.tables(run):
                for statement in _SCHEMA:
                    run(statement, ())
                run("INSERT INTO tarry_outbox_position VALUES (?)", [head])
            run("UPDATE tarry_outbox SET due_at = 0, claimed = 0 WHERE claimed = 1", ())

    def position(self) -> int:
        return int(self._database.query("SELECT position FROM tarry_outbox_position")[0][0])

    def add(self, letters: Sequence[Letter], old: int, new: int) -> None:
        """Move on from `old` to `new`, unless another node has done so, letters and all."""
        with self._database.transaction() as run:
            advance = "UPDATE tarry_outbox_position SET position = ? WHERE position = ?"
            if run(f"{advance} RETURNING position", [new, old]):
                for part in chunks(letters, 500):
                    values = ", ".join(["(?, ?, ?, ?, ?, 0, 0, 0)"] * len(part))
                    cells = [v for it in part for v in (*it[:4], orjson.dumps(it.content))]
                    run(f"INSERT INTO tarry_outbox VALUES {values}", cells)

    def next_due(self, channels: Collection[str]) -> float | None:
        sql = f"SELECT min(due_at) FROM tarry_outbox WHERE channel IN {marks(len(channels))}"
        due: float | None = self._database.query(sql, list(channels))[0][0]
        return due

    def claim(
        self, channels: Collection[str], now: float, until: float, limit: int
    ) -> list[Letter]:
        rows = self._database.execute(
            "UPDATE tarry_outbox SET due_at = ?, claimed = 1, attempts = attempts + 1"
            " WHERE due_at <= ? AND id IN (SELECT id FROM tarry_outbox WHERE due_at <= ?"
            f" AND channel IN {marks(len(channels))} ORDER BY due_at, position LIMIT {limit})"
            " RETURNING id, position, channel, stream, content, attempts",
            [until, now, now, *channels],
        )
        letters = [Letter(*row)._replace(content=orjson.loads(row[4])) for row in rows]
        return sorted(letters, key=lambda letter: letter.position)

    def postpone(self, letter: Letter, until: float) -> None:
        sql = "UPDATE tarry_outbox SET due_at = ?, claimed = 0 WHERE id = ?"
        self._database.execute(sql, [until, letter.id])

    def remove(self, letter: Letter) -> None:
        self._database.execute("DELETE FROM tarry_outbox WHERE id = ?", [letter.id])
