"""Timers for giving up, which nearly always are cancelled and need not be exact.

Every call sets one or two. Those that end at about the same time share one timer of the loop's.
"""

import asyncio
import math
from collections.abc import Callable

_GRAIN = 0.05
_Due = dict[object, Callable[[], object]]


class _Shared:
    __slots__ = ("_due",)

    def __init__(self, due: _Due, callback: Callable[[], object]) -> None:
        self._due, due[self] = due, callback

    def cancel(self) -> None:
        self._due.pop(self, None)


class Patience:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._ticks: dict[int, _Due] = {}

    def call_later(
        self, seconds: float, callback: Callable[[], object]
    ) -> _Shared | asyncio.TimerHandle:
        """Never early, and late by at most a twentieth of the wait or of a second."""
        if seconds < 1:
            return self._loop.call_later(seconds, callback)
        tick = math.ceil((self._loop.time() + seconds) / _GRAIN)
        if tick not in self._ticks:
            self._ticks[tick] = {}
            self._loop.call_at(tick * _GRAIN, self._ring, tick)
        return _Shared(self._ticks[tick], callback)

    def _ring(self, tick: int) -> None:
        for callback in list(self._ticks.pop(tick).values()):
            callback()
