"""A bounded pool for sync steps.

Its threads are daemons, unlike those of `concurrent.futures`: a step that hangs past its time-out
must not keep the process from ending. And nothing queues inside it, so whether a step may still
start is asked at the moment that it would.
"""

import asyncio
import contextvars
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

_Job = tuple[Callable[[], Any], contextvars.Context, "asyncio.Future[tuple[Any, Any]]"]


class StepThreads:
    def __init__(self, size: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._slots = asyncio.Semaphore(size)
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._threads = self._busy = 0

    async def reserve(self) -> None:
        await self._slots.acquire()

    def unreserve(self) -> None:
        self._slots.release()

    def run(self, call: Callable[[], Any]) -> "asyncio.Future[tuple[Any, BaseException | None]]":
        """Use a reserved slot. It is free again when the call returns, even if nobody waits."""
        self._busy += 1
        if self._busy > self._threads:
            self._threads += 1
            threading.Thread(target=self._work, name="tarry-step", daemon=True).start()
        future = self._loop.create_future()
        self._jobs.put((call, contextvars.copy_context(), future))
        return future

    def close(self) -> None:
        for _ in range(self._threads):
            self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            call, context, future = job
            try:
                outcome = context.run(call), None
            except BaseException as error:
                outcome = None, error  # type: ignore[assignment]
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._finish, future, outcome)
            del job, call, context, future, outcome

    def _finish(self, future: "asyncio.Future[Any]", outcome: tuple[Any, Any]) -> None:
        self._busy -= 1
        self._slots.release()
        if not future.done():
            future.set_result(outcome)
