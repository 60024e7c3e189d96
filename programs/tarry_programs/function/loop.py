"""An asyncio loop with no I/O and no clock of its own, so a function does the same thing each time.

Tasks, `asyncio.gather`, task groups and locks work on it unchanged. Its timers are durable sleeps,
which gives `asyncio.sleep`, `wait_for` and `timeout`. Whatever would touch the world is refused.
"""

import asyncio
import contextvars
from collections import deque
from collections.abc import Callable
from typing import Any, NoReturn

from tarry_programs.failures import NotDurable


class ReplayLoop(asyncio.AbstractEventLoop):
    def __init__(self, sleep: Callable[[float], "asyncio.Future[Any]"], now: float) -> None:
        self.now = now
        self.tasks: dict[asyncio.Task[Any], None] = {}
        self._sleep = sleep
        self._ready: deque[asyncio.Handle] = deque()
        self._timers: dict[int, asyncio.Future[Any]] = {}

    def drain(self) -> None:
        """Run until every task waits for something from outside."""
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            while self._ready:
                handle = self._ready.popleft()
                if not handle.cancelled():
                    try:  # noqa: SIM105 (this is the hot path)
                        handle._run()
                    except (SystemExit, KeyboardInterrupt):
                        pass  # the task that raised it has it as its result
        finally:
            asyncio._set_running_loop(outer)

    def call_soon(  # type: ignore[override]
        self, callback: Callable[..., Any], *args: Any, context: contextvars.Context | None = None
    ) -> asyncio.Handle:
        handle = asyncio.Handle(callback, args, self, context)
        self._ready.append(handle)
        return handle

    def call_later(  # type: ignore[override]
        self,
        delay: float,
        callback: Callable[..., Any],
        *args: Any,
        context: contextvars.Context | None = None,
    ) -> asyncio.TimerHandle:
        handle = asyncio.TimerHandle(self.now + delay, callback, args, self, context)

        def fire(slept: "asyncio.Future[Any]") -> None:
            del self._timers[id(handle)]
            if not slept.cancelled():
                self._ready.append(handle)

        self._timers[id(handle)] = sleeping = self._sleep(delay)
        sleeping.add_done_callback(fire)
        return handle

    def call_at(self, when: float, *args: Any, **options: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        return self.call_later(when - self.now, *args, **options)

    def _timer_handle_cancelled(self, handle: asyncio.TimerHandle) -> None:
        if sleeping := self._timers.get(id(handle)):
            sleeping.cancel()

    def create_future(self) -> "asyncio.Future[Any]":
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> "asyncio.Task[Any]":
        options.pop("eager_start", None)
        task: asyncio.Task[Any] = asyncio.Task(coro, loop=self, **options)
        task._log_destroy_pending = False  # type: ignore[attr-defined]
        self.tasks[task] = None
        task.add_done_callback(self.tasks.pop)
        return task

    def time(self) -> float:
        return self.now

    def get_debug(self) -> bool:
        return False

    def is_running(self) -> bool:
        return True

    def detach(self) -> None:
        """From its planner. A sleep that is asked for later never ends."""
        self._sleep = lambda delay: asyncio.Future(loop=asyncio._get_running_loop())

    def is_closed(self) -> bool:
        return False

    def get_task_factory(self) -> None:
        return None

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """Failures that nobody awaited are in the log already; replays would only repeat them."""


def _refuse(name: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **options: Any) -> NoReturn:
        raise NotDurable(
            f"the function does I/O or uses a thread outside a step (loop.{name}), which a replay "
            "would repeat. Move that code into a function f and write `await ctx.step(f, …)`"
        )

    return refuse


for _name in dir(asyncio.AbstractEventLoop):
    if not _name.startswith("_") and _name not in vars(ReplayLoop):
        setattr(ReplayLoop, _name, _refuse(_name))
