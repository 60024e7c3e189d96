"""Listing and holding schedules. A schedule is a run, so its hold is that run's."""

from difflib import get_close_matches

from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_domain.errors import NotPausable, NotResumable, ScheduleNotFound
from tarry_domain.names import stream_of
from tarry_domain.status import Status
from tarry_programs.schedule.declared import Schedule
from tarry_programs.schedule.program import Progress, progress_of
from tarry_projections.views import View, moment, pause_view


async def listed(call: Call, params: p.Params) -> View:
    """List the schedules of the caller's tenant; for an admin, all."""
    return {"schedules": [await _shown(call, it) for it in _visible(call).values()]}


async def hold(call: Call, params: p.HoldSchedule) -> View:
    """Hold a schedule. Its firings are skipped until it is released; its runs go on."""
    return await _steer(call, "runs.pause", params.name, note=params.note)


async def release(call: Call, params: p.OneSchedule) -> View:
    """Lift a schedule's hold."""
    return await _steer(call, "runs.resume", params.name)


async def _steer(call: Call, method: str, name: str, **how: str | None) -> View:
    schedules = _visible(call)
    if (schedule := schedules.get(name)) is None:
        close = get_close_matches(name, schedules, n=1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise ScheduleNotFound(f"there is no schedule {name!r}{hint}", field="name")
    its_run = {"id": schedule.id, "tenant": schedule.owner["tenant"]}
    try:
        await call.send(method, its_run | how, call.caller)
    except (NotPausable, NotResumable) as error:
        if isinstance(error, NotPausable) and error.status != Status.PAUSED:
            raise
        state = "held already" if error.status == Status.PAUSED else "not held"
        raise type(error)(f"the schedule {name!r} is {state}", **error.details) from None
    return await _shown(call, schedule)


def _visible(call: Call) -> dict[str, Schedule]:
    declared = call.catalog.schedules.values()
    return {it.name: it for it in declared if call.by.sees(it.owner["tenant"])}


async def _shown(call: Call, schedule: Schedule) -> View:
    stream = stream_of(schedule.owner["tenant"], schedule.id)
    run, _ = await call.reader.blocking(call.log.load, stream)
    run = run if run and run.is_schedule else None
    progress = progress_of(run) if run else Progress()
    holds = [pause_view(it, run.id, run.start.program) for it in run.waiting()] if run else []
    hold, last = next(iter(holds), None), progress.last
    return {
        "name": schedule.name,
        "program": schedule.program,
        "cron": schedule.cron.expression,
        "in_words": schedule.cron.in_words,
        "tz": schedule.cron.tz,
        "missed": schedule.missed,
        "overlap": schedule.overlap,
        "identity": schedule.owner,
        "run_id": schedule.id,
        "held": hold is not None,
        "hold": hold,
        "next_at": None if hold else moment(schedule.cron.next(max(progress.after, call.now))),
        "last": last and {**last, "at": moment(last["at"])},
    }
