"""Finding the earlier part of a continued run that used a token or a key.

The index is made from the log as it is needed, by any node, so it is safe to delete.
"""

from collections.abc import Iterator
from typing import Protocol

from tarry_domain.events import Record, RunContinued
from tarry_domain.evolve import evolve
from tarry_domain.run import Past, Run
from tarry_domain.values import digest
from tarry_store.database import PARTS_TABLE, Database

_INDEXED = ""
"""The name that every part has, once it is in the index."""
_PAGE = 1000


class Log(Protocol):
    database: Database

    def read(self, stream: str, after: int = 0, limit: int | None = None) -> list[Record]: ...

    def state(self, stream: str, version: int) -> Run: ...

    def version(self, stream: str, topic: str | None = None, until: int | None = None) -> int: ...


class StoredPast(Past):
    def __init__(self, log: Log, stream: str) -> None:
        self._log, self._stream = log, stream
        self._indexed = 0

    def parts_with(self, name: str, after: int | None, before: int) -> Iterator[Run]:
        self.index(before)
        # The first may have used the name only before the place that is asked about.
        order = "DESC LIMIT 1" if after is None else "LIMIT 2"
        for ends in self._ends(digest(name, 16), after or 0, before, order):
            yield self._log.state(self._stream, ends - 1)

    def continuations(self, last: int) -> Iterator[RunContinued]:
        while last:
            event = self._log.read(self._stream, last - 1, 1)[0].event
            assert isinstance(event, RunContinued)
            yield event
            last = self._log.version(self._stream, RunContinued.topic, last - 1)

    def index(self, before: int) -> None:
        """Every part that ended by this version."""
        if self._indexed < before:
            self._indexed = next(iter(self._ends(_INDEXED, 0, before, "DESC LIMIT 1")), 0)
        if self._indexed >= before:
            return
        run = self._log.state(self._stream, max(self._indexed, 1))
        while records := self._log.read(
            self._stream, run.version, min(before - run.version, _PAGE)
        ):
            rows = []
            for record in records:
                if isinstance(record.event, RunContinued):
                    names = [*(digest(name, 16) for name in run.names()), _INDEXED]
                    rows += [
                        {"stream": run.stream, "name": n, "ends": record.version} for n in names
                    ]
                evolve(run, record)
            with self._log.database.transaction() as execute:
                for insert, parameters in self._log.database.inserts(PARTS_TABLE, rows):
                    execute(f"{insert} ON CONFLICT DO NOTHING", parameters)
            if run.version == before:
                break
        self._indexed = before

    def _ends(self, name: str, after: int, before: int, order: str) -> list[int]:
        sql = (
            f"SELECT ends FROM {PARTS_TABLE} WHERE stream = ? AND name = ?"
            f" AND ends > ? AND ends <= ? ORDER BY ends {order}"
        )
        return [
            ends for (ends,) in self._log.database.query(sql, [self._stream, name, after, before])
        ]
