"""The actor's half: it passes on what the code asks for, and tells it what has been committed."""

import asyncio
import contextvars
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from tarry_domain import commands as c
from tarry_domain.pause import Pause
from tarry_domain.run import OPEN, Run
from tarry_programs.adopted.live.journal import Journal, Main
from tarry_programs.adopted.live.messages import CaughtUp, Idle, Known, Message, history_of
from tarry_programs.program import Effect, Host, Mismatch, Planner, Step


class LivePlanner(Planner):
    def __init__(self, main: Main, vet: Callable[[Run, Pause, c.Answer], None]) -> None:
        self.caught_up = False
        self._main, self._vet = main, vet
        self._host: Host | None = None
        self._run: Run | None = None
        self._journal: Journal | None = None
        self._mail: deque[Message] = deque()
        self._awaited: set[str] = set()
        self._settled: dict[str, Known] = {}
        self._seen = self._replies = 0

    def settle_on(self, host: Host) -> None:
        self._host = host

    def plan(self, run: Run) -> list[Effect]:
        self._run = run
        if self._journal is None and (run.blocked or not run.parked_on):
            self._start(run)  # so a reminder, or a vote that decides nothing, replays nothing
        effects = []
        while self._mail:
            match message := self._mail.popleft():
                case Mismatch():
                    raise message
                case CaughtUp():
                    self.caught_up = True
                case Idle(replies):
                    self.busy = replies != self._replies or bool(self._settled)
                case _ if self._is_new(run, message):
                    effects.append(message)
        for name in run.journal[self._seen :]:
            if name in self._awaited:
                self._reply(run, name)
        self._seen = len(run.journal)
        return effects

    def committed(self) -> None:
        if self._settled and self._journal:
            settled, self._settled = self._settled, {}
            self._replies += 1
            self._on_loop(self._journal.hear, settled)

    def rehearse(self, run: Run) -> list[Effect]:
        with ThreadPoolExecutor(1) as thread:  # the caller's may have a loop running
            return thread.submit(lambda: asyncio.run(self._rehearse(run))).result()

    def vet(self, pause: Pause, answer: c.Answer) -> None:
        assert self._run is not None
        self._vet(self._run, pause, answer)

    def close(self) -> None:
        if self._journal:
            self._on_loop(self._journal.close)

    def _start(self, run: Run) -> None:
        assert self._host is not None
        self._journal = Journal(history_of(run), self._post)
        self._seen, self.busy = len(run.journal), True
        self._on_loop(self._journal.start, self._main)

    def _post(self, *messages: Message) -> None:
        assert self._host is not None
        self._mail.extend(messages)
        self._host.wake()

    def _is_new(self, run: Run, effect: Effect) -> bool:
        self.busy = not isinstance(effect, c.Complete | c.Fail)
        if not isinstance(effect, Step | c.RequestPause | c.RecordStep):
            return True
        self._awaited.add(effect.entry)
        recorded = run.entries.get(effect.entry)
        if recorded and recorded.state != OPEN:
            self._reply(run, effect.entry)
        # A step that is open has failed and asked. It must be at hand for when the answer comes.
        return recorded is None or (isinstance(effect, Step) and recorded.state == OPEN)

    def _reply(self, run: Run, name: str) -> None:
        self._awaited.remove(name)
        self._settled[name], self.busy = Known.of(run, name), True

    async def _rehearse(self, run: Run) -> list[Effect]:
        """Up to the first thing that it wants anew, or until it waits for what the history does."""
        woken = asyncio.Event()
        self.settle_on(Host(asyncio.get_running_loop(), contextvars.copy_context(), woken.set))
        self._start(run)
        try:
            while self.busy:
                await woken.wait()
                woken.clear()
                effects = self.plan(run)
                if not all(isinstance(effect, c.Note) for effect in effects):
                    return effects
            return []
        finally:
            self.close()

    def _on_loop(self, call: Callable[..., None], *args: Any) -> None:
        assert self._host is not None
        with suppress(RuntimeError):  # the loop has closed
            self._host.loop.call_soon_threadsafe(call, *args, context=self._host.context.copy())
