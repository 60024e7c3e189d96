"""What a `ctx` call returns. A forgotten `await` must never let a program past an approval."""

from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, NoReturn, TypeVar

from tarry_programs.failures import NotDurable
from tarry_programs.function import branches
from tarry_programs.function.planner import CoroutinePlanner

_T = TypeVar("_T")


class Pending(Coroutine[Any, Any, _T]):
    """A coroutine that fails its run if it is tested, or dropped, without being awaited."""

    __slots__ = ("_ask", "_call", "_planner", "_running")

    def __init__(
        self, planner: CoroutinePlanner, call: str, ask: Callable[[], Awaitable[_T]]
    ) -> None:
        planner.check_caller()
        self._planner, self._call, self._ask = planner, call, ask
        self._running: Coroutine[Any, Any, _T] | None = None

    def __await__(self) -> Generator[Any, None, _T]:
        return self._coroutine().__await__()

    def send(self, value: Any, /) -> Any:
        return self._coroutine().send(value)

    def throw(self, *error: Any) -> Any:
        return self._coroutine().throw(*error)

    def close(self) -> None:
        self._coroutine().close()

    def __bool__(self) -> NoReturn:
        raise self.forgotten()

    def __del__(self) -> None:
        if getattr(self, "_running", "refused") is None:
            self._planner.fail(self.forgotten())

    def _coroutine(self) -> Coroutine[Any, Any, _T]:
        self._running = self._running or _asked(self._planner, self._ask)
        return self._running

    def forgotten(self) -> NotDurable:
        return NotDurable(f"{self._call} was never awaited; write `await {self._call}`")


async def _asked(planner: CoroutinePlanner, ask: Callable[[], Awaitable[_T]]) -> _T:
    planner.check_caller()
    branches.check_branch()
    return await ask()
