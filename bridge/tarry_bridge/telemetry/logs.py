"""A structured log line for each turning point of a run."""

import logging

from tarry_domain import events as e
from tarry_domain.run import Run
from tarry_projections.views import announcement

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
}


def on_commit(run: Run, records: list[e.Record]) -> None:
    """The line's fields are in the record's `fields` attribute."""
    for record in records:
        event = record.event
        level = _LEVELS.get(event.topic, logging.DEBUG)
        if not logger.isEnabledFor(level):
            continue
        fields = {**announcement(record, run.id, run.tenant), "program": run.start.program}
        del fields["at"]
        if record.by:
            fields["user"] = record.by["user"]
        if isinstance(event, e.RunFailed | e.RunRejected):
            fields["code"] = event.error.get("code")
        elif isinstance(event, e.RunBlocked):
            fields["code"] = event.code
        logger.log(
            level,
            "%s %r",
            fields.pop("type"),
            run.id,
            extra={"fields": {"event": event.topic, **fields}},
        )
