"""What an application has run around each step, on the step's own thread."""

import inspect
import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from tarry_domain.errors import Misconfigured
from tarry_programs.current import StepInfo


class StepHooks:
    def __init__(self) -> None:
        self._hooks: list[Callable[[StepInfo], AbstractContextManager[Any]]] = []

    def add(self, hook: Callable[[StepInfo], Any]) -> None:
        if inspect.iscoroutinefunction(hook) or inspect.isasyncgenfunction(hook):
            raise Misconfigured(
                "a step hook runs on sync steps' threads too, so it cannot be async"
            )
        self._hooks.append(contextmanager(hook) if inspect.isgeneratorfunction(hook) else hook)

    def around(self, step: StepInfo, call: Callable[[], Any]) -> Any:
        _tidy_django()
        try:
            with self._entered(step):
                return call()
            raise _swallowed()
        finally:
            _tidy_django()

    async def around_async(self, step: StepInfo, call: Callable[[], Awaitable[Any]]) -> Any:
        try:
            if not self._hooks:
                return await call()
            with self._entered(step):
                return await call()
            raise _swallowed()
        except Exception:
            if "django.db" in sys.modules:  # its async queries share one thread
                await sys.modules["asgiref.sync"].sync_to_async(_tidy_django)()
            raise

    def _entered(self, step: StepInfo) -> ExitStack:
        with ExitStack() as stack:
            for hook in self._hooks:
                stack.enter_context(hook(step))
            return stack.pop_all()


def _swallowed() -> RuntimeError:
    return RuntimeError("a step hook swallowed the step's exception, so the step has no result")


def _tidy_django() -> None:
    """As Django does around each request. A thread would otherwise keep a dead connection."""
    if database := sys.modules.get("django.db"):
        with suppress(Exception):  # it may not be configured, and must not undo a step's success
            database.close_old_connections()
