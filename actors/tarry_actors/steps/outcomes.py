"""What a step returned or raised, as the command that records it."""

from typing import Any

from tarry_domain import commands as c
from tarry_domain.errors import Unserializable
from tarry_programs.failures import Rejected, describe_step_error
from tarry_programs.program import NotStarted, Step

Outcome = tuple[Any, BaseException | None]


def record_of(step: Step, attempt: int, outcome: Outcome) -> c.RecordStep | c.WithdrawStep:
    if isinstance(outcome[1], NotStarted):
        return c.WithdrawStep(step.entry)
    try:
        return _recorded(step, attempt, *outcome)
    except BaseException as fault:
        return _unrecordable(step, attempt, outcome, fault)


def _recorded(step: Step, attempt: int, value: Any, error: BaseException | None) -> c.RecordStep:
    mark = step.mark if step.mark_now is None or step.mark_now() == step.mark else ""
    retry_in = step.retry.wait_after(attempt, error) if step.retry and error is not None else None
    if error is None:
        try:
            result, typed, packed = step.to_json(value)
            return c.RecordStep(
                step.entry, step.name, mark, attempt, result, None, None, typed, packed
            )
        except Exception as refusal:  # not retried: the step has had its effect
            error = refusal
    failure = describe_step_error(error)
    asks = step.asks and not isinstance(error, Rejected)  # which is the program's own decision
    return c.RecordStep(
        step.entry,
        step.name,
        mark,
        attempt,
        error=failure,
        retry_in=retry_in,
        asks=asks,
        approval=step.approval,
    )


def _unrecordable(step: Step, attempt: int, outcome: Outcome, fault: BaseException) -> c.RecordStep:
    """Reading a value or an exception runs the application's code, which may itself raise."""
    kind = type(outcome[0] if outcome[1] is None else outcome[1]).__name__
    why = (
        f"the step gave a {kind} that cannot be recorded: reading it raised {type(fault).__name__}"
    )
    failure = describe_step_error(Unserializable(why, field="result"))
    return c.RecordStep(step.entry, step.name, step.mark, attempt, error=failure)
