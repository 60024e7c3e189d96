"""Notifications that have yet to be delivered. Unlike a projection, this is never rebuilt."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from tarry_domain.errors import CorruptRecord
from tarry_domain.values import Json
from tarry_store.columns import Column
from tarry_store.database import Database, chunks
from tarry_store.recorders import Sql

logger = logging.getLogger("tarry")
CONTENT = Column("tarry_outbox", "content", ("id",))

_SCHEMA = (
    "CREATE TABLE tarry_outbox (id TEXT PRIMARY KEY, position BIGINT, channel TEXT, stream TEXT,"
    " content BYTEA, attempts BIGINT, due_at DOUBLE PRECISION, claimed BIGINT)",
    "CREATE TABLE tarry_outbox_position (position BIGINT)",
)
_INDEX = "CREATE INDEX IF NOT EXISTS tarry_outbox_lanes ON tarry_outbox (channel, due_at, position)"
# From one lane to the next in the index, so that a long backlog is never read through.
_LANES = """WITH RECURSIVE lanes (lane) AS (
    SELECT min(channel) FROM tarry_outbox UNION ALL
    SELECT (SELECT min(channel) FROM tarry_outbox WHERE channel > lane) FROM lanes
    WHERE lane IS NOT NULL)
SELECT lane, (SELECT min(due_at) FROM tarry_outbox WHERE channel = lane) FROM lanes
WHERE lane IS NOT NULL"""
_APART = "\t"


class Lane(NamedTuple):
    """The letters of one tenant to one receiver. The first release had one lane a channel."""

    channel: str
    tenant: str = ""
    receiver: str = ""
    """A fingerprint, since an address may hold a credential."""

    def __str__(self) -> str:
        return _APART.join(self).rstrip(_APART)


class Letter(NamedTuple):
    id: str
    position: int
    lane: Lane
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
            run(_INDEX, ())
            run("UPDATE tarry_outbox SET due_at = 0, claimed = 0 WHERE claimed = 1", ())

    def position(self) -> int:
        return int(self._database.query("SELECT position FROM tarry_outbox_position")[0][0])

    def add(self, letters: Sequence[Letter], old: int, new: int) -> None:
        """Move on from `old` to `new`, unless another node has done so, letters and all."""
        with self._database.transaction() as run:
            advance = "UPDATE tarry_outbox_position SET position = ? WHERE position = ?"
            if run(f"{advance} RETURNING position", [new, old]):
                insert(self._database, run, letters)

    def discard(self, stream: str) -> None:
        self._database.execute("DELETE FROM tarry_outbox WHERE stream = ?", [stream])

    def lanes(self) -> dict[Lane, float]:
        """Each that has letters, with when its first is due."""
        return {Lane(*lane.split(_APART)): due for lane, due in self._database.query(_LANES)}

    def claim(self, wanted: dict[Lane, int], now: float, until: float) -> list[Letter]:
        """Up to so many from each lane, in the order of the log."""
        letters = []
        with self._database.transaction() as run:
            for lane, limit in wanted.items():
                rows = run(
                    "UPDATE tarry_outbox SET due_at = ?, claimed = 1, attempts = attempts + 1"
                    " WHERE due_at <= ? AND id IN (SELECT id FROM tarry_outbox WHERE due_at <= ?"
                    f" AND channel = ? ORDER BY due_at, position LIMIT {limit})"
                    " RETURNING id, position, stream, content, attempts",
                    [until, now, now, str(lane)],
                )
                for id, position, stream, stored, attempts in rows:
                    try:
                        content = CONTENT.loads(self._database, [id], stored)
                    except CorruptRecord:
                        logger.error("notification %s is damaged, and is not sent", id)
                        run("DELETE FROM tarry_outbox WHERE id = ?", [id])
                        continue
                    letters.append(Letter(id, position, lane, stream, content, attempts))
        return sorted(letters, key=lambda letter: letter.position)

    def postpone(self, letter: Letter, until: float, *, untried: bool = False) -> None:
        sql = "UPDATE tarry_outbox SET due_at = ?, claimed = 0, attempts = ? WHERE id = ?"
        self._database.execute(sql, [until, letter.attempts - untried, letter.id])

    def remove(self, letter: Letter) -> None:
        self._database.execute("DELETE FROM tarry_outbox WHERE id = ?", [letter.id])


def insert(database: Database, run: Sql, letters: Sequence[Letter]) -> None:
    """One that waits already is left as it is."""
    for part in chunks(letters, 500):
        values = ", ".join(["(?, ?, ?, ?, ?, 0, 0, 0)"] * len(part))
        rows = [
            (x.id, x.position, str(x.lane), x.stream, CONTENT.dumps(database, [x.id], x.content))
            for x in part
        ]
        cells = [cell for row in rows for cell in row]
        run(f"INSERT INTO tarry_outbox VALUES {values} ON CONFLICT DO NOTHING", cells)
