"""The log as a user's own projection reads it: each event checked, and with the run it is of."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tarry_domain.errors import CorruptRecord, InvalidRequest, Unavailable
from tarry_domain.events import REMOVALS, RunForked, RunStarted
from tarry_projections.views import View, stored_view
from tarry_store.codec import Row, stored_hash
from tarry_store.log import EventLog
from tarry_store.outlines import fate_of

logger = logging.getLogger("tarry")
_RUNS_REMEMBERED = 10_000
_RETRY_SECONDS = 0.5


@dataclass(slots=True)
class _Known:
    about: View
    forked_at: int
    version: int = 0
    hash: str = ""


class Feed:
    def __init__(self, log: EventLog, after: int, topics: Sequence[str], *, live: bool) -> None:
        self._log, self._after, self._topics, self._live = log, after, topics, live
        self._runs: OrderedDict[str, _Known] = OrderedDict()
        self.stopped = threading.Event()

    def check_place(self, hash: str | None) -> None:
        found = self._log.follow(self._after - 1, 1) if self._after else []
        if found and (fate_of(found[0][1]) or found[0][0] > self._after) and self._removes():
            return  # that event was erased or archived, so there is nothing to compare
        if self._after and not (found and hash in (None, stored_hash(found[0][1]))):
            raise InvalidRequest(
                f"the log does not have that event at position {self._after}: it is another "
                "store, or was restored from a backup. Build the projection again from 0",
                field="after",
            )

    def _removes(self) -> bool:
        return bool(self._log.follow(self._after - 1, 1, REMOVALS))

    def __iter__(self) -> Iterator[View]:
        failing = False
        while not self.stopped.is_set():
            try:
                for position, row in self._rows():
                    view = self._view(position, row)
                    self._after, failing = position, False
                    if view:
                        yield view
                return
            except Unavailable as error:
                if not self._live:
                    raise
                if not (failing or self.stopped.is_set()):
                    logger.warning("the log cannot be followed for now: %s", error)
                failing = True
                self.stopped.wait(_RETRY_SECONDS)

    def _rows(self) -> Iterator[tuple[int, Row]]:
        until = None if self._live else self._log.head()
        return self._log.subscribe(self._after, self._topics, until, self.stopped)

    def _view(self, position: int, row: Row) -> View | None:
        try:
            run = self._known(row.stream)
            before = row.stream, row.version - 1
            if run.version != row.version - 1:
                run.hash = self._log.hashes_at([before]).get(before, "")
            view = stored_view(row, run.hash)
        except CorruptRecord as error:
            if not fate_of(row) and self._is_gone(row):
                return None
            message = f"at position {position}, {error.message}"
            raise CorruptRecord(message, position=position) from None
        run.version, run.hash = row.version, view["hash"]
        return {**view, **run.about, "position": position, "copied": row.version < run.forked_at}

    def _is_gone(self, row: Row) -> bool:
        """Its run was erased or archived between the reading of this row and of the one before."""
        return any(map(fate_of, self._log.rows(row.stream, 0, 1)))

    def _known(self, stream: str) -> _Known:
        if stream not in self._runs:
            first = next(iter(self._log.rows(stream, 0, 1)), None)
            if first is None or first.version != 1 or first.topic != RunStarted.topic:
                raise CorruptRecord("the run's first event is missing")
            start = stored_view(first, "")["data"]
            about = {"tenant": start["identity"]["tenant"], "run_id": start["id"]}
            forked_at = self._log.version(stream, RunForked.topic)
            self._runs[stream] = _Known({**about, "program": start["program"]}, forked_at)
            if len(self._runs) > _RUNS_REMEMBERED:
                self._runs.popitem(last=False)
        self._runs.move_to_end(stream)
        return self._runs[stream]
