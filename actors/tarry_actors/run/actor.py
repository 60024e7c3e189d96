"""The pykka actor of a run in memory. It owns the run's state, and is the only writer of its log.

It works in turns. It receives what is in its inbox, suspends that, decides all of it, and commits
once. Then it reports to its supervisor, replies to those who asked, and resumes its inbox.

A turn begins with a message that the actor tells itself. Under `ask`, pykka would hand a failure to
the caller and let the actor live on with its state ahead of the log; under `tell`, it dies of it.
"""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import TracebackType

import pykka

from tarry_actors.run.behavior import Behavior, Taking, Turn
from tarry_actors.run.environment import Environment
from tarry_actors.run.messages import (
    Await,
    Execute,
    LiveRun,
    LookAgain,
    Message,
    Passivate,
    Progress,
    Unwatch,
    Watch,
)
from tarry_actors.run.reports import Outcome, Summary, Terminated, TurnEnded
from tarry_actors.run.watchers import Watchers
from tarry_actors.runtime.actor import DispatchedActor
from tarry_actors.runtime.dispatcher import Dispatcher
from tarry_actors.runtime.future import Deferred
from tarry_actors.runtime.inbox import Signal
from tarry_domain.errors import RUN_GONE, CorruptRecord, TarryError, Unavailable
from tarry_programs.program import Host
from tarry_store.codec import Row

logger = logging.getLogger("tarry")
_MESSAGES_A_TURN = 256
_EXPECTED = (Unavailable, CorruptRecord, *RUN_GONE)

Request = tuple[Execute, Deferred]


@dataclass(slots=True)
class Props:
    """What an actor for one run is started with."""

    stream: str
    tenant: str
    supervisor: Callable[[TurnEnded | Terminated], None]
    """Called on the event loop."""
    progress: deque[Progress]
    before: Summary
    crashed: str | None
    host: Host


@dataclass(slots=True)
class _TakeTurn(Signal):
    rows: Sequence[Row] | None = None


@dataclass(slots=True)
class _Committed(Signal):
    error: Exception | None


