"""A structured log line for each turning point of a run."""

import logging
from functools import cache, partial

from tarry.telemetry.resumes import queue_lengths, resumes_in
from tarry_domain import events as e
from tarry_domain import meaning
from tarry_domain.run import Run
from tarry_programs.catalog import Catalog
from tarry_projections.views import View, announcement

logger = logging.getLogger("tarry.runs")

_LEVELS = {
    e.PauseRequested.topic: logging.INFO,
    e.PauseResumed.topic: logging.INFO,
    e.RunCompleted.topic: logging.INFO,
    e.RunRejected.topic: logging.INFO,
    e.RunCancelled.topic: logging.INFO,
    e.RunRecovered.topic: logging.INFO,
    e.RunFailed.topic: logging.WARNING,
    e.RunBlocked.topic: logging.WARNING,
    "workflow.claimed": logging.INFO,
    "workflow.completed": logging.INFO,
    "workflow.failed": logging.WARNING,
}
_WARNS = (e.RunFailed, e.RunBlocked)
_MAY_WARN_IN_A_WORKFLOW = (e.Ending, e.RunBlocked, e.Noted)


def on_commit(run: Run, records: list[e.Record]) -> None:
    """The line's fields are in the record's `fields` attribute."""
    if not (logger.isEnabledFor(logging.INFO) or _may_warn(run, records)):
        return
    lengths = cache(lambda: queue_lengths(run, records))
    for place, record in enumerate(records):
        event = record.event
        resumes = resumes_in(run, event)
        lines = [(f"workflow.{resume.what}", {"pause": resume.pause}) for resume in resumes]
        if not (resumes and isinstance(event, e.Noted)):
            lines.append((event.topic, _cause_of(event)))
        is_answer = isinstance(event, e.PauseResumed) and run.start.kind == "workflow"
        for name, more in lines:
            if logger.isEnabledFor(level := _LEVELS.get(name, logging.DEBUG)):
                fields = {"event": name, **_fields_of(run, record), **more}
                if is_answer or "pause" in more:
                    fields["queue_length"] = lengths()[place]
                logger.log(level, "%s %r", name, run.id, extra={"fields": fields})


def _may_warn(run: Run, records: list[e.Record]) -> bool:
    kinds = _MAY_WARN_IN_A_WORKFLOW if run.start.kind == "workflow" else _WARNS
    return any(isinstance(record.event, kinds) for record in records)


def _fields_of(run: Run, record: e.Record) -> View:
    fields = {**announcement(record, run.id, run.tenant), "program": run.start.program}
    del fields["at"], fields["type"]
    return {**fields, "user": record.by["user"]} if record.by else fields


def _cause_of(event: e.Event) -> View:
    if isinstance(event, e.RunFailed | e.RunRejected):
        return {name: event.error[name] for name in ("code", "step") if name in event.error}
    return {"code": event.code} if isinstance(event, e.RunBlocked) else {}


class Guesses:
    """Warns, once for each program, that `resume` with a payload was taken for a yes."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._warned: set[str] = set()

    def on_commit(self, run: Run, records: list[e.Record]) -> None:
        program = run.start.program
        for event in (record.event for record in records):
            if isinstance(event, e.PauseResumed | e.PauseVoted) and program not in self._warned:
                pause = run.pauses[event.token]
                is_read = partial(self._catalog.reads_answer, run.start, pause)
                if meaning.is_guess(pause.asked, event, is_read):
                    self._warned.add(program)
                    logger.warning(
                        "an approval of %r was given as `resume` with a payload, and taken for a "
                        "yes. Send `approve` or `reject`, and turn strict on (TARRY_STRICT=true)",
                        program,
                    )
