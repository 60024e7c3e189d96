"""Reading a whole log, with nothing written and no need of projections."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from tarry_domain import events as e
from tarry_store.codec import Row
from tarry_store.log import EventLog
from tarry_store.outlines import outline_of

Progress = Callable[[int], None]
"""Told the position reached."""

_BATCH = 2000


def scan(
    log: EventLog, progress: Progress = lambda position: None, topics: Sequence[str] = ()
) -> Iterator[Row]:
    """Every row, in commit order."""
    position = 0
    while rows := log.follow(position, _BATCH, topics):
        yield from (row for _, row in rows)
        progress(position := rows[-1][0])


def start_in(row: Row) -> e.RunStarted | None:
    """As much of it as its outline has, so this works on any store and without a key."""
    with suppress(ValueError, TypeError):
        if row.topic == e.RunStarted.topic:
            return e.RunStarted(**outline_of(row)["data"], seed="")
    return None