class RunActor(DispatchedActor):
    def __init__(self, dispatcher: Dispatcher, env: Environment, props: Props) -> None:
        super().__init__(dispatcher, props.tenant)
        self._env, self._props, self._crashed = env, props, props.crashed
        self._behavior = Behavior(props.stream, env, props.before, props.host)
        self._summary = props.before
        self._watchers = Watchers(dispatcher.on_loop)
        self._received = 0
        self._requests: list[Request] = []
        self._unacknowledged: list[Request] = []
        """Committed, and waiting for the run's family to hear."""
        self._undone: list[Request] = []
        """Received once it was stopping."""
        self._turn: Taking | None = None
        self._stopping = False
        self._cause: Exception | None = None

    def on_receive(self, message: Message | Signal) -> Deferred | None:
        if not isinstance(message, Signal):
            return self._accept(message)
        try:
            match message:
                case _TakeTurn(rows):
                    self._take_turn(rows)
                case _Committed(error):
                    self._go_on(error)
                case Passivate():
                    self._stop_soon()
        except _EXPECTED as error:  # no fault of the code, so no traceback
            self._cause = error
            self._stop_soon()
            self.actor_inbox.resume()
        except Exception:
            raise
        except BaseException as error:  # pykka would stop every actor in the process for this
            raise RuntimeError(f"{type(error).__name__} in a run's actor") from error
        return None

    def on_stop(self) -> None:
        try:
            self._behavior.retire()
        except BaseException as error:
            logger.warning("no snapshot was saved of %s: %s", self._props.stream, error)
        self._terminate(self._cause)

    def on_failure(
        self,
        exception_type: type[BaseException] | None,
        exception_value: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        assert isinstance(exception_value, Exception)
        self._terminate(exception_value)

    def _accept(self, message: Message) -> Deferred | None:
        reply = None
        match message:
            case Execute():
                requests = self._undone if self._stopping else self._requests
                requests.append((message, reply := Deferred()))
            case Watch():
                self._watchers.add(message)
            case Unwatch(watch):
                self._watchers.remove(watch)
            case LookAgain():
                self._watchers.look_again()
        self._received += 1
        if not self._stopping and (self._received >= _MESSAGES_A_TURN or self.actor_inbox.empty()):
            if self._has_work():
                self._begin_turn()
            else:
                self._end_turn(Outcome())
        return reply

    def _has_work(self) -> bool:
        """Not so if it is only being read."""
        if self._requests or not self._behavior.loaded:
            return True
        return (due := self._summary.wake_at) is not None and due <= self._env.clock.now()

    def _begin_turn(self) -> None:
        self.actor_inbox.suspend()
        if self._behavior.loaded:
            self.actor_ref.tell(_TakeTurn())
        elif self._requests and self._requests[0][0].starts:  # most likely new, which saves a read
            self.actor_ref.tell(_TakeTurn(()))
        else:
            self.dispatcher.read(self._props.stream, self.tenant, self._on_read)

    def _on_read(self, rows: Sequence[Row] | None) -> None:
        with suppress(pykka.ActorDeadError):  # it was told to stop meanwhile
            self.actor_ref.tell(_TakeTurn(rows))

    def _take_turn(self, rows: Sequence[Row] | None) -> None:
        if self._stopping:
            self.actor_inbox.resume()
            return
        requests = [request for request, _ in self._requests] or [Execute(passive=True)]
        if rows is None and not self._behavior.loaded:
            self.dispatcher.before_wait()
        self._turn = self._behavior.take(Turn(requests, self._crashed, rows))
        self._go_on(None)

    def _go_on(self, error: Exception | None) -> None:
        """Up to the turn's next commit, or to its end."""
        assert self._turn is not None
        try:
            rows = self._turn.throw(error) if error else next(self._turn)
        except StopIteration as end:
            self._summary, self._crashed = self._behavior.summary(), None
            self._watchers.look_again()
            self._end_turn(end.value)
        else:
            self.dispatcher.commit(rows, self.tenant, lambda e: self.actor_ref.tell(_Committed(e)))

    def _end_turn(self, outcome: Outcome) -> None:
        run, summary = self._behavior.run, self._summary
        if run and outcome.records:
            self.tenant = run.tenant
            for observe in self._env.observers:
                try:
                    observe(run, outcome.records)
                except Exception:
                    logger.exception("an observer of commits failed")
        # Before any reply: once a hold is acknowledged, the workers must already know of it.
        self._report(TurnEnded(self._received, summary, outcome))
        self._acknowledge()
        self._watchers.show(LiveRun(run, summary.in_flight, self._props.progress))
        self._received, self._turn = 0, None
        self.actor_inbox.resume()

    def _acknowledge(self) -> None:
        if not (self._requests or self._unacknowledged):
            return
        owed = Await.CHILDREN if self._summary.to_children else Await.NOBODY
        owed = owed | Await.PARENT if self._summary.to_parent else owed
        requests = self._unacknowledged + self._requests
        self._unacknowledged, self._requests = [], []
        for request, reply in requests:
            if reply.future is None:
                continue
            if owed and not request.error and request.awaits & owed:
                self._unacknowledged.append((request, reply))
            else:
                self._reply(reply, request.result, request.error)

    def _stop_soon(self) -> None:
        if not self._stopping:
            self._stopping = True
            self.stop()

    def _terminate(self, cause: Exception | None) -> None:
        was_writing = any(not request.passive for request, _ in self._requests)
        self._report(Terminated(cause, was_writing))
        error = refusal_for(cause) if cause else None
        for _, reply in self._requests:
            self._reply(reply, error=error or _left_undone())
        for _, reply in self._undone:
            self._reply(reply, error=_left_undone())
        for _, reply in self._unacknowledged:  # these are applied, so they must not look undone
            why = error.message if error else "the run moved to another node during this command"
            self._reply(reply, error=Unavailable(why))

    def _report(self, report: TurnEnded | Terminated) -> None:
        self.dispatcher.on_loop(partial(self._props.supervisor, report))

    def _reply(self, reply: Deferred, value: object = None, error: Exception | None = None) -> None:
        self.dispatcher.on_loop(partial(reply.settle, value, error))


def refusal_for(cause: Exception) -> TarryError:
    """What callers are told of the failure that ended an actor."""
    if isinstance(cause, _EXPECTED):
        return cause
    return TarryError("the run's actor crashed")


def _left_undone() -> pykka.ActorDeadError:
    return pykka.ActorDeadError("the actor stopped before handling the message")
