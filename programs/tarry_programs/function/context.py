"""`ctx`: all that a function may do besides compute."""

import inspect
import logging
import re
from collections.abc import Awaitable, Callable, Coroutine, Generator, Sequence
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import Any, Literal, Self, TypeVar, overload
from uuid import UUID

from tarry_domain import commands as c
from tarry_domain.errors import InvalidRequest
from tarry_domain.names import checked_name
from tarry_domain.terms import Terms, named_approvers
from tarry_domain.values import Duration, copied, digest, optional_seconds, seconds
from tarry_programs.current import CURRENT_STEP
from tarry_programs.function import branches
from tarry_programs.function.inputs import for_child
from tarry_programs.function.pending import Pending
from tarry_programs.function.planner import CoroutinePlanner
from tarry_programs.function.requests import (
    Answer,
    ask_child,
    ask_pause,
    ask_step,
    fix_arguments,
    set_options,
    step_for,
)
from tarry_programs.retry import UNDO_RETRY, OnFailure, Retry, asks_on_failure
from tarry_programs.shapes import ANYTHING, plain, returned_by, shape_of

_T = TypeVar("_T")
_NOTE_NAME = re.compile(
    r"(?!(run|pause|step|sleep|child|parent|answer)[._])[A-Za-z][\w.-]{0,63}", re.ASCII
)


class _Ready:
    """Lets `await ctx.now()` mean the same as `ctx.now()`."""

    def __await__(self) -> Generator[None, None, Self]:
        yield from ()
        return self


class _Now(_Ready, datetime):
    pass


_Now.__name__ = "datetime"  # which is what an error about it should call it


class _Uuid(_Ready, str):
    __slots__ = ()


class _LiveLogger(logging.LoggerAdapter[logging.Logger]):
    def __init__(self, planner: CoroutinePlanner) -> None:
        run = planner.run
        fields = {"tenant": run.tenant, "run_id": run.id, "program": run.start.program}
        super().__init__(logging.getLogger(f"tarry.program.{run.start.program}"), fields)
        self._planner = planner

    def isEnabledFor(self, level: int) -> bool:
        is_live = CURRENT_STEP.get(None) is not None or not self._planner.replaying
        return is_live and super().isEnabledFor(level)

    def process(self, msg: Any, kwargs: Any) -> tuple[Any, Any]:
        return msg, {**kwargs, "extra": {"fields": self.extra, **(kwargs.get("extra") or {})}}


