"""Starts a run's actor, hears from it, and decides what becomes of the run when it dies.

A restart is a reload: the new actor begins from the log, and is told again what the last one had
been told and had not committed.
"""

import asyncio
import contextvars
from collections.abc import Iterable
from functools import partial
from typing import Any, Protocol

import pykka

from tarry_actors.run.actor import Props, RunActor, refusal_for
from tarry_actors.run.environment import Environment
from tarry_actors.run.messages import Execute, Message, Passivate, Watch
from tarry_actors.run.reports import Outcome, Terminated, TurnEnded
from tarry_actors.runtime.dispatcher import Dispatcher
from tarry_actors.system.entity import Entity
from tarry_domain.errors import TarryError, Unavailable
from tarry_programs.program import Host, Neighbours
from tarry_store.database import Fenced

_CRASH_LIMIT = 3


class Parent(Protocol):
    def tell(self, entity: Entity) -> None: ...

    def watches_of(self, stream: str) -> Iterable[Watch]: ...

    def after_turn(self, entity: Entity, outcome: Outcome) -> None: ...

    def after_failure(self, entity: Entity, error: TarryError, retry_in: float | None) -> None:
        """With no time to retry in, the run is given up until someone next asks for it."""


class Supervisor:
    def __init__(
        self, dispatcher: Dispatcher, env: Environment, parent: Parent, neighbours: Neighbours
    ) -> None:
        self._neighbours = neighbours
        self._dispatcher, self._env, self._parent = dispatcher, env, parent
        self._loop, self._context = asyncio.get_running_loop(), contextvars.copy_context()
        self.live = 0

    def tell(self, entity: Entity, message: Message) -> None:
        actor = entity.actor or self._start(entity)
        kept = message if isinstance(message, Execute) and message.commands else None
        entity.unconfirmed.append(kept)
        _tell(actor, message)

    async def ask(self, entity: Entity, request: Execute) -> Any:
        """After `ActorDeadError` nothing was done, and it can be asked again at once."""
        actor = entity.actor or self._start(entity)
        entity.unconfirmed.append(None)
        try:
            return await actor.ask(request, block=False)
        except pykka.ActorDeadError:
            if entity.actor is actor and not entity.dropped:
                entity.replaceable = entity.replaceable or asyncio.Event()
                await entity.replaceable.wait()
            raise

    def stop(self, entity: Entity) -> None:
        if entity.actor:
            _tell(entity.actor, Passivate())

    def _start(self, entity: Entity) -> "pykka.ActorRef[RunActor]":
        props = Props(
            entity.stream,
            entity.tenant,
            partial(self._hear, entity),
            entity.progress,
            entity.summary,
            entity.crashed,
            Host(self._loop, self._context, partial(self._parent.tell, entity), self._neighbours),
        )
        entity.actor = actor = RunActor.start(self._dispatcher, self._env, props)
        self.live += 1
        again: list[Message] = [request for request in entity.unconfirmed if request]
        again += self._parent.watches_of(entity.stream)
        entity.unconfirmed.clear()
        for message in again:
            self.tell(entity, message)
        return actor

    def _hear(self, entity: Entity, report: TurnEnded | Terminated) -> None:
        if isinstance(report, TurnEnded):
            for _ in range(report.messages):
                entity.unconfirmed.popleft()
            entity.summary = report.summary
            entity.failures, entity.crashes, entity.crashed = 0, 0, None
            self._parent.after_turn(entity, report.outcome)
            return
        self.live -= 1
        entity.actor = None
        if entity.replaceable:
            entity.replaceable.set()
            entity.replaceable = None
        if not entity.dropped:
            self._recover(entity, report)

    def _recover(self, entity: Entity, report: Terminated) -> None:
        kept = [request for request in entity.unconfirmed if request]
        entity.unconfirmed.clear()
        entity.unconfirmed.extend(kept)
        cause = report.cause or Unavailable("the run's actor was stopped")
        error = refusal_for(cause)
        entity.failures += 1
        if error is cause:
            may_pass = isinstance(error, Unavailable) and not isinstance(error, Fenced)
        else:
            entity.crashes += 1
            may_pass = entity.crashes <= _CRASH_LIMIT
            if entity.crashes == _CRASH_LIMIT:
                kind = type(cause).__name__
                entity.crashed = f"its actor keeps crashing with {kind}; see the server's log"
        worth_it = kept or report.was_writing or entity.summary.start
        delay = min(0.05 * 2 ** min(entity.failures, 10), 1.0)
        self._parent.after_failure(entity, error, delay if may_pass and worth_it else None)


def _tell(actor: "pykka.ActorRef[RunActor]", message: Message | Passivate) -> None:
    try:
        actor.tell(message)
    except pykka.ActorDeadError:
        return  # word of its death is on the way
