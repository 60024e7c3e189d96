"""Runs a coroutine against a run's history.

The coroutine asks for effects and waits on futures. Results reach it one at a time, in the order
of the journal, and it runs to a standstill after each. That is so both live and on replay, which
is why concurrent branches number their entries the same way every time.
"""

import asyncio
import contextvars
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, NoReturn

from tarry_domain import commands as c
from tarry_domain.errors import TarryError
from tarry_domain.pause import Pause
from tarry_domain.run import ABANDONED, OPEN, UNDO, Entry, Run
from tarry_domain.values import Json, copied, seconds
from tarry_programs.failures import NotDurable, describe_run_error
from tarry_programs.function.loop import ReplayLoop
from tarry_programs.program import Effect, Mismatch, Planner, Step

Request = Step | c.RequestPause | c.Sleep | c.StartChild | c.Note
_CLOSING_ROUNDS = 20


@dataclass(slots=True)
class _Wait:
    future: "asyncio.Future[Any]"
    result: Callable[[Entry], Any]
    """Gives the value to continue with, or an exception to raise."""
    vet: Callable[[c.Answer], None] | None


@dataclass(frozen=True, slots=True)
class Received:
    name: str
    data: Json
    by: dict[str, str] | None


class Continuing(BaseException):
    """Unwinds the function. No `except Exception` stops it."""


class CoroutinePlanner(Planner):
    def __init__(
        self, run: Run, main: Callable[["CoroutinePlanner"], Coroutine[Any, Any, Json]]
    ) -> None:
        """`main` returns the run's output as JSON, or the command that completes it."""
        self.run = run
        self.loop = ReplayLoop(self.sleep, run.part_at or run.created_at)  # type: ignore[abstract]
        self._main = self.loop.create_task(_call(main, self), context=contextvars.Context())
        self._count = 0
        self._seen = 0
        self._checked = self._finished = self._closed = False
        self._asked: set[str] = set()
        self.undos: dict[str, Step] = {}
        self._waits: dict[str, _Wait] = {}
        self._effects: dict[str, Effect] = {}
        self._fault: Exception | None = None
        self._mismatch: str | None = None
        self._continuation: c.Continue | None = None
        self._signals: deque[Received] = deque()
        self._receivers: deque[asyncio.Future[Received]] = deque()

    # For the coroutine

    @property
    def run_id(self) -> str:
        """In a fork, the original's id for as long as the original's history is being replayed."""
        return self.run.id_at(self._seen)

    @property
    def replaying(self) -> bool:
        """Whether the code that is running now has run before, or is only being looked at."""
        return self._closed or self._seen <= self.replayed

    def check_caller(self) -> None:
        """A step does not run on a replay, so nothing that it does may change one."""
        if asyncio._get_running_loop() is not self.loop:
            raise NotDurable("ctx works only in its own program: not in a step or another thread")

    def next_entry(self) -> str:
        self.check_caller()
        self._count += 1
        return f"{self.run.prefix}{self._count}"

    def ask(
        self,
        request: Request,
        result: Callable[[Entry], Any] = lambda entry: None,
        vet: Callable[[c.Answer], None] | None = None,
    ) -> "asyncio.Future[Any]":
        """A future for the request's outcome. Cancelling it abandons the request."""
        future = self.loop.create_future()
        if self._closed or self._fault:
            return future
        entry, recorded = request.entry, self.run.entries.get(request.entry)
        if entry in self._asked:
            raise NotDurable(f"the entry {entry!r} is asked for twice")
        self._asked.add(entry)
        if isinstance(request, Step):
            request.asked_at = self.run.part_version + self._seen
        if recorded:
            self._mismatch = self._mismatch or _difference(recorded, request)
        elif isinstance(request, c.RequestPause):
            request.terms.check_reachable(self.run.start.identity["user"])
        if recorded is None or (recorded.kind == "step" and recorded.state == OPEN):
            self._effects[entry] = request
        if isinstance(request, c.Note):
            future.set_result(None)
        else:
            self._waits[entry] = _Wait(future, result, vet)
            future.add_done_callback(lambda _: self._drop(entry))
        return future

    def register(self, undo: Step) -> None:
        if self._closed or self._fault:
            return
        request = c.RegisterUndo(undo.entry, undo.name, undo.mark)
        self._asked.add(undo.entry)
        self.undos[undo.entry] = undo
        if recorded := self.run.entries.get(undo.entry):
            self._mismatch = self._mismatch or _difference(recorded, request)
        else:
            self._effects[undo.entry] = request

    def fail(self, fault: Exception) -> None:
        """End the run before it asks for anything more, unless it raises an error of its own."""
        self._fault = self._fault or fault

    def continue_as(self, command: Callable[[], c.Continue]) -> NoReturn:
        """`command` raises `Mismatch` if the code that would go on cannot."""
        try:
            self._continuation = self._continuation or command()
        except Mismatch as error:
            if not (self.run.ended or self.run.ending):
                self._mismatch = self._mismatch or str(error)
        raise Continuing

    def sleep(self, duration: float) -> "asyncio.Future[Any]":
        return self.ask(c.Sleep(self.next_entry(), seconds(duration, "sleep")))

    def receive(self) -> "asyncio.Future[Received]":
        """A future for the next signal sent to the run."""
        future = self.loop.create_future()
        self._receivers.append(future)
        self._hand_out_signals()
        return future

    # For the actor

    def plan(self, run: Run) -> list[Effect]:
        self.run = run
        self.loop.drain()
        while self._seen < len(run.journal) and not self._mismatch:
            self._seen += 1
            self._deliver(run.journal[self._seen - 1])
            self.loop.drain()
        if self._continues:  # as at a return, whatever is still open is given up
            for name in list(self._waits):
                self._drop(name)
        if not self._checked:
            self._checked = True
            for name, entry in run.entries.items():
                self._expect(name, entry)
        if self._mismatch:
            raise Mismatch(self._mismatch)
        effects, self._effects = list(self._effects.values()), {}
        if self._continues:
            return _without_new_work(effects)
        if not self._finished and (ending := self._ending()):
            self._finished = True
            return [*_without_new_work(effects), ending]
        return effects

    def continuation(self) -> c.Continue | None:
        return self._continuation if self._continues else None

    @property
    def _continues(self) -> bool:
        """Not so if the function failed as it unwound."""
        if not (self._continuation and self._main.done()) or self._fault or self._main.cancelled():
            return False
        error = self._main.exception()
        if isinstance(error, BaseExceptionGroup):
            return error.split(Continuing)[1] is None
        return isinstance(error, Continuing | None)

    def vet(self, pause: Pause, answer: c.Answer) -> None:
        wait = self._waits.get(pause.asked.entry or "")
        if wait and wait.vet:
            wait.vet(answer)

    def close(self) -> None:
        """Unwind the tasks. Whatever their `finally` blocks ask for is never done."""
        if self._closed:
            return
        self._closed = True
        for _ in range(_CLOSING_ROUNDS):
            if not self.loop.tasks:
                break
            self.loop.drain()
            for task in list(self.loop.tasks):
                task.cancel()
            self.loop.drain()
        # These lead back here, so the collector would have to find all that the run had.
        self.loop.detach()
        del self._main

    def _deliver(self, name: str) -> None:
        entry = self.run.entries[name]
        self.loop.now = max(self.loop.now, entry.at)
        if entry.kind == "signal":
            self._signals.append(
                Received(entry.name, copied(entry.value["data"]), entry.value["by"])
            )
            self._hand_out_signals()
        elif (wait := self._waits.pop(name, None)) is None:
            self._expect(name, entry)
        else:
            try:
                outcome = wait.result(entry)
            except TarryError as error:
                self._mismatch = (
                    f"entry {name}: the result of {_label(entry)} no longer fits: {error}"
                )
                return
            if isinstance(outcome, BaseException):
                wait.future.set_exception(outcome)
            else:
                wait.future.set_result(outcome)

    def _hand_out_signals(self) -> None:
        while self._signals and self._receivers:
            if not (receiver := self._receivers.popleft()).done():
                receiver.set_result(self._signals.popleft())

    def _drop(self, entry: str) -> None:
        if self._waits.pop(entry, None) and not self._closed:
            handed_out = self._effects.pop(entry, None) is None
            recorded = self.run.entries.get(entry)
            if (recorded.state == OPEN) if recorded else handed_out:
                self._effects[entry] = c.Abandon(entry)

    def _expect(self, name: str, entry: Entry) -> None:
        """The code must have asked for all that the history holds."""
        if self._mismatch or entry.kind == "signal" or name.startswith(UNDO):
            return
        is_over = self.run.ended or self.run.ending
        if entry.state == ABANDONED and name in self._waits and not is_over:
            self._mismatch = (
                f"entry {name}: the code waits for {_label(entry)}, which it had given up"
            )
        elif name not in self._asked:
            if not self._main.done():
                instead = "does not get there"
            elif not self._main.cancelled() and (error := self._main.exception()):
                instead = f"raises {type(error).__name__} first: {error}"
            else:
                instead = "returns first"
            self._mismatch = (
                f"entry {name}: the history has {_label(entry)}, but the code {instead}"
            )

    def _ending(self) -> c.Complete | c.Fail | None:
        error: BaseException | None
        if not self._main.done():
            if not self._fault and (self._waits or any(not r.done() for r in self._receivers)):
                return None
            error = self._fault or NotDurable(
                "the function waits for something that no step, pause, sleep or child will bring. "
                "Wait for the outside world with `await ctx.step(…)` or `await ctx.pause(…)`"
            )
        elif self._main.cancelled():
            error = NotDurable("the function let a CancelledError escape")
        elif (error := self._main.exception() or self._fault) is None:
            output = self._main.result()
            return output if isinstance(output, c.Complete) else c.Complete(output)
        described = describe_run_error(error)
        return c.Fail(described, rejected=described["code"] == "constraints_conflict")


