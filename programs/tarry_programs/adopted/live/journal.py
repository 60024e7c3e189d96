"""The code's half: steps and pauses to await, which a replay answers from the history."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from itertools import count
from typing import Any, NoReturn, TypeVar

from tarry_domain import commands as c
from tarry_domain.pause import Pause
from tarry_domain.run import ABANDONED, DONE, FAILED, OPEN
from tarry_domain.values import Json, copied, storable
from tarry_programs.adopted.live.history import AGAIN, BESIDE, FAILURE, History, is_given
from tarry_programs.adopted.live.messages import CaughtUp, Idle, Known, Message
from tarry_programs.adopted.live.work import WORK, Body, Work
from tarry_programs.failures import (
    NotDurable,
    StepFailed,
    describe_run_error,
    describe_step_error,
    rebuild_step_error,
)
from tarry_programs.program import Effect, Mismatch, NotStarted, Step

_T = TypeVar("_T")
Main = Callable[["Journal"], Coroutine[Any, Any, Json]]
Asks = Callable[[BaseException], bool]
Request = Step | c.RequestPause | c.RecordStep

_QUIET = 0.05
"""Seconds with nothing new asked for, after which the run may park. It can wake again."""
PATIENCE = 5.0
"""Seconds in which a replay that wants something new may still come to the rest of its history."""


@dataclass(frozen=True, slots=True)
class Given:
    """What a person gave in the place of a step's result."""

    payload: Json


class _Unasked(Exception):
    """A body failed after its step had ended, or in a later attempt."""

    def __init__(self, record: Json) -> None:
        self.record = record


def never(error: BaseException) -> bool:
    return False


