"""The way in to every run: it finds or wakes the run's actor, and acts on what that decided."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pykka

from tarry_actors.run.environment import Environment
from tarry_actors.run.messages import Execute, LiveRun, LookAgain, Progress, Unwatch, Watch
from tarry_actors.run.reports import Outcome
from tarry_actors.runtime.dispatcher import Dispatcher
from tarry_actors.steps.workers import StepObserver, Workers
from tarry_actors.system.entity import Entity
from tarry_actors.system.family import FamilyMessenger
from tarry_actors.system.neighbours import Neighbours
from tarry_actors.system.ownership import NotOwner, Ownership
from tarry_actors.system.passivation import Passivation
from tarry_actors.system.supervisor import Supervisor
from tarry_actors.timers.alarm import Alarm
from tarry_actors.timers.patience import Patience
from tarry_domain import commands as c
from tarry_domain.errors import Overloaded, TarryError
from tarry_domain.events import Record, RunStarted
from tarry_domain.names import partition_of
from tarry_domain.values import Json

logger = logging.getLogger("tarry")
_T = TypeVar("_T")

Listener = Callable[[RunStarted, list[Record]], None]
"""Called on the event loop with a run's first event, and with those that it has just committed."""


@dataclass(frozen=True)
class Capacity:
    actors_at_once: int
    step_threads: int
    active_runs: int


