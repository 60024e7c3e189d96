"""The objects that a function refers to, which is how sub-agents and models are found."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType
from typing import Any, TypeVar

_T = TypeVar("_T")
_DEPTH = 6


def reachable(roots: Iterable[Any], kind: type[_T]) -> list[_T]:
    """Through closures, globals, bound objects and containers. What is found is not entered."""
    seen = _walk(roots, lambda it: _is(it, kind))
    return [it for it in seen.values() if _is(it, kind)]


def refers_to(roots: Iterable[Any], target: object) -> bool:
    """Whether they lead to this function or class."""
    return id(target) in _walk(roots, lambda it: it is target)


def _walk(roots: Iterable[Any], is_end: Callable[[Any], bool]) -> dict[int, Any]:
    seen: dict[int, Any] = {}
    level = list(roots)
    for _ in range(_DEPTH):
        fresh = {id(it): it for it in level if id(it) not in seen}
        seen |= fresh
        level = [part for it in fresh.values() if not is_end(it) for part in _parts(it)]
    return seen


def closed_over(function: Any) -> dict[str, Any]:
    """The variables that a function has from the one that made it."""
    found: dict[str, Any] = {}
    if type(function) is FunctionType:
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            with suppress(ValueError):  # it is not filled yet
                found[name] = cell.cell_contents
    return found


def _is(value: Any, kind: type) -> bool:
    return issubclass(type(value), kind)  # `isinstance` would wake a lazy proxy


def _parts(value: Any) -> Iterator[Any]:
    if type(value) is FunctionType:
        yield from closed_over(value).values()
        names = set(_names_in(value.__code__))
        for found in (value.__globals__[name] for name in names if name in value.__globals__):
            is_module = _is(found, type(inspect))
            yield from (
                [vars(found)[it] for it in names & vars(found).keys()] if is_module else [found]
            )
    elif _is(value, partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif type(value).__name__ == "method":
        yield from (value.__func__, *getattr(value.__self__, "__dict__", {}).values())
    elif type(value) in (list, tuple, dict) and len(value) <= 100:
        yield from value.values() if type(value) is dict else value


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