async def _call(main: Callable[[CoroutinePlanner], Any], planner: CoroutinePlanner) -> Json:
    return await main(planner)


def _without_new_work(effects: list[Effect]) -> list[Effect]:
    return [it for it in effects if isinstance(it, c.Note | c.RegisterUndo | c.Abandon)]


def _as_entry(request: Request | c.RegisterUndo) -> tuple[str, str, str]:
    match request:
        case Step():
            return "step", request.name, request.mark
        case c.RequestPause():
            return "pause", request.terms.reason, request.mark
        case c.StartChild():
            return "child", request.program, request.mark
        case c.RegisterUndo():
            return "undo", request.name, request.mark
        case c.Note():
            return "note", request.name, ""
        case _:
            return "sleep", "", ""


def _difference(recorded: Entry, request: Request | c.RegisterUndo) -> str | None:
    kind, name, mark = _as_entry(request)
    if kind != recorded.kind or name != recorded.name:
        asked = _label(Entry(kind, name))
    elif recorded.mark and mark and mark != recorded.mark:
        asked = "it with other values"
    else:
        return None
    return (
        f"entry {request.entry}: the history has {_label(recorded)}, but the code asks for {asked}"
    )


def _label(entry: Entry) -> str:
    return f"{entry.kind} {entry.name!r}" if entry.name else f"a {entry.kind}"