class Journal:
    """Only its constructor may be called from outside the loop."""

    def __init__(self, known: dict[str, Known], post: Callable[..., None]) -> None:
        self.history = History(known)
        self._post = post
        self._waits: dict[str, asyncio.Future[Known]] = {}
        self._withheld: list[Effect] = []
        self._works: set[Work] = set()
        self._noted: set[str] = set()
        self._flying = self._replies = 0
        self._timer: asyncio.TimerHandle | None = None
        self._caught_up = self._over = self._closed = False

    # For the code

    async def step(
        self, entry: str, name: str, body: Body, key: str | None = None, asks: Asks = never
    ) -> "Json | Given":
        """The result of `body`, which runs unless that is recorded. It may ask for steps itself.

        `asks` says whether an exception of `body` is put to a person.
        """
        if not self._is_home():
            return await self._at_home(self.step(entry, name, body, key, asks))
        for number in count(1):
            question, error = f"{entry}{BESIDE}{number}{FAILURE}", None
            if question in self.history.known:
                self._has_asked(entry)
            else:
                try:
                    return await self._try(entry, name, body, key, asks)
                except _Unasked as unasked:
                    error = unasked.record
            if given := await self.ask_about(question, name, error):
                return given
        raise AssertionError

    async def ask_about(self, entry: str, name: str, error: Json = None) -> Given | None:
        """Put a failure to a person, unless that is done. None means to try again.

        It is for work that no worker can run again, so the step that waits here does nothing.
        """
        if entry not in self.history.known:
            self._send(c.RecordStep(entry, name, error=error, asks=True))
        result = _value((await self._ask([Step(entry, name, _again, True)], WORK.get()))[0])
        return result if isinstance(result, Given) else None

    async def record(self, entry: str, name: str, value: Json) -> None:
        """Store the result of work that is done. It is no part of the caller's step."""
        await self._ask([c.RecordStep(entry, name, result=storable(value, "result"))], None)

    async def pauses(self, requests: Sequence[c.RequestPause]) -> list[Pause]:
        """They open together. It returns once all are decided."""
        if not self._is_home():
            return await self._at_home(self.pauses(requests))
        return [known.pause for known in await self._ask(requests, WORK.get()) if known.pause]

    def note(self, entry: str, name: str, data: Json, during_hold: bool = False) -> None:
        if not self._is_home():
            self._loop.call_soon_threadsafe(self.note, entry, name, data, during_hold)
        elif entry not in self.history.known and entry not in self._noted:
            self._noted.add(entry)  # a step that is tried again comes past its notes again
            self._send(c.Note(entry, name, data, during_hold))

    def rule_out(self, entry: str) -> None:
        """The code has gone another way than this entry, so there is no use in waiting for it."""
        if self._is_home() and entry in self.history.owed:
            self._diverge("goes on without it", entry)

    def take_over(self) -> None:
        """For code that goes on from the history, and does not replay it."""
        self.history.owed.clear()
        self._send()

    async def block(self, why: str) -> NoReturn:
        """Stop the run, intact. An exception could be caught, and handed to a model."""
        await self._stop(Mismatch(why))

    async def refuse(self, why: str) -> NoReturn:
        """End the run. Within a step it is too late to block: each wake would run it again."""
        await self._stop(_refusal(why))

    def refusal(self, why: str) -> NotDurable:
        """The same for code that cannot wait, on any thread. It gives an exception to raise."""
        self._loop.call_soon_threadsafe(self._end, _refusal(why))
        return NotDurable(why)

    # For the planner

    def start(self, main: Main) -> None:
        self._loop, self.base = asyncio.get_running_loop(), copy_context()
        self._task = asyncio.create_task(self._live(main))

    def hear(self, settled: dict[str, Known]) -> None:
        self._replies += 1
        self.history.known |= settled
        for name, known in settled.items():
            if (future := self._waits.pop(name, None)) and not future.done():
                future.set_result(known)
        self._watch()

    def close(self) -> None:
        """Steps under way finish first, as they may need what the code has open."""
        self._closed = self._over = True
        if not self._flying:
            self._task.cancel()
            self._watch()
            for future in self._waits.values():
                future.cancel()

    def _is_home(self) -> bool:
        """Not so in a sync tool that runs a sub-agent, on a loop of its own."""
        return asyncio.get_running_loop() is self._loop

    async def _at_home(self, work: Coroutine[Any, Any, _T]) -> _T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def _live(self, main: Main) -> None:
        ending: c.Complete | c.Fail
        try:
            ending, instead = c.Complete(await main(self)), "returns first"
        except Mismatch as mismatch:
            return self._end(mismatch)
        except BaseException as error:
            if self._closed:
                return None
            described = describe_run_error(_cause_of(error))
            ending = c.Fail(described, rejected=described["code"] == "constraints_conflict")
            instead = f"raises {type(error).__name__} first: {described['message']}"
        return self._diverge(instead) if self.history.owed else self._end(ending)

    async def _stop(self, ending: c.Fail | Mismatch) -> NoReturn:
        self._loop.call_soon_threadsafe(self._end, ending)
        await self._at_home(asyncio.wait([self._task]))
        raise asyncio.CancelledError

    async def _try(
        self, entry: str, name: str, body: Body, key: str | None, asks: Asks
    ) -> "Json | Given":
        known, result = self.history.known, f"{entry}{BESIDE}result"
        attempt, work = entry, Work(entry, body, self.base)
        if self.history.has_delegated(entry):
            self._has_asked(entry)
            self._send()
            if result in known:
                return _value(known[result])
            attempt = next(it for n in count(2) if (it := f"{entry}{BESIDE}{n}") not in known)

        async def call() -> Json:
            try:
                return await self._run(work)
            except Exception as error:
                # A worker reads this afterwards. A later wake would not look for a later attempt.
                step.asks = attempt == entry and asks(error)
                raise

        step = Step(attempt, name, call, True, key_from=key or entry, needs_planner=True)
        try:
            (outcome,) = await self._ask([step], WORK.get())
            failed_again = attempt != entry and outcome.entry.state == FAILED
            if not (work.task and (work.has_delegated or (failed_again and _asks(work, asks)))):
                return _value(outcome)
            try:
                record = c.RecordStep(result, name, result=storable(await work.task, "result"))
            except Exception as error:
                if asks(error):
                    raise _Unasked(describe_step_error(error)) from None
                record = c.RecordStep(result, name, error=describe_step_error(error))
            return _value((await self._ask([record], WORK.get()))[0])
        finally:
            self._works.discard(work)
            if work.task and work.has_delegated:
                work.task.cancel()

    async def _run(self, work: Work) -> Json:
        if self._over:
            raise NotStarted
        self._flying += 1
        self._works.add(work)
        self.history.enter(work.entry)
        try:
            return await work.run()
        finally:
            self._flying -= 1
            self.close() if self._closed else self._watch()

    async def _ask(self, requests: Sequence[Request], outer: Work | None) -> list[Known]:
        if self._closed and not self._flying:
            raise asyncio.CancelledError
        futures = [self._future_for(request) for request in requests]
        new = [request for request, it in zip(requests, futures, strict=True) if not it.done()]
        if outer:
            outer.delegate()
            outer.asking += 1
        try:
            self._send(*new)
            if new and not outer and isinstance(new[0], c.RequestPause):
                self._come_to_rest()
            return [await future for future in futures]
        except asyncio.CancelledError:
            self._give_up(new)
            raise
        finally:
            if outer:
                outer.asking -= 1
                self._watch()

    def _future_for(self, request: Request) -> "asyncio.Future[Known]":
        future = self._loop.create_future()
        known = self.history.known.get(request.entry)
        if known and isinstance(request, c.RequestPause) and known.entry.mark != request.mark:
            self._diverge("asks for it with other values", request.entry)
            return future
        self._has_asked(request.entry)
        if known and known.entry.state != OPEN:
            future.set_result(known)
        else:
            self._waits[request.entry] = future
        return future

    def _has_asked(self, entry: str) -> None:
        self.history.owed.pop(entry, None)

    def _give_up(self, requests: list[Request]) -> None:
        for request in requests:
            if self._waits.pop(request.entry, None) and not isinstance(request, c.RecordStep):
                self._send(c.Abandon(request.entry))

    def _send(self, *effects: Effect) -> None:
        self._withheld += effects
        if not (self._over or self.history.owed):
            news: list[Message] = [] if self._caught_up else [CaughtUp()]
            news, self._withheld, self._caught_up = [*news, *self._withheld], [], True
            if news:
                self._post(*news)
        self._watch()

    def _end(self, ending: c.Complete | c.Fail | Mismatch) -> None:
        if not self._over:
            self._over = True
            self._post(*([] if isinstance(ending, Mismatch) else [CaughtUp()]), ending)

    def _diverge(self, instead: str, entry: str | None = None) -> None:
        self.history.owed = {entry: None} if entry else self.history.owed
        why = self.history.complaint(instead)
        self._end(_refusal(why) if self._caught_up else Mismatch(why))

    def _watch(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._over:
            return
        self._timer = self._loop.call_later(
            PATIENCE if self.history.owed else _QUIET, self._come_to_rest, True
        )

    def _come_to_rest(self, has_waited: bool = False) -> None:
        if self._over or self._flying or not self._waits:
            return
        if any(work.is_active for work in self._works):
            return
        if not self.history.owed:
            self._post(Idle(self._replies))
            assert self._timer is not None
            self._timer.cancel()
        elif has_waited:
            self._diverge("does not get there")


def _refusal(why: str) -> c.Fail:
    return c.Fail(describe_run_error(NotDurable(why)))


async def _again() -> Json:
    return AGAIN


def _asks(work: Work, asks: Asks) -> bool:
    task = work.task
    error = task.exception() if task and task.done() and not task.cancelled() else None
    return error is not None and asks(error)


def _value(known: Known) -> "Json | Given":
    entry = known.entry
    if entry.state == ABANDONED:
        raise TimeoutError(f"step {entry.name} was given up on")
    if entry.state != DONE:
        raise rebuild_step_error(entry.name, entry.value)
    return Given(copied(entry.value)) if is_given(entry) else copied(entry.value)


def _cause_of(error: BaseException) -> BaseException:
    """The step's failure, if a framework has wrapped it. A fork tries that step again."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, StepFailed):
        cause = cause.__cause__
    return cause or error