class Context:
    """The first argument of a function. What is awaited through it survives any crash.

    Entries are numbered when a method is called, not when its result is awaited, so the numbers do
    not depend on the order in which asyncio starts things.
    """

    def __init__(
        self, planner: CoroutinePlanner, asks: bool, go_on: Callable[[Any, Any], c.Continue]
    ) -> None:
        self._planner, self._asks, self._go_on = planner, asks, go_on
        self._uuids = 0

    @property
    def run_id(self) -> str:
        return self._planner.run_id

    @property
    def identity(self) -> dict[str, str]:
        """The `tenant`, `user` and `session` that started the run."""
        return dict(self._planner.run.start.identity)

    @property
    def metadata(self) -> Any:
        return copied(self._planner.run.start.metadata)

    @cached_property
    def logger(self) -> "logging.LoggerAdapter[logging.Logger]":
        """The logger `tarry.program.NAME`, silent while the function is being replayed."""
        return _LiveLogger(self._planner)

    @overload
    def step(
        self, function: Callable[..., Awaitable[_T]], /, *args: Any, **kwargs: Any
    ) -> Coroutine[Any, Any, _T]: ...

    @overload
    def step(
        self, function: Callable[..., _T], /, *args: Any, **kwargs: Any
    ) -> Coroutine[Any, Any, _T]: ...

    def step(
        self,
        function: Callable[..., Any],
        /,
        *args: Any,
        retry: Retry | int | None = None,
        timeout: Duration | None = None,
        at_most_once: bool = False,
        **kwargs: Any,
    ) -> Coroutine[Any, Any, Any]:
        """Call a sync or async function and record its result. Then it never runs again.

        With `on_failure="ask"`, a person decides what becomes of it once its retries are used up.
        """
        on_failure = None if _is_for(function, kwargs) else kwargs.pop("on_failure", None)
        step, shape = step_for(self._planner.next_entry(), function, args, kwargs)
        set_options(step, retry, timeout, at_most_once, asks_on_failure(on_failure, self._asks))

        def ask() -> Awaitable[Any]:
            branches.watch_step(result := ask_step(self._planner, step, shape))
            return result

        return Pending(self._planner, f"ctx.step({step.name}, …)", ask)

    def undo(
        self,
        function: Callable[..., Any],
        /,
        *args: Any,
        retry: Retry | int | None = None,
        timeout: Duration | None = None,
        at_most_once: bool = False,
        on_failure: OnFailure = "ask",
        **kwargs: Any,
    ) -> None:
        """Have this step run if the run does not complete. The latest goes first."""
        step, _ = step_for(self._planner.next_entry(), function, args, kwargs, "undo")
        fix_arguments(step)
        retry = UNDO_RETRY if retry is None and not at_most_once else retry
        set_options(step, retry, timeout, at_most_once, asks_on_failure(on_failure))
        self._planner.register(step)

    def pause(
        self,
        reason: str,
        payload: Any = None,
        *,
        title: str | None = None,
        description: str | None = None,
        key: str | None = None,
        timeout: Duration | None = None,
        schema: Any = None,
        approvers: Sequence[str] | None = None,
        quorum: int = 1,
        exclude_requester: bool = False,
        agree_on: Sequence[str] | None = None,
        on_reject: Literal["end", "return"] = "end",
        on_timeout: Literal["end", "return"] = "end",
        remind_every: Duration | None = None,
        escalate_after: Duration | None = None,
        escalate_to: Sequence[str] | None = None,
        handles: Sequence[str] | None = None,
    ) -> Coroutine[Any, Any, Answer]:
        """Wait for a person or an event, for as long as it takes, holding no thread or memory."""
        entry = self._planner.next_entry()
        typed = schema is not None and not isinstance(schema, dict | bool)
        shape = shape_of(schema) if typed else ANYTHING
        if typed and not shape.validates:
            raise InvalidRequest("schema must be JSON Schema or a pydantic type", field="schema")
        terms = Terms(
            reason=reason,
            payload=plain(payload, "payload"),
            title=title,
            description=description,
            key=key,
            timeout=optional_seconds(timeout, "timeout"),
            schema=plain(shape.json_schema() if typed else schema, "schema"),
            approvers=named_approvers(approvers),
            quorum=quorum,
            exclude_requester=bool(exclude_requester),
            on_reject=on_reject,
            on_timeout=on_timeout,
            remind_every=optional_seconds(remind_every, "remind_every"),
            escalate_after=optional_seconds(escalate_after, "escalate_after"),
            escalate_to=_names(escalate_to),
            handles=_names(handles),
            agree_on=_names(agree_on),
        )
        return Pending(
            self._planner, "ctx.pause(…)", lambda: ask_pause(self._planner, entry, terms, shape)
        )

    def sleep(self, duration: Duration) -> Coroutine[Any, Any, None]:
        request = c.Sleep(self._planner.next_entry(), seconds(duration, "duration"))
        return Pending(self._planner, "ctx.sleep(…)", lambda: self._planner.ask(request))

    def child(self, program: Any, input: Any = None) -> Coroutine[Any, Any, Any]:
        """Run a program, or the one of that name, as a run of its own and return its output."""
        declared = getattr(program, "tarry_program", program)
        name = checked_name(getattr(declared, "name", declared), "program")
        value, packed = for_child(input)
        version = getattr(declared, "version", None)
        entry, mark = self._planner.next_entry(), digest(value, 4)
        request = c.StartChild(entry, name, value, mark, version, packed=packed)
        shape = returned_by(program) if declared is not program else ANYTHING
        return Pending(
            self._planner, "ctx.child(…)", lambda: ask_child(self._planner, request, shape)
        )

    def continue_as(self, input: Any = None) -> Coroutine[Any, Any, Any]:
        """Begin again with this input, under the same id and the program's newest version.

        It never returns. As at a `return`, what is still open is given up and undos are dropped.
        """
        value, packed = for_child(input)
        command = partial(self._go_on, value, packed)
        return Pending(
            self._planner, "ctx.continue_as(…)", lambda: self._planner.continue_as(command)
        )

    def gather(
        self, *awaitables: Awaitable[Any], return_exceptions: bool = False
    ) -> Coroutine[Any, Any, list[Any]]:
        """All results, in order. If one fails, steps under way finish; the rest is dropped."""
        ask = partial(branches.gather, _spread(awaitables), return_exceptions)
        return Pending(self._planner, "ctx.gather(…)", ask)

    def race(self, *awaitables: Awaitable[Any]) -> Coroutine[Any, Any, Any]:
        """The first result. The losers are cancelled, and their pauses closed."""
        return Pending(self._planner, "ctx.race(…)", partial(branches.race, _spread(awaitables)))

    def emit(self, name: str, data: Any = None) -> None:
        """Add a note to the run's history and its event stream."""
        if not isinstance(name, str) or not _NOTE_NAME.fullmatch(name):
            message = "a note's name is a short word, and not one like Tarry's own events"
            raise InvalidRequest(message, field="name")
        self._planner.ask(c.Note(self._planner.next_entry(), name, plain(data, "data")))

    def now(self) -> _Now:
        """When the result that the function last received was recorded, in UTC."""
        return _Now.fromtimestamp(self._planner.loop.now, UTC)

    def uuid(self) -> _Uuid:
        """A random UUID as text, the same on every replay; in a step, on every try."""
        if step := CURRENT_STEP.get(None):
            source = [step.key, "uuid", next(step._uuids)]
        else:
            self._planner.check_caller()
            self._uuids += 1
            run = self._planner.run
            source = [run.start.seed, self.run_id, f"{run.prefix}uuid", self._uuids]
        return _Uuid(UUID(digest(source, 16), version=4))


def _is_for(function: Callable[..., Any], kwargs: dict[str, Any]) -> bool:
    """Whether `on_failure` is the function's own keyword, as any keyword once was."""
    if "on_failure" not in kwargs:
        return False
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
    takes_any = any(it.kind is it.VAR_KEYWORD for it in parameters.values())
    return "on_failure" in parameters or (takes_any and kwargs["on_failure"] not in ("ask", "fail"))


def _spread(given: tuple[Any, ...]) -> tuple[Awaitable[Any], ...]:
    """One list or generator of awaitables means the same as its members."""
    return tuple(given[0]) if len(given) == 1 and not inspect.isawaitable(given[0]) else given


def _names(names: Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())
