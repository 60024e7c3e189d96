"""What webhooks and hooks are told."""

from tarry_domain import events as e
from tarry_domain.access import visible_pause
from tarry_domain.run import Run
from tarry_projections.views import View, moment, pause_view

TOPICS = frozenset(
    event.topic
    for event in (
        e.PauseRequested,
        e.PauseVoted,
        e.PauseReminded,
        e.PauseEscalated,
        e.PauseResumed,
        e.PauseClosed,
        e.RunBlocked,
        e.RunCompleted,
        e.RunFailed,
        e.RunRejected,
        e.RunCancelled,
    )
)


def notice(record: e.Record, run: Run) -> View:
    """The event's type and time, with the run and its pause as they stand now."""
    event, pause = record.event, None
    if isinstance(event, e.PauseRequested | e.PauseChange):
        pause = pause_view(visible_pause(run, event.token, None), run.id, run.start.program)
    data = {
        "tenant": run.tenant,
        "run_id": run.id,
        "program": run.start.program,
        "status": run.status.value,
        "version": record.version,
        "by": record.by,
        "pause": pause,
    }
    return {"type": event.topic, "timestamp": moment(record.at), "data": data}
