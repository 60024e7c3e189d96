"""A program's calls, turned into requests to the planner and their results into Python values."""

import asyncio
import copy
import dataclasses
import inspect
from collections.abc import Callable, Coroutine, Iterator
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from typing import Any

import orjson
from pydantic import BaseModel

from tarry_domain import commands as c
from tarry_domain.errors import InvalidAnswer, InvalidRequest
from tarry_domain.pause import Pause
from tarry_domain.run import DONE, Entry
from tarry_domain.terms import ASSENTS, Terms
from tarry_domain.values import Duration, Json, copied, digest, optional_seconds
from tarry_programs.failures import ChildFailed, rebuild_step_error
from tarry_programs.function.inputs import kept
from tarry_programs.function.planner import CoroutinePlanner
from tarry_programs.program import Step
from tarry_programs.retry import Retry
from tarry_programs.shapes import ANYTHING, Shape, returned_by


class Person(dict[str, str]):
    """Who acted. It is JSON as it stands, and its members are also attributes."""

    @property
    def tenant(self) -> str:
        return self["tenant"]

    @property
    def user(self) -> str:
        return self["user"]

    @property
    def session(self) -> str:
        return self["session"]


@dataclasses.dataclass(frozen=True, slots=True)
class Answer:
    """How a pause was decided."""

    decision: str
    payload: Any
    by: dict[str, str] | None
    """`tenant`, `user` and `session`, or None for a time-out."""
    at: datetime
    token: str
    is_error: bool = False
    votes: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def __bool__(self) -> bool:
        """So that `if await ctx.pause(…)` is false for a rejection, a time-out or an error."""
        return self.decision in ASSENTS and not self.is_error


def step_for(
    entry: str,
    function: Callable[..., Any],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    method: str = "step",
) -> tuple[Step, Shape]:
    if not callable(function):
        if isinstance(function, Coroutine):
            function.close()
        raise InvalidRequest(f"write ctx.{method}(f, x), not ctx.{method}(f(x))", field=method)
    call = partial(function, *args, **kwargs)
    target = call.func
    name = getattr(target, "__name__", None) or type(target).__name__
    shape = returned_by(target)
    step = Step(entry, name, call, inspect.iscoroutinefunction(target), mark_of(call))
    step.to_json, step.mark_now = shape.result_to_json, partial(mark_of, call)
    return step, shape


def fix_arguments(step: Step) -> None:
    """For a step that runs later, by when a loop may have reused what it was given."""
    call = step.call
    assert isinstance(call, partial)
    args = list(map(_as_it_is_now, call.args))
    keywords = {name: _as_it_is_now(value) for name, value in call.keywords.items()}

    def later() -> Any:
        return call.func(
            *(get() for get in args), **{name: get() for name, get in keywords.items()}
        )

    step.call = later


def _as_it_is_now(value: Any) -> Callable[[], Any]:
    """Only a change that a replay would notice counts, so that a service is not taken for data."""
    kept, mark = _data_copy(value), partial(_mark, value)
    before = kept is not value and mark()
    return lambda: kept if before and mark() != before else value


def _data_copy(value: Any) -> Any:
    """Live objects inside it, such as connections, are shared."""
    if type(value) in (list, tuple):
        return type(value)(map(_data_copy, value))
    if type(value) is dict:
        return {key: _data_copy(member) for key, member in value.items()}
    if isinstance(value, BaseModel):
        return value.model_copy(update={name: _data_copy(member) for name, member in value})
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        members = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        twin = copy.copy(value)
        for name, member in members.items():
            object.__setattr__(twin, name, _data_copy(member))
        return twin
    return value


def set_options(
    step: Step, retry: Retry | int | None, timeout: Duration | None, at_most_once: bool, asks: bool
) -> None:
    step.retry, step.timeout = Retry.of(retry), optional_seconds(timeout, "timeout")
    step.at_most_once, step.asks = at_most_once, asks
    if at_most_once and step.retry and step.retry.attempts > 1:
        raise InvalidRequest("a step that runs at most once cannot be retried", field="retry")


def mark_of(call: "partial[Any]") -> str:
    """A fingerprint of a call's arguments. Objects that are not data count by their type alone."""
    return _mark([call.args, call.keywords]) if call.args or call.keywords else "-"


def _mark(value: Any) -> str:
    try:
        options = orjson.OPT_NON_STR_KEYS | orjson.OPT_PASSTHROUGH_DATACLASS
        return digest(orjson.loads(orjson.dumps(value, _as_data, options)), 4)
    except (TypeError, ValueError):
        return "-"


def _as_data(value: Any) -> Json:
    """Fields left at their defaults do not count, so that adding one blocks no run."""
    if isinstance(value, BaseModel):
        return {name: getattr(value, name) for name in value.model_fields_set}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: member
            for field in dataclasses.fields(value)
            if field.default_factory is dataclasses.MISSING
            and (member := getattr(value, field.name)) is not field.default
            and not (isinstance(member, str | int | float) and member == field.default)
        }
    return str(value) if isinstance(value, Decimal) else type(value).__name__


def ask_step(
    planner: CoroutinePlanner, step: Step, shape: Shape = ANYTHING
) -> "asyncio.Future[Any]":
    def result(entry: Entry) -> Any:
        if entry.state == DONE:
            return shape.result_from_json(entry.value, entry.typed, entry.packed)
        return rebuild_step_error(step.name, entry.value, _local_classes(planner, entry.value))

    def vet(answer: c.Answer) -> None:
        """A person who settles a step must give a result of its type."""
        if answer.decision == "resume" and not answer.is_error:
            shape.from_json(answer.payload, "payload", InvalidAnswer)

    return planner.ask(step, result, vet)


def _local_classes(planner: CoroutinePlanner, error: Json) -> Iterator[type]:
    """A class that is made inside a function is another one on each replay: take this replay's."""
    if any("<locals>" in name for name in error.get("classes", ())):
        for task in planner.loop.tasks:
            coroutine: Any = task.get_coro()
            while frame := getattr(coroutine, "cr_frame", None):
                yield from (it for it in frame.f_locals.values() if isinstance(it, type))
                coroutine = coroutine.cr_await


def ask_pause(
    planner: CoroutinePlanner, entry: str, terms: Terms, shape: Shape = ANYTHING
) -> "asyncio.Future[Answer]":
    def rebuilt(answer: Any) -> Any:
        assents = answer.decision in ASSENTS
        return (shape if assents else ANYTHING).from_json(answer.payload, "payload", InvalidAnswer)

    def result(settled: Entry) -> Answer:
        pause: Pause = planner.run.pauses[settled.value]
        assert pause.answer is not None
        validate = partial(rebuilt, pause.answer)
        typed = shape if pause.answer.decision in ASSENTS else ANYTHING
        return Answer(
            pause.answer.decision,
            kept(planner, entry, typed, validate(), validate),
            Person(pause.by) if pause.by else None,
            datetime.fromtimestamp(settled.at, UTC),
            pause.token,
            pause.answer.is_error,
            copied(pause.votes),
        )

    terms.check()
    # What was approved must be what the code goes on to do, so the payload is part of the mark.
    request = c.RequestPause(entry, terms, digest([terms.payload, terms.key], 4))
    return planner.ask(request, result, rebuilt)


def ask_child(
    planner: CoroutinePlanner, request: c.StartChild, shape: Shape = ANYTHING
) -> "asyncio.Future[Any]":
    def result(entry: Entry) -> Any:
        if entry.state == DONE:
            return shape.from_family(entry.value, entry.packed, "output")
        return ChildFailed(**copied(entry.value))

    return planner.ask(request, result)
