"""Beginning a run's next part, with the little that it needs of the last."""

from dataclasses import asdict

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.decide.doubts import last_named, lasting_people
from tarry_domain.run import BUSY, Run
from tarry_domain.status import Status


def is_ready(run: Run) -> bool:
    """Whether nothing is left that the next part would lose."""
    has_work = run.open_pauses or run.children or run.timers or run.failing
    return run.status is Status.RUNNING and not (has_work or run.verdict or run.ending)


def go_on(run: Run, command: c.Continue, facts: c.Facts) -> list[e.Event]:
    if not is_ready(run):
        return []
    ticked = 0 if run.ticking_since is None else max(facts.now - run.ticking_since, 0)
    people, named, hold = lasting_people(run), last_named(run), run.scheduled_hold
    return [
        e.RunContinued(
            part=run.part.part + 1 if run.part else 1,
            input=command.input,
            packed=command.packed,
            program_version=command.program_version,
            memory=command.memory,
            pauses=run.pause_count,
            time_used=round(run.time_used + ticked, 6),
            copied_up_to=run.copied_up_to,
            told_parent=None if run.told_parent == BUSY else run.told_parent,
            deciders=people._asdict() if people else None,
            last_named=named._asdict() if named else None,
            kept=[[asdict(it), by] for kept in run.kept.values() for it, by in kept] or (),
            scheduled_hold=[asdict(hold), run.scheduled_by] if hold else None,
            annotations=dict(run.annotations) or None,
        )
    ]
