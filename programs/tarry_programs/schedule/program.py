"""The run that keeps a schedule. Each of its parts starts at most one run, and then sleeps.

What a part does follows from its input and from when it began, so a crash changes nothing. The id
of the run that it starts follows from the firing, so starting that again is harmless.
"""

import logging
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from tarry_domain import commands as c
from tarry_domain.errors import InvalidRequest, ProgramNotFound
from tarry_domain.names import SCHEDULE, id_beside
from tarry_domain.run import DONE, OPEN, Run
from tarry_domain.values import Json, digest
from tarry_programs.program import Effect, Host, Planner, Program, Step
from tarry_programs.retry import Retry
from tarry_programs.schedule.declared import Schedule

logger = logging.getLogger("tarry")
_FOR_EVER = Retry(attempts=10**9, delay=1)


class Progress(NamedTuple):
    """A part's input, and the result of its step."""

    rule: str | None = None
    after: float = 0.0
    """Every firing up to here is dealt with."""
    from_now: bool = True
    """Its times are new, so none of them has been missed."""
    last: Json = None
    """The latest firing: `at`, `run_id`, and `skipped` if it started nothing."""
    last_run: str | None = None


def progress_of(run: Run) -> Progress:
    step = run.entries.get(f"{run.prefix}fire")
    return Progress(**(step.value if step and step.state == DONE else run.start.input or {}))


class Scheduler(Program):
    kind = "schedule"
    name = SCHEDULE

    def __init__(self, schedules: Mapping[str, Schedule], find: Callable[[str], Program]) -> None:
        self._schedules, self._find = schedules, find

    def planner(self, run: Run) -> Planner:
        return _Keeper(self.schedule_of(run), self._find)

    def schedule_of(self, run: Run) -> Schedule | None:
        found = self._schedules.get(run.id)
        return found if found and found.owner["tenant"] == run.tenant else None


class _Keeper(Planner):
    """With no schedule it does nothing, until code that declares one is back."""

    def __init__(self, schedule: Schedule | None, find: Callable[[str], Program]) -> None:
        self._schedule, self._find = schedule, find
        self._asked: set[str] = set()
        self._next: Progress | None = None

    def settle_on(self, host: Host) -> None:
        assert host.neighbours is not None
        self._neighbours = host.neighbours

    def plan(self, run: Run) -> list[Effect]:
        if (schedule := self._schedule) is None:
            return []
        progress, fire, sleep = progress_of(run), f"{run.prefix}fire", f"{run.prefix}sleep"
        began = run.part_at or run.created_at
        if progress.rule is None:
            progress = progress._replace(rule=run.start.metadata["rule"])
        if progress.from_now:
            progress = progress._replace(after=max(progress.after, began), from_now=False)
        if progress.rule != schedule.rule:
            self._next = progress._replace(rule=schedule.rule, from_now=True)
            return [c.Abandon(name) for name, it in run.entries.items() if it.state == OPEN]
        has_fired = fire in run.entries and run.entries[fire].state == DONE
        if not (has_fired or sleep in run.entries) and (due := schedule.due(progress.after, began)):
            call = partial(self._fire, schedule, run.start.seed, progress, due)
            return self._once(Step(fire, "fire", call, is_async=True, retry=_FOR_EVER))
        if sleep not in run.entries:
            after = progress.after if has_fired else max(progress.after, began)
            wake_at = schedule.cron.next(after)
            return self._once(c.Sleep(sleep, until=wake_at)) if wake_at else []
        if run.entries[sleep].state != OPEN:
            lifted = (pause.ended_at or 0 for pause in run.pauses.values())
            self._next = progress._replace(after=max([progress.after, *lifted]))
        return []

    def continuation(self) -> c.Continue | None:
        return self._next and c.Continue(self._next._asdict(), program_version=Scheduler.version)

    def _once(self, effect: Step | c.Sleep) -> list[Effect]:
        is_new = effect.entry not in self._asked
        self._asked.add(effect.entry)
        return [effect] if is_new else []

    async def _fire(self, schedule: Schedule, seed: str, progress: Progress, due: float) -> Json:
        when = datetime.fromtimestamp(due, UTC)
        # With a part of the seed, so that no caller can take the id first.
        id = id_beside(schedule.id, f"{when:%Y%m%dT%H%M%SZ}-{digest([seed, due], 4)}")
        metadata = {"schedule": schedule.name, "scheduled_for": f"{when:%Y-%m-%dT%H:%M:%SZ}"}
        owner, previous, skipped = schedule.owner, progress.last_run, None
        if previous and schedule.overlap == "cancel":
            await self._neighbours.cancel(owner["tenant"], previous, "its schedule fired again")
        elif previous and schedule.overlap == "skip":
            is_busy = await self._neighbours.is_unfinished(owner["tenant"], previous)
            skipped = f"run {previous} had not ended" if is_busy else None
        try:
            if not skipped:
                program = self._find(schedule.program)
                await self._neighbours.start(program, id, schedule.input, owner, metadata)
        except (InvalidRequest, ProgramNotFound) as error:
            logger.error("schedule %r started no run: %s", schedule.name, error)
            skipped = error.message
        last = {"at": due, "run_id": None if skipped else id, "skipped": skipped}
        return progress._replace(
            after=due, last=last, last_run=previous if skipped else id
        )._asdict()
