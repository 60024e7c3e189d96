"""What happens with no caller: deadlines, timers, and decisions that waited for their moment."""

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.decide.answers import early_answerer, resume
from tarry_domain.decide.life import end
from tarry_domain.decide.pauses import hold_terms, open_pause
from tarry_domain.identity import Identity
from tarry_domain.pause import Pause
from tarry_domain.run import Run
from tarry_domain.standing import next_due


def next_chore(run: Run, now: float, policy: c.Policy) -> tuple[c.Command, Identity | None] | None:
    """The command that the run is owed before anything else, and on whose behalf."""
    if run.verdict and not run.held:
        return _ending(run.pauses[run.verdict]), None
    for entry in run.failing:
        return c.AskAboutFailure(entry), None
    for key, kept in run.kept.items():
        if run.pause_with(key, kept[0][0].since):
            return c.TakeAnswer(key), early_answerer(run, key)
    due = next_due(run)
    if due and due[0] <= now and due[1] == "hold" and (by := run.scheduled_by):
        return c.Tick(), Identity.of(by)
    return (c.Tick(), None) if (due and due[0] <= now) or _overparked(run, now, policy) else None


def tick(run: Run, command: c.Tick, facts: c.Facts) -> list[e.Event]:
    due = next_due(run)
    if due is None or due[0] > facts.now:
        pause = _overparked(run, facts.now, facts.policy)
        return resume(run, pause, c.Answer("timeout")) if pause else []
    match due[1:]:
        case "timer", entry:
            return [e.SleepEnded(entry)]
        case "pause", token:
            return _tend(run, run.pauses[token], facts.now)
        case "begin", _:
            return [e.RunBegan()]
        case "hold", _ if run.scheduled_hold:
            terms = hold_terms(run.scheduled_hold.note, run.scheduled_hold.safe_point)
            return [e.HoldScheduled(None), *([] if run.hold else open_pause(run, terms, facts))]
        case _:
            message = f"the run used up its time limit of {run.start.time_limit:g} seconds"
            return end(run, e.RunFailed({"code": "time_limit", "message": message}))


def _overparked(run: Run, now: float, policy: c.Policy) -> Pause | None:
    """A pause from before the maximum park time was set or lowered has no deadline that fits it."""
    if policy.max_park is None or not run.open_pauses or run.is_schedule:
        return None
    oldest = run.pauses[next(iter(run.open_pauses))]
    return oldest if round(oldest.paused_at + policy.max_park, 6) <= now else None


def _tend(run: Run, pause: Pause, now: float) -> list[e.Event]:
    # After a long outage, nobody is reminded of a pause that has expired meanwhile.
    if pause.asked.expires_at is not None and pause.asked.expires_at <= now:
        return resume(run, pause, c.Answer("timeout"))
    due = pause.next_due()
    escalates = due is not None and due[1] == "escalate"
    return [e.PauseEscalated(pause.token) if escalates else e.PauseReminded(pause.token)]


def _ending(pause: Pause) -> c.Fail:
    assert pause.answer is not None
    decision = pause.answer.decision
    if decision == "timeout" and pause.failure:  # it had its answer, and only the retry never came
        return c.Fail({**pause.failure, "token": pause.token})
    what = (
        f"was rejected by {pause.by['user']}" if pause.by and decision == "reject" else "timed out"
    )
    error = {
        "code": "constraints_conflict",
        "message": f"the pause for {pause.asked.reason} {what}",
        "token": pause.token,
        "decision": decision,
    }
    return c.Fail(error, rejected=True)
