"""A run and its descendants, which hold each other's values and so leave together."""

from dataclasses import dataclass

from tarry_domain import events as e
from tarry_domain.access import visible
from tarry_domain.errors import RunNotEnded
from tarry_domain.evolve import replay
from tarry_domain.names import same_family, stream_of
from tarry_domain.run import Run
from tarry_domain.standing import at_rest
from tarry_store.log import EventLog, unchain
from tarry_store.outlines import opened
from tarry_store.removal import Stored


@dataclass(frozen=True)
class Member:
    run: Run
    rows: Stored


def family_of(log: EventLog, stream: str) -> list[Member]:
    """That run first. Each chain is checked, and all must be over."""
    members, streams = list[Member](), [stream]
    for each in streams:
        rows = log.stored([each])
        if members and not rows:  # a child that could not start
            continue
        records = list(unchain((opened(row, log.database.keys) for _, row in rows), 0, ""))
        run = visible(replay(records), None)
        if run.is_schedule:
            raise RunNotEnded("a schedule never ends, and holds none of its runs' values")
        if not (run.ended and at_rest(run)):
            state = "still ending" if run.ended else run.status.value
            advice = "" if run.ended or run.ending else "; cancel it first"
            raise RunNotEnded(f"run {run.id!r} is {state}{advice}", status=run.status.value)
        members.append(Member(run, rows))
        children = (r.event.run_id for r in records if isinstance(r.event, e.ChildRequested))
        # A fork's history also names the original's finished children, which are not its own.
        streams += [stream_of(run.tenant, id) for id in children if same_family(id, run.id)]
    return members
