"""Live objects that a pause needs, such as an open browser session. They are never stored."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from tarry_domain.errors import ToolContextLost

_Factory = TypeVar("_Factory", bound=Callable[[str], Any])


class Handles:
    """This process's live objects by name, and the factories that make them again."""

    def __init__(self) -> None:
        self._live: dict[str, Any] = {}
        self._factories: dict[str, Callable[[str], Any]] = {}
        self._making = threading.RLock()

    def set(self, name: str, handle: Any) -> None:
        self._live[name] = handle

    def drop(self, name: str) -> None:
        self._live.pop(name, None)

    def factory(self, kind: str) -> Callable[[_Factory], _Factory]:
        """Register a plain function that re-creates the handle `kind`, or any `kind:…`."""

        def register(make: _Factory) -> _Factory:
            self._factories[kind] = make
            return make

        return register

    def get(self, name: str) -> Any:
        if (handle := self._live.get(name)) is not None:
            return handle
        make = self._factories.get(name) or self._factories.get(name.partition(":")[0])
        if make is None:
            raise ToolContextLost(f"the handle {name!r} is gone, and has no factory", handle=name)
        with self._making:
            try:
                handle = self._live[name] if name in self._live else make(name)
            except Exception as error:
                message = f"the handle {name!r} is gone; its factory raised {type(error).__name__}"
                raise ToolContextLost(message, handle=name) from error
            if handle is None:
                raise ToolContextLost(f"the factory of {name!r} returned None", handle=name)
            self._live[name] = handle
            return handle
