"""A run and its descendants, which hold each other's values and so leave together."""

from collections.abc import Iterator

from tarry_domain import events as e
from tarry_domain.access import visible
from tarry_domain.errors import CorruptRecord, RunNotEnded, RunNotFound
from tarry_domain.evolve import replay
from tarry_domain.names import stream_of
from tarry_domain.standing import at_rest
from tarry_projections.audit.scan import start_in
from tarry_store.log import EventLog, unchain
from tarry_store.outlines import opened, outline_of
from tarry_store.removal import Stored


def family_of(log: EventLog, stream: str) -> list[Stored]:
    """That run first. Each chain is checked, and all must be over."""
    members = []
    for _, rows in relatives(log, stream):
        records = unchain((opened(row, log.database.keys) for _, row in rows), 0, "")
        run = visible(replay(records), None)
        if run.is_schedule:
            raise RunNotEnded("a schedule never ends, and holds none of its runs' values")
        if not (run.ended and at_rest(run)):
            state = "still ending" if run.ended else run.status.value
            advice = "" if run.ended or run.ending else "; cancel it first"
            raise RunNotEnded(f"run {run.id!r} is {state}{advice}", status=run.status.value)
        members.append(rows)
    return members


def relatives(log: EventLog, stream: str) -> Iterator[tuple[e.RunStarted, Stored]]:
    """From outlines alone, so it finds the same runs after they are erased."""
    waiting: list[tuple[str, str | None]] = [(stream, None)]
    for each, parent in waiting:
        if not (rows := log.stored([each])):
            if parent is None:
                raise RunNotFound("there is no such run")
            continue  # a child that could not start
        if (start := start_in(rows[0][1])) is None:
            raise CorruptRecord("the run's first event cannot be read", version=1)
        # A fork's history also names the original's finished children, which are not its own.
        if parent is None or parent in start.ancestors[-1:]:
            yield start, rows
            asked = (outline_of(row) for _, row in rows if row.topic == e.ChildRequested.topic)
            tenant = start.identity["tenant"]
            waiting += [(stream_of(tenant, it["data"]["run_id"]), start.id) for it in asked]
