"""The runtime's one source of time."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Protocol

from tarry_domain.values import Duration, seconds


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock:
    def now(self) -> float:
        """Seconds since the epoch. Called from any thread."""
        return round(time.time() * 1e6) / 1e6

    def call_at(self, when: float, callback: Callable[[], object]) -> Timer:
        # Loops round timers to a millisecond, and one that fired early would only be set again.
        return asyncio.get_running_loop().call_later(max(when - self.now(), 0) + 0.001, callback)


class _ManualTimer:
    def __init__(self, timers: list["_ManualTimer"], when: float, callback: Callable[[], object]):
        self.when, self._callback, self._timers = when, callback, timers
        self._loop = asyncio.get_running_loop()
        timers.append(self)

    def fire(self) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._run)

    def _run(self) -> None:
        if self in self._timers:
            self.cancel()
            self._callback()

    def cancel(self) -> None:
        if self in self._timers:
            self._timers.remove(self)


class ManualClock(Clock):
    """Stands still until it is advanced."""

    def __init__(self, now: float | None = None) -> None:
        self._now = float(int(time.time())) if now is None else now
        self._timers: list[_ManualTimer] = []

    def now(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[[], object]) -> Timer:
        timer = _ManualTimer(self._timers, when, callback)
        if when <= self._now:
            timer.fire()
        return timer

    def next_timer(self) -> float:
        return min(
            (timer.when for timer in self._timers if timer.when > self._now), default=math.inf
        )

    def advance(self, duration: Duration) -> None:
        self.advance_to(self._now + seconds(duration, "duration"))

    def advance_to(self, moment: float) -> None:
        self._now = max(self._now, moment)
        for timer in sorted(self._timers, key=lambda timer: timer.when):
            if timer.when <= self._now:
                timer.fire()
