"""A pykka runtime in which actors share the crew's threads, where `ThreadingActor` takes one each.

The message loop, the life cycle and the handling of failures are still pykka's.
"""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pykka

from tarry_actors.crew import Crew


class _Drained(Exception):
    """Leaves pykka's message loop where a thread of the actor's own would block."""


class _Inbox:
    def __init__(self) -> None:
        self._envelopes: deque[Any] = deque()
        self._lock = threading.Lock()
        self._scheduled = False
        self.schedule: Callable[[], None] | None = None

    def put(self, envelope: Any, /) -> None:
        with self._lock:
            self._envelopes.append(envelope)
            idle, self._scheduled = not self._scheduled, True
        if idle and self.schedule:
            self.schedule()

    def get(self) -> Any:
        with self._lock:
            if self._envelopes:
                return self._envelopes.popleft()
            self._scheduled = False
        raise _Drained

    def empty(self) -> bool:
        return not self._envelopes


class CrewActor(pykka.Actor):
    actor_inbox: _Inbox

    def __init__(self, crew: Crew) -> None:
        super().__init__()
        self.crew = crew

    @staticmethod
    def _create_actor_inbox() -> _Inbox:
        return _Inbox()

    @staticmethod
    def _create_future() -> "pykka.Future[Any]":
        return pykka.ThreadingFuture()

    def _start_actor_loop(self) -> None:
        self.actor_inbox.schedule = lambda: self.crew.run(self._handle_mail)

    def _handle_mail(self) -> None:
        with suppress(_Drained):
            self._actor_loop_running()
            self._actor_loop_teardown()
            self.actor_inbox.schedule = None
