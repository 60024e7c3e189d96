"""The runs that are in memory: those at work, and a few that have only just come to rest.

Those few spare a reload to the `wait` that follows a start, and to an answer that comes at once.
"""

import asyncio
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from tarry_actors.cell import Cell

logger = logging.getLogger("tarry")
_LINGERING = 128
_LINGER_SECONDS = 2.0


class Residents:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._cells: dict[str, Cell] = {}
        self._resting: dict[str, float] = {}
        self._leaving: list[Cell] = []
        self._timer: asyncio.TimerHandle | None = None
        # Retiring a run unwinds its code and may write a snapshot, so it stays off the loop.
        self._janitor = ThreadPoolExecutor(1, "tarry-janitor")

    def get(self, stream: str) -> Cell | None:
        return self._cells.get(stream)

    def __iter__(self) -> Iterator[Cell]:
        return iter(list(self._cells.values()))

    @property
    def active(self) -> int:
        return len(self._cells) - len(self._resting)

    def activate(self, cell: Cell) -> None:
        self._cells[cell.stream] = cell
        self._resting.pop(cell.stream, None)

    def rest(self, cell: Cell) -> None:
        self._resting.setdefault(cell.stream, self._loop.time())
        if len(self._resting) > _LINGERING:
            self.remove(self._cells[next(iter(self._resting))])
        self._tidy_later()

    def remove(self, cell: Cell) -> None:
        """A cell that is in a turn must be removed again when that is over."""
        cell.dropped = True
        if self._cells.get(cell.stream) is cell:
            del self._cells[cell.stream]
            self._resting.pop(cell.stream, None)
        if cell.turn is None:
            self._leaving.append(cell)
            if len(self._leaving) >= _LINGERING // 4:
                self._retire()
            self._tidy_later()

    async def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        await self._loop.run_in_executor(self._janitor, _retire, self._leaving)
        self._leaving = []
        self._janitor.shutdown(wait=False)

    def _tidy_later(self) -> None:
        if self._timer is None and (self._resting or self._leaving):
            self._timer = self._loop.call_later(_LINGER_SECONDS / 2, self._tidy)

    def _tidy(self) -> None:
        for stream, since in list(self._resting.items()):
            if self._loop.time() - since >= _LINGER_SECONDS:
                self.remove(self._cells[stream])
        self._retire()
        self._timer = None
        self._tidy_later()

    def _retire(self) -> None:
        leaving, self._leaving = self._leaving, []
        self._janitor.submit(_retire, leaving)


def _retire(cells: list[Cell]) -> None:
    for cell in cells:
        try:
            cell.driver.retire()
        except Exception as error:
            logger.warning("no snapshot was saved of %s: %s", cell.stream, error)
