"""What sending a letter leaves behind: further letters, and messages that must be updated."""

from collections.abc import Sequence
from typing import NamedTuple

from tarry_store.database import Database
from tarry_store.outbox import Letter, insert

_TABLE = "tarry_slack_messages"
_SCHEMA = (
    f"CREATE TABLE {_TABLE} (token TEXT, member TEXT, channel TEXT, ts TEXT,"
    " PRIMARY KEY (token, channel, ts))"
)


class Copy(NamedTuple):
    """One person's message in Slack about one pause."""

    token: str
    member: str
    channel: str
    ts: str


class Copies:
    """Each is kept until it shows its pause's outcome."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def prepare(self) -> None:
        with self._database.schema_change() as run:
            if _TABLE not in self._database.tables(run):
                run(_SCHEMA, ())

    def add(self, copy: Copy) -> None:
        sql = f"INSERT INTO {_TABLE} VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING"
        self._database.execute(sql, list(copy))

    def of(self, token: str) -> list[Copy]:
        sql = f"SELECT token, member, channel, ts FROM {_TABLE} WHERE token = ? ORDER BY ts"
        return [Copy(*row) for row in self._database.query(sql, [token])]

    def remove(self, copy: Copy) -> None:
        sql = f"DELETE FROM {_TABLE} WHERE token = ? AND channel = ? AND ts = ?"
        self._database.execute(sql, [copy.token, copy.channel, copy.ts])


def add_letters(database: Database, letters: Sequence[Letter]) -> None:
    """Those that do not come straight from the log."""
    with database.transaction() as run:
        insert(database, run, letters)
