"""Steps run here, outside their run's actor, and report back as commands."""

import asyncio
import contextvars
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from tarry_actors.run.environment import Environment
from tarry_actors.run.execution import allowed
from tarry_actors.run.reports import Summary
from tarry_actors.steps.outcomes import Outcome, record_of
from tarry_actors.steps.threads import StepThreads
from tarry_domain import commands as c
from tarry_domain.events import RunStarted
from tarry_domain.run import UNDO
from tarry_domain.values import Json, digest, is_heavy
from tarry_programs.current import CURRENT_STEP, StepInfo
from tarry_programs.failures import StepTimeout
from tarry_programs.program import NotStarted, Step

_CLEAN_UP_SECONDS = 1.0
"""How long a step that timed out may unwind before its time-out is recorded regardless."""
_OUTLAST_SECONDS = 5.0
"""How long an undo waits for a sync step that the run's end cut off."""

StepObserver = Callable[[RunStarted, StepInfo], AbstractContextManager[None]]


class Owner(Protocol):
    """The run that a step belongs to."""

    stream: str
    summary: Summary
    steps: dict[str, "asyncio.Task[None]"]
    calls: list["asyncio.Future[Any]"]
    """Its sync calls that have not returned to it, as when one was given up on."""


_Owner = TypeVar("_Owner", bound=Owner)


class Workers(Generic[_Owner]):
    def __init__(
        self,
        env: Environment,
        threads: int,
        report: Callable[[_Owner, c.Command], None],
        progress: Callable[[_Owner, str, Json], None],
        around: StepObserver | None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._env, self._threads = env, StepThreads(threads)
        self._report, self._progress, self._around = report, progress, around
        # Steps see the context that the runtime was opened in, never that of some caller.
        self._context = contextvars.copy_context()

    def start(self, owner: _Owner, run: RunStarted, step: Step, attempt: int) -> None:
        def stream(name: str, data: Json) -> None:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._progress, owner, name, data)

        key = digest([run.seed, run.id, "step", step.key_from or step.entry, step.name], 16)
        handle, link = self._env.handles.get, partial(self._env.link, run, step.asked_at)
        info = StepInfo(
            key, step.name, attempt, run.id, run.identity["tenant"], stream, handle, link
        )
        work = self._work(
            owner, step, info, self._around(run, info) if self._around else nullcontext()
        )
        owner.steps[step.entry] = self._loop.create_task(work, context=self._context.copy())

    def stop(self, owner: _Owner, entry: str) -> None:
        """An async step is cancelled. A sync one cannot be: it runs on, and is ignored."""
        if task := owner.steps.pop(entry, None):
            task.cancel()

    def close(self) -> None:
        self._threads.close()

    async def _work(
        self, owner: _Owner, step: Step, info: StepInfo, observed: AbstractContextManager[None]
    ) -> None:
        command: c.Command
        if step.entry.startswith(UNDO):  # lest it come before what it undoes
            await self._threads.finished(owner.calls, _OUTLAST_SECONDS)
            owner.calls.clear()
        if not step.is_async:
            await self._threads.reserve()
        if self._may_start(owner, step):
            CURRENT_STEP.set(info)
            outcome = await self._call(owner, step, info, observed)
            record = partial(record_of, step, info.attempt, outcome)
            arguments = getattr(step.call, "args", None) if step.mark_now else None
            command = (
                await asyncio.to_thread(record) if is_heavy([outcome, arguments]) else record()
            )
        else:
            command = c.WithdrawStep(step.entry)
            if not step.is_async:
                self._threads.unreserve()
        if owner.steps.get(step.entry) is asyncio.current_task():
            del owner.steps[step.entry]
            self._report(owner, command)

    def _may_start(self, owner: _Owner, step: Step) -> bool:
        return allowed(step, owner.summary.safe_point) and self._env.may_start_steps(owner.stream)

    async def _call(
        self, owner: _Owner, step: Step, info: StepInfo, observed: AbstractContextManager[None]
    ) -> Outcome:
        """The step has a task of its own, so nothing that it does to that can keep this waiting."""
        clock, timer = self._env.clock, None
        work = asyncio.create_task(self._attempt(owner, step, info, observed))
        over = self._loop.create_future()

        def end(*_: object) -> None:
            if not over.done():
                over.set_result(None)

        work.add_done_callback(end)
        if step.timeout is not None:
            timer = clock.call_at(clock.now() + step.timeout, end)
        try:
            await over
            if work.done():
                return (None, asyncio.CancelledError()) if work.cancelled() else work.result()
            work.cancel()
            await asyncio.wait([work], timeout=_CLEAN_UP_SECONDS)
            return None, StepTimeout(f"step {step.name} took over {step.timeout:g} seconds")
        finally:
            work.cancel()
            if timer:
                timer.cancel()

    async def _attempt(
        self, owner: _Owner, step: Step, info: StepInfo, observed: AbstractContextManager[None]
    ) -> Outcome:
        if step.is_async and not self._may_start(owner, step):  # the loop has turned meanwhile
            return None, NotStarted()
        hooks = self._env.catalog.step_hooks
        try:
            with observed:
                if step.is_async:
                    return await hooks.around_async(info, step.call), None
                owner.calls.append(
                    call := self._threads.run(partial(hooks.around, info, step.call))
                )
                value, error = await call
                owner.calls.remove(call)
                if error is not None:
                    raise error
                return (await value if inspect.isawaitable(value) else value), None
        except BaseException as raised:
            return None, raised
