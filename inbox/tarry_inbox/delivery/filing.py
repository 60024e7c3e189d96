"""Follows the log, and files a letter in the outbox for each notification."""

import logging
from collections.abc import Sequence

from tarry_domain.errors import RUN_GONE, CorruptRecord
from tarry_domain.events import Record, RunErased
from tarry_domain.run import Run
from tarry_domain.values import digest
from tarry_inbox.channels.channel import Channel
from tarry_inbox.channels.recent import Recent, caught_up
from tarry_store.codec import decode
from tarry_store.log import EventLog
from tarry_store.outbox import Lane, Letter, Outbox

logger = logging.getLogger("tarry")
_SCAN = 500
_ERASED = RunErased.topic


class Filing:
    def __init__(self, log: EventLog, outbox: Outbox, channels: Sequence[Channel]) -> None:
        self._log, self._outbox, self._channels = log, outbox, channels
        self.topics = sorted(
            {topic for channel in channels for topic in channel.topics} | {_ERASED}
        )
        self._recent = Recent[Run]()

    def next_stretch(self) -> bool:
        """Whether there may be more. This blocks."""
        position, head = self._outbox.position(), self._log.head()
        rows = self._log.follow(position, _SCAN, self.topics) if head > position else []
        runs: dict[str, Run | None] = {}
        letters = []
        for place, row in rows:
            if row.topic == _ERASED:  # letters may have been filed as it was being erased
                self._outbox.discard(row.stream)
            try:
                if row.stream not in runs:
                    runs[row.stream] = None
                    runs[row.stream] = caught_up(
                        self._log, row.stream, self._recent.take(row.stream)
                    )
                if (run := runs[row.stream]) and row.version > run.copied_up_to:
                    letters += self._letters(place, decode(row), run)
            except RUN_GONE:
                continue
            except CorruptRecord as error:
                logger.error("no notification is sent for run %s: %s", row.stream, error)
        reached = rows[-1][0] if rows else position
        reached = reached if len(rows) == _SCAN else max(reached, head)
        if reached > position:
            self._outbox.add(letters, position, reached)
        for run in filter(None, runs.values()):
            self._recent.give_back(run.stream, run, run)
        return len(rows) == _SCAN

    def _letters(self, position: int, record: Record, run: Run) -> list[Letter]:
        return [
            Letter(
                f"msg_{digest([record.hash, channel.name, position, n], 12)}",
                position,
                Lane(channel.name, digest(run.tenant), digest(receiver)),
                run.stream,
                content,
            )
            for channel in self._channels
            if record.event.topic in channel.topics
            for n, (receiver, content) in enumerate(channel.letters(record, run))
        ]
