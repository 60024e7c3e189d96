"""A run's state, saved so that waking it need not fold its whole log. Safe to delete."""

from dataclasses import fields
from functools import cache, partial
from hashlib import sha256
from typing import Any

import orjson
from eventsourcing.persistence import StoredEvent
from pydantic import TypeAdapter

from tarry_domain.pause import Pause
from tarry_domain.run import Child, Entry, Run
from tarry_store.database import Database
from tarry_store.keys import Undecryptable

_TOPIC = "run.snapshot"
_REVISION = 1
"""Raise this when `evolve` changes its meaning. A changed field retires old snapshots by itself."""
_LAYOUT = repr([_REVISION, *([f.name for f in fields(c)] for c in (Run, Entry, Child, Pause))])


class Snapshots:
    """A run has at most one."""

    def __init__(self, database: Database) -> None:
        self._database, self._recorder = database, database.snapshots

    def save(self, run: Run) -> None:
        body = orjson.dumps(run)
        self.drop(run.stream)
        state = self._database.keys.seal(f"{_TOPIC} {run.stream}", _checksum(body) + body)
        self._recorder.insert_events([StoredEvent(run.stream, run.version, _TOPIC, state)])

    def load(self, stream: str) -> Run | None:
        """None too if it is damaged or from another release."""
        latest = partial(self._recorder.select_events, stream, desc=True, limit=1)
        for stored in self._database.read(latest) if self._database.has_snapshots else ():
            try:
                state = self._database.keys.unseal(f"{_TOPIC} {stream}", stored.state)
            except Undecryptable:
                break
            if isinstance(state, bytes) and state[:32] == _checksum(state[32:]):
                run: Run = _adapter().validate_python(orjson.loads(state[32:]))
                return run
        return None

    def drop(self, stream: str) -> None:
        with self._database.transaction() as run:
            self._recorder.delete_events(run, stream)


def _checksum(body: bytes) -> bytes:
    return sha256(_LAYOUT.encode() + body).digest()


@cache
def _adapter() -> Any:
    return TypeAdapter(Run)