class Directory:
    def __init__(
        self,
        env: Environment,
        ownership: Ownership,
        capacity: Capacity,
        alarm: Alarm,
        listeners: Sequence[Listener],
        around_step: StepObserver | None,
    ) -> None:
        """The `alarm` is told when each run that comes to rest must next be woken."""
        self._loop, self._clock = asyncio.get_running_loop(), env.clock
        self._ownership, self._capacity = ownership, capacity
        self._alarm, self._listeners = alarm, listeners
        self.patience = Patience()
        self._entities: dict[str, Entity] = {}
        self._watches: dict[str, dict[Watch, None]] = {}
        """They outlast a run's time in memory, and are handed to each actor that it gets."""
        dispatcher = Dispatcher(env.log, capacity.actors_at_once)
        self._supervisor = Supervisor(dispatcher, env, self, Neighbours(self.ask, self.check_room))
        self._passivation = Passivation(self._remove)
        self._family = FamilyMessenger(env, self.ask, self._review)
        self._workers = Workers(env, capacity.step_threads, self.tell, self._stream, around_step)

    def entity(self, stream: str) -> Entity | None:
        return self._entities.get(stream)

    def entities(self) -> list[Entity]:
        return list(self._entities.values())

    @property
    def live_actors(self) -> int:
        return self._supervisor.live

    @property
    def active_runs(self) -> int:
        return len(self._entities) - len(self._passivation)

    def check_owned(self, stream: str) -> None:
        self._ownership.check(stream)

    def check_room(self) -> None:
        """Raise if no more runs should start. Those that exist are never turned away."""
        if self.active_runs >= self._capacity.active_runs:
            raise Overloaded(f"{self.active_runs} runs are at work; no more can start yet")

    async def ask(self, stream: str, request: Execute, tenant: str = "") -> Any:
        """The request's reply, once its events are on disk."""
        while True:
            entity = self._find(stream, tenant)
            self._passivation.cancel(entity)
            try:
                return await self._supervisor.ask(entity, request)
            except pykka.ActorDeadError:
                continue

    def tell(self, entity: Entity, *commands: c.Command) -> None:
        """Commands that nobody waits for. With none, the run just sees what it has to do."""
        if not entity.dropped:
            self._passivation.cancel(entity)
            self._supervisor.tell(entity, Execute(commands))

    async def watch(
        self,
        stream: str,
        look: Callable[[LiveRun], _T | None],
        tenant: str = "",
        seconds: float | None = None,
    ) -> _T | None:
        """What `look` first sees, if within `seconds`. The run's actor calls it between turns."""
        future: asyncio.Future[_T | None] = self._loop.create_future()
        watch = Watch(look, future)
        self._supervisor.tell(self._find(stream, tenant), watch)
        watches = self._watches.setdefault(stream, {})
        watches[watch] = None
        timer = self.patience.call_later(seconds, watch.settle) if seconds else None
        seen: _T | None = None
        try:
            seen = await future
            return seen
        finally:
            if timer:
                timer.cancel()
            del watches[watch]
            if not watches:
                del self._watches[stream]
            if seen is None and (entity := self.entity(stream)) and entity.actor:
                self._supervisor.tell(entity, Unwatch(watch))

    def drop(self, partitions: Collection[int]) -> None:
        """Forget the runs that are no longer this node's. Their new owner recovers them."""
        for entity in self.entities():
            if partition_of(entity.stream) in partitions:
                self._remove(entity)
        moved = NotOwner("the run has moved to another node, or the node is stopping")
        for stream in self._watches:
            if partition_of(stream) in partitions:
                self._fail_watches(stream, moved)

    def forget(self, stream: str) -> None:
        """The run's log was changed beneath its actor."""
        if entity := self.entity(stream):
            self._remove(entity)

    def close(self) -> None:
        self._workers.close()
        self._passivation.close()

    def watches_of(self, stream: str) -> Iterable[Watch]:
        return [watch for watch in self._watches.get(stream, ()) if not watch.future.done()]

    def after_turn(self, entity: Entity, outcome: Outcome) -> None:
        if (start := entity.summary.start) is not None:
            entity.tenant = start.identity["tenant"]
            for listen in self._listeners if outcome.records else ():
                try:
                    listen(start, outcome.records)
                except Exception:
                    logger.exception("a listener to commits failed")
            for entry in outcome.stop:
                self._workers.stop(entity, entry)
            for step, attempt in () if entity.dropped else outcome.start:
                self._workers.start(entity, start, step, attempt)
            if outcome.again:
                self.tell(entity)
        self._review(entity)

    def after_failure(self, entity: Entity, error: TarryError, retry_in: float | None) -> None:
        self._fail_watches(entity.stream, error)
        if retry_in is None:
            self._remove(entity)
        else:  # the commit may have landed, so there is a turn even if nobody asks for one
            self._passivation.cancel(entity)
            entity.set_timer(self._loop.call_later(retry_in, self.tell, entity))

    def _find(self, stream: str, tenant: str) -> Entity:
        self._ownership.check(stream)
        if (entity := self._entities.get(stream)) is None:
            entity = self._entities[stream] = Entity(stream, tenant)
        return entity

    def _review(self, entity: Entity) -> None:
        """Tell the run's family what they are owed, and then let it rest or set its timer."""
        if entity.dropped or entity.actor is None:
            return
        summary = entity.summary
        self._family.post(entity)
        entity.set_timer(None)
        if entity.quiet and summary.start is None:
            self._remove(entity)
        elif entity.quiet and summary.at_rest:
            if summary.wake_at is not None:
                self._alarm.ring_by(summary.wake_at)
            self._passivation.begin(entity)
        else:
            self._passivation.cancel(entity)
            if summary.wake_at is not None:
                entity.set_timer(self._clock.call_at(summary.wake_at, lambda: self.tell(entity)))

    def _remove(self, entity: Entity) -> None:
        entity.dropped = True
        del self._entities[entity.stream]
        self._passivation.cancel(entity)
        entity.set_timer(None)
        for entry in list(entity.steps):
            self._workers.stop(entity, entry)
        for delivery in entity.deliveries.values():
            delivery.cancel()
        self._supervisor.stop(entity)

    def _fail_watches(self, stream: str, error: TarryError) -> None:
        for watch in self._watches.get(stream, ()):
            watch.settle(error=error)

    def _stream(self, entity: Entity, name: str, data: Json) -> None:
        # Numbered by the time, so that a reader's place still holds after the run is reloaded.
        progress = entity.progress
        number = max(time.time_ns() // 1000, progress[-1].number + 1 if progress else 0)
        progress.append(Progress(number, entity.summary.version, self._clock.now(), name, data))
        if entity.stream in self._watches and entity.actor and not entity.dropped:
            self._supervisor.tell(entity, LookAgain())
