"""A run's events: by the page, or as they happen."""

from tarry_actors.run.messages import LiveRun, Progress
from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_domain.access import visible
from tarry_domain.errors import RunNotFound
from tarry_projections.audit.replay import events_of, replayed
from tarry_projections.views import View, event_view, moment

_FOLLOW_BATCH = 200


async def page(call: Call, params: p.History) -> View:
    """List a run's events, oldest first."""
    log, stream = call.log, call.stream_of(params.id, params.tenant)
    version, wanted = await call.reader.blocking(log.version, stream), params.wanted
    if not version:
        raise RunNotFound("there is no such run")
    first = params.after + wanted.offset
    count = min(wanted.size, version - first)
    events = await call.reader.blocking(events_of, log, stream, first, count) if count > 0 else []
    return {"events": events, **wanted.view(max(version - params.after, 0))}


async def replay(call: Call, params: p.Replay) -> View:
    """A run's state as of any event, and what changed `since` another. It runs no step."""
    stream = call.stream_of(params.id, params.tenant)
    return await call.reader.blocking(
        replayed, call.log, stream, call.catalog, params.at, params.since
    )


async def follow(call: Call, params: p.Follow) -> View:
    """The events `after` a version, and what steps have streamed; can wait for some."""

    def look(live: LiveRun) -> tuple[int, bool, list[Progress]] | None:
        run = visible(live.run, call.by)
        fresh = []
        for item in reversed(live.progress.copy()):
            if item.number <= params.progress_after:
                break
            fresh.append(item)
        news = fresh or run.ended or run.version > params.after or not params.wait
        return (run.version, run.ended, fresh[::-1]) if news else None

    version, ended, progress = await call.watch(look, params.wait or None) or (0, False, [])
    count = min(version - params.after, _FOLLOW_BATCH)
    log = call.log
    records = (
        await call.reader.blocking(log.read, call.stream, params.after, count) if count > 0 else []
    )
    reached = params.after + len(records)
    return {
        "events": list(map(event_view, records)),
        "progress": [_progress_view(item) for item in progress if item.after_version <= reached],
        "ended": ended and reached >= version,
    }


def _progress_view(item: Progress) -> View:
    place = {"number": item.number, "after_version": item.after_version}
    return {**place, "at": moment(item.at), "type": item.name, "data": item.data}
