"""Which runs have an actor. Actors are capped, and tenants take turns at them."""

from collections.abc import Callable
from functools import partial

from tarry_actors.actor import RunActor
from tarry_actors.cell import Cell
from tarry_actors.crew import Crew
from tarry_actors.orders import Order, Outcome, Turn

_ORDERS_A_TURN = 256


class Stage:
    def __init__(
        self,
        crew: Crew,
        capacity: int,
        may_start_steps: Callable[[str], bool],
        after_turn: Callable[[Cell, list[Order], Outcome], None],
    ) -> None:
        self._crew = crew
        self._capacity, self._may_start_steps, self._after_turn = (
            capacity,
            may_start_steps,
            after_turn,
        )
        self._idle: dict[Cell, None] = {}
        self._waiting: dict[str, dict[Cell, None]] = {}
        self.live = 0

    def request_turn(self, cell: Cell) -> None:
        """Give the cell's mail to its actor, now or as soon as there can be one."""
        if cell.turn is not None or not cell.mail or cell.dropped:
            return
        if cell.actor:
            self._begin(cell)
        else:
            self._waiting.setdefault(cell.tenant, {})[cell] = None
            self._admit()

    def dismiss(self, cell: Cell) -> None:
        """Put the cell's actor to sleep. One that is in a turn goes when that is over."""
        if cell.actor and cell.turn is None:
            cell.actor.stop(block=False)
            self._vacate(cell)

    def _admit(self) -> None:
        while self._waiting and (self.live < self._capacity or self._idle):
            tenant = next(iter(self._waiting))
            queue = self._waiting.pop(tenant)
            cell = next(iter(queue))
            del queue[cell]
            if queue:
                self._waiting[tenant] = queue  # behind the other tenants
            if cell.mail and not (cell.dropped or cell.actor):
                if self.live >= self._capacity:
                    self.dismiss(next(iter(self._idle)))
                cell.actor = RunActor.start(self._crew, cell.driver, partial(self._end, cell))
                self.live += 1
                self._begin(cell)

    def _begin(self, cell: Cell) -> None:
        assert cell.actor is not None
        self._idle.pop(cell, None)
        cell.turn, cell.mail = cell.mail[:_ORDERS_A_TURN], cell.mail[_ORDERS_A_TURN:]
        cell.actor.tell(Turn(cell.turn, self._may_start_steps(cell.stream), cell.crashed))
        self._crew.watch()

    def _end(self, cell: Cell, outcome: Outcome) -> None:
        orders, cell.turn = cell.turn or [], None
        if outcome.resting or outcome.error:
            self._vacate(cell)
        elif cell.dropped or self._waiting:
            self.dismiss(cell)
        else:
            self._idle[cell] = None
        self._after_turn(cell, orders, outcome)
        self._admit()

    def _vacate(self, cell: Cell) -> None:
        self._idle.pop(cell, None)
        cell.actor = None
        self.live -= 1
