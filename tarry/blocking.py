"""The client's blocking twin. It runs the same client on an event loop in a thread of its own."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from concurrent import futures
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from tarry.client import Client
from tarry.transports import CLOSED
from tarry_domain.errors import Misconfigured, Unavailable
from tarry_domain.identity import Identity

_P = ParamSpec("_P")
_T = TypeVar("_T")
_LOOK_SECONDS = 0.25


def wait_for(work: Coroutine[Any, Any, _T], loop: asyncio.AbstractEventLoop) -> _T:
    try:
        future = asyncio.run_coroutine_threadsafe(work, loop)
    except RuntimeError:
        work.close()
        raise Misconfigured(CLOSED) from None
    try:
        # A loop that closes drops what was handed to it in its last moment, and tells nobody.
        while not (futures.wait([future], _LOOK_SECONDS).done or future.done() or loop.is_closed()):
            pass
    except BaseException:  # such as Ctrl-C
        future.cancel()
        raise
    if future.cancelled() or not future.done():
        raise Unavailable("the client was closed during this call; its outcome is unknown")
    return future.result()


def _twin(
    method: Callable[Concatenate[Client, _P], Coroutine[Any, Any, _T]],
) -> Callable[Concatenate["BlockingClient", _P], _T]:
    def blocking(self: "BlockingClient", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        self._client._check_process()
        return wait_for(method(self._client, *args, **kwargs), self._loop)

    return wraps(method)(blocking)


def _stream_twin(
    method: Callable[Concatenate[Client, _P], AsyncIterator[_T]],
) -> Callable[Concatenate["BlockingClient", _P], Iterator[_T]]:
    def blocking(self: "BlockingClient", /, *args: _P.args, **kwargs: _P.kwargs) -> Iterator[_T]:
        return self._each(method(self._client, *args, **kwargs))

    return wraps(method)(blocking)


class BlockingClient:
    """What `with tarry.open(…)` and `with tarry.connect(…)` give. Any thread may use it."""

    def __init__(self, client: Client, loop: asyncio.AbstractEventLoop) -> None:
        self._client, self._loop = client, loop

    def acting_as(self, who: Identity | str) -> "BlockingClient":
        return BlockingClient(self._client.acting_as(who), self._loop)

    def _each(self, stream: AsyncIterator[_T]) -> Iterator[_T]:
        async def next_item() -> _T | None:
            return await anext(stream, None)

        self._client._check_process()
        while item := wait_for(next_item(), self._loop):
            yield item

    call = _twin(Client.call)
    start = _twin(Client.start)
    get = _twin(Client.get)
    wait = _twin(Client.wait)
    runs = _twin(Client.runs)
    pause = _twin(Client.pause)
    release = _twin(Client.release)
    pause_many = _twin(Client.pause_many)
    release_many = _twin(Client.release_many)
    command = _twin(Client.command)
    cancel = _twin(Client.cancel)
    history = _twin(Client.history)
    replay = _twin(Client.replay)
    events = _stream_twin(Client.events)
    steps = _stream_twin(Client.steps)
    export = _twin(Client.export)
    import_run = _twin(Client.import_run)
    fork = _twin(Client.fork)
    erase = _twin(Client.erase)
    request = _twin(Client.request)
    status = _twin(Client.status)
    decision = _twin(Client.decision)
    resume = _twin(Client.resume)
    resume_many = _twin(Client.resume_many)
    retry_failed = _twin(Client.retry_failed)
    answer = _twin(Client.answer)
    pauses = _twin(Client.pauses)
    payload = _twin(Client.payload)
    link = _twin(Client.link)
    schedules = _twin(Client.schedules)
    pause_schedule = _twin(Client.pause_schedule)
    release_schedule = _twin(Client.release_schedule)
