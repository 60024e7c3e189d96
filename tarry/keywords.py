"""How the keywords of a client's method become an operation's parameters."""

import inspect
from collections.abc import Callable
from copy import copy
from datetime import datetime, timedelta
from functools import wraps
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_USERS_VALUES = frozenset({"input", "payload", "trajectory", "metadata"})


def arguments(scope: dict[str, Any], *but: str) -> dict[str, Any]:
    """A method's arguments, from its `locals()`, so that each is written only in its signature."""
    given = dict(scope)
    for name in ("self", *but):
        given.pop(name, None)
    return given


def passes_on_unlisted(method: _F) -> _F:
    """A keyword that the signature lacks is an error to a type checker, and is still sent.

    The server has the last word: a later one may know it, and any other names the nearest.
    """
    listed = frozenset(list(inspect.signature(method).parameters)[1:])

    def called(client: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if not keywords.keys() <= listed:
            client = copy(client)
            client._unlisted = {
                name: keywords.pop(name) for name in [*keywords] if name not in listed
            }
        return method(client, *args, **keywords)

    async def awaited(self: Any, /, *args: Any, **keywords: Any) -> Any:
        return await called(self, args, keywords)

    def returned(self: Any, /, *args: Any, **keywords: Any) -> Any:
        return called(self, args, keywords)

    return cast(_F, wraps(method)(awaited if inspect.iscoroutinefunction(method) else returned))


def spelt(name: str, value: Any) -> Any:
    """A parameter as JSON has it. Users' own values are left to be stored exactly or refused."""
    if type(value) is str or name in _USERS_VALUES:
        return value
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, datetime):
        return value.astimezone().isoformat()
    if name == "filter" and isinstance(value, dict):
        return {key: spelt(key, member) for key, member in value.items()}
    return list(value) if isinstance(value, tuple | set | frozenset) else value
