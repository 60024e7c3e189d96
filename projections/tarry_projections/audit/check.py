"""Before a deploy: would each unfinished run go on under this code?"""

from collections.abc import Iterator
from dataclasses import dataclass

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.errors import CorruptRecord, ProgramNotFound
from tarry_domain.run import Run
from tarry_programs.catalog import Catalog
from tarry_programs.program import Mismatch
from tarry_projections.audit.scan import scan
from tarry_store.log import EventLog

_ENDINGS = [event.topic for event in (e.RunCompleted, e.RunFailed, e.RunRejected, e.RunCancelled)]
_ENDINGS += e.REMOVALS


@dataclass(frozen=True)
class Trouble:
    tenant: str | None
    run_id: str
    program: str | None
    code: str
    message: str


def unfinished(log: EventLog) -> list[str]:
    streams: dict[str, None] = {}
    for row in scan(log, topics=[e.RunStarted.topic, *_ENDINGS]):
        if row.topic in _ENDINGS:
            streams.pop(row.stream, None)
        else:
            streams[row.stream] = None
    return list(streams)


def troubles(log: EventLog, stream: str, catalog: Catalog) -> Iterator[Trouble]:
    """The program is replayed, and whatever it asks for next is thrown away."""
    try:
        run, _ = log.load(stream)
    except CorruptRecord as error:
        yield Trouble(None, f"stream {stream}", None, error.code, error.message)
        return
    if run and not run.ended and (found := _trouble(run, catalog)):
        yield Trouble(run.tenant, run.id, run.start.program, *found)


def _trouble(run: Run, catalog: Catalog) -> tuple[str, str] | None:
    if run.is_schedule:
        return None
    try:
        planner = catalog.of(run.start).planner(run)
        try:
            effects = planner.rehearse(run)
        finally:
            planner.close()
    except Mismatch as error:
        return "code_changed", str(error)
    except ProgramNotFound as error:
        return "program_missing", error.message
    for effect in effects:
        # A failure that its history has already earned is no fault of the new code.
        if isinstance(effect, c.Fail) and effect.error["code"] in ("program_error", "not_durable"):
            return "would_fail", effect.error["message"]
    return None
