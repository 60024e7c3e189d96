"""A run's state, saved so that waking it need not fold its whole log. Safe to delete."""

from dataclasses import fields
from functools import cache
from hashlib import sha256
from typing import Any

import orjson

from tarry_domain.pause import Pause
from tarry_domain.run import Child, Entry, Run
from tarry_store.database import Database

_REVISION = 1
"""Raise this when `evolve` changes its meaning. A changed field retires old snapshots by itself."""
_LAYOUT = repr([_REVISION, *([f.name for f in fields(c)] for c in (Run, Entry, Child, Pause))])


class Snapshots:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, run: Run) -> None:
        body = orjson.dumps(run)
        self._database.execute(
            "INSERT INTO tarry_snapshots VALUES (?, ?)"
            " ON CONFLICT (stream) DO UPDATE SET state = excluded.state",
            [run.stream, _seal(body) + body],
        )

    def load(self, stream: str) -> Run | None:
        """None too if it is damaged or from another release."""
        for (state,) in self._database.query(
            "SELECT state FROM tarry_snapshots WHERE stream = ?", [stream]
        ):
            if isinstance(state, bytes) and state[:32] == _seal(state[32:]):
                run: Run = _adapter().validate_python(orjson.loads(state[32:]))
                return run
        return None

    def drop(self, stream: str) -> None:
        self._database.execute("DELETE FROM tarry_snapshots WHERE stream = ?", [stream])


def _seal(body: bytes) -> bytes:
    return sha256(_LAYOUT.encode() + body).digest()


@cache
def _adapter() -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(Run)
