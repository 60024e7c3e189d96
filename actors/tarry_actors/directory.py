"""Finds or wakes a run, gives it orders, and acts on what each of its turns decided."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeVar

from tarry_actors.cell import Cell, Progress, Watch
from tarry_actors.courier import Courier
from tarry_actors.crew import Crew
from tarry_actors.driver import Driver, Surroundings
from tarry_actors.orders import Await, Order, Outcome
from tarry_actors.ownership import NotOwner, Ownership
from tarry_actors.residents import Residents
from tarry_actors.stage import Stage
from tarry_actors.workers import Workers
from tarry_domain import commands as c
from tarry_domain.errors import CorruptRecord, Overloaded, TarryError, Unavailable
from tarry_domain.events import Record
from tarry_domain.names import partition_of
from tarry_domain.run import Run
from tarry_domain.standing import at_rest
from tarry_domain.values import Json
from tarry_store.database import Fenced

logger = logging.getLogger("tarry")
_T = TypeVar("_T")
_CRASH_LIMIT = 3


@dataclass(frozen=True)
class Capacity:
    actors: int = 64
    step_threads: int = 32
    active_runs: int = 20_000


class Directory:
    def __init__(self, world: Surroundings, ownership: Ownership, capacity: Capacity) -> None:
        self.world, self.ownership, self._capacity = world, ownership, capacity
        self.residents = Residents()
        crew = Crew(world.log.committer, capacity.actors)
        self.stage = Stage(crew, capacity.actors, ownership.may_start_steps, self._after_turn)
        self.on_commit: list[Callable[[Run, list[Record]], None]] = []
        self.on_deadline: Callable[[float], None] = lambda when: None
        """Told when a run that has come to rest must next be woken."""
        self._loop = asyncio.get_running_loop()
        self._watches: dict[str, list[Watch]] = {}
        self._courier = Courier(world, self.ask, self._review)
        self.workers = Workers(
            world, capacity.step_threads, ownership.may_start_steps, self.tell, self._progress
        )

    def check_room(self) -> None:
        """Raise if no more runs should start. Those that exist are never turned away."""
        if self.residents.active >= self._capacity.active_runs:
            raise Overloaded(f"{self.residents.active} runs are at work; no more can start yet")

    async def ask(self, stream: str, order: Order, tenant: str = "") -> Any:
        """The order's reply, once its events are on disk."""
        order.future = self._loop.create_future()
        self._post(self._cell(stream, tenant), order)
        return await order.future

    def tell(self, cell: Cell, *commands: c.Command) -> None:
        """Commands that nobody waits for. With none, the run just sees what it has to do."""
        if not cell.dropped:
            self._post(cell, Order(commands))

    async def watch(
        self,
        stream: str,
        look: Callable[[Cell], _T | None],
        tenant: str = "",
        seconds: float | None = None,
    ) -> _T | None:
        """What `look` first sees, if within `seconds`. It is called between the run's turns."""
        cell = self._cell(stream, tenant)
        due = cell.driver.wake_at if cell.readable else None
        if cell.readable and not (due is not None and due <= self.world.clock.now()):
            if (seen := look(cell)) is not None:
                return seen
        elif cell.turn is None:
            self._post(cell, Order(passive=True))
        watch = Watch(look, self._loop.create_future())
        watches = self._watches.setdefault(stream, [])
        watches.append(watch)
        timer = self._loop.call_later(seconds, watch.give_up) if seconds else None
        try:
            result: _T | None = await watch.future
            return result
        finally:
            if timer:
                timer.cancel()
            watches.remove(watch)
            if not watches:
                del self._watches[stream]

    def drop(self, partitions: Collection[int]) -> None:
        """Forget the runs that are no longer this node's. Their new owner recovers them."""
        moved = NotOwner("the run has moved to another node, or the node is stopping")
        for cell in self.residents:
            if partition_of(cell.stream) in partitions:
                self._evict(cell, moved)
        for stream in self._watches:
            if partition_of(stream) in partitions:
                self._fail_watches(stream, moved)

    async def close(self) -> None:
        self.workers.close()
        await self.residents.close()

    def _cell(self, stream: str, tenant: str) -> Cell:
        self.ownership.check(stream)
        return self.residents.get(stream) or Cell(stream, tenant, Driver(stream, self.world))

    def _post(self, cell: Cell, order: Order) -> None:
        self.residents.activate(cell)
        cell.mail.append(order)
        self.stage.request_turn(cell)

    def _after_turn(self, cell: Cell, orders: list[Order], outcome: Outcome) -> None:
        if outcome.error:
            self._recover(cell, orders, outcome.error)
            return
        cell.failures, cell.crashes, cell.crashed = 0, 0, None
        cell.unacknowledged += orders
        if run := cell.run:
            cell.tenant, cell.version = run.tenant, run.version
            cell.safe_point = run.safe_point if run.held else None
            for observe in self.on_commit if outcome.records else ():
                try:
                    observe(run, outcome.records)
                except Exception:
                    logger.exception("an observer of commits failed")
        if cell.dropped:
            self._evict(cell, Unavailable("the run moved to another node during this command"))
            return
        for entry in outcome.stop:
            self.workers.stop(cell, entry)
        for step, attempt in outcome.start:
            assert run is not None
            self.workers.start(cell, run, step, attempt)
        self._review(cell)
        self.stage.request_turn(cell)

    def _review(self, cell: Cell) -> None:
        """Between turns: tell the family, acknowledge, wake watchers, and rest if done."""
        if cell.dropped or not cell.readable:
            return
        run = cell.run
        owed = self._courier.post(cell, run) if run else Await.NOBODY
        orders, cell.unacknowledged = cell.unacknowledged, []
        for order in orders:
            if not order.future or order.future.done():
                continue
            if order.error:
                order.future.set_exception(order.error)
            elif owed and order.awaits & owed:
                cell.unacknowledged.append(order)
            else:
                order.future.set_result(order.result)
        for watch in self._watches.get(cell.stream, ()):
            watch.check(cell)

        cell.set_timer(None)
        if cell.quiet and run is None:
            self.residents.remove(cell)
        elif cell.quiet and run and not cell.deliveries and at_rest(run):
            self.residents.rest(cell)
            if (due := cell.driver.wake_at) is not None:
                self.on_deadline(due)
        elif (due := cell.driver.wake_at) is not None:
            cell.set_timer(self.world.clock.call_at(due, lambda: self.tell(cell)))

    def _recover(self, cell: Cell, orders: list[Order], cause: Exception) -> None:
        """Supervision: callers hear of the failure, and the run is rebuilt from its log."""
        error: TarryError = TarryError("the run's actor crashed")
        if crashed := not isinstance(cause, Unavailable | CorruptRecord):
            cell.crashes += 1
        elif isinstance(cause, TarryError):
            error = cause
        if cell.crashes == _CRASH_LIMIT:
            cell.crashed = (
                f"its actor keeps crashing with {type(cause).__name__}; see the server's log"
            )
        cell.failures += 1
        cell.mail[:0] = orders
        passing = isinstance(error, Unavailable) and not isinstance(error, Fenced)
        only_read = all(order.passive for order in cell.mail) and not cell.version
        if cell.dropped or only_read or not (passing or (crashed and cell.crashes <= _CRASH_LIMIT)):
            self._evict(cell, error)
            return
        _fail([*cell.mail, *cell.unacknowledged], error)
        self._fail_watches(cell.stream, error)
        # Steps' results are kept. And the commit may have landed, so there is a turn in any case.
        cell.mail = [order for order in cell.mail if order.commands and not order.future]
        cell.unacknowledged = []
        delay = min(0.05 * 2 ** min(cell.failures, 10), 1.0)
        cell.set_timer(self._loop.call_later(delay, self.tell, cell))

    def _evict(self, cell: Cell, error: TarryError) -> None:
        _fail(cell.mail, error)
        _fail(cell.unacknowledged, Unavailable(error.message))  # these are applied: not `NotOwner`
        if not cell.dropped:
            self._fail_watches(cell.stream, error)
        cell.mail, cell.unacknowledged = [], []
        cell.set_timer(None)
        for entry in list(cell.steps):
            self.workers.stop(cell, entry)
        for delivery in cell.deliveries.values():
            delivery.cancel()
        self.stage.dismiss(cell)
        self.residents.remove(cell)

    def _fail_watches(self, stream: str, error: TarryError) -> None:
        for watch in self._watches.get(stream, ()):
            if not watch.future.done():
                watch.future.set_exception(error)

    def _progress(self, cell: Cell, name: str, data: Json) -> None:
        # Numbered by the time, so that a reader's place still holds after the run is reloaded.
        number = max(time.time_ns() // 1000, cell.progress[-1].number + 1 if cell.progress else 0)
        cell.progress.append(Progress(number, cell.version, self.world.clock.now(), name, data))
        if cell.readable and not cell.dropped:
            for watch in self._watches.get(cell.stream, ()):
                watch.check(cell)


def _fail(orders: list[Order], error: TarryError) -> None:
    for order in orders:
        if order.future and not order.future.done():
            order.future.set_exception(error)
