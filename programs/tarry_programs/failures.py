"""Exceptions as JSON and back, so that a program catches the same thing live and on replay."""

import traceback
from contextlib import suppress
from functools import lru_cache
from typing import Any

from tarry_domain.errors import TarryError, Unserializable
from tarry_domain.values import Json, copied, storable, well_formed

_MESSAGE_LIMIT = 4000


class StepFailed(Exception):
    """A step raised. This is also an instance of the class that it raised, so catch either."""

    _tarry: Json
    """The record of it, under a name that the original class will not have."""

    def __str__(self) -> str:
        return str(self._tarry["message"])


class StepTimeout(TimeoutError):
    """A step ran past its `timeout`."""


class ChildFailed(Exception):
    """A child run ended as `failed`, `rejected` or `cancelled`."""

    def __init__(self, run_id: str, status: str, error: Json) -> None:
        super().__init__(
            f"child run {run_id} {status}" + (f": {error['message']}" if error else "")
        )
        self.run_id, self.status, self.error = run_id, status, error


class Rejected(Exception):
    """Raise this in a program to end its run as `rejected`."""


class NotDurable(RuntimeError):
    """A program did something outside a step that cannot be replayed."""


def describe_step_error(error: BaseException) -> Json:
    """What is kept of an exception that a step raised."""
    described = _described(error)
    lineage = [cls for cls in type(error).__mro__ if issubclass(cls, Exception)]
    described["classes"] = [f"{cls.__module__}:{cls.__qualname__}" for cls in lineage[:-1]]
    attributes = {name: value for name, value in vars(error).items() if name != "_tarry"}
    if isinstance(error, OSError):
        attributes.update(errno=error.errno, strerror=error.strerror, filename=error.filename)
    described["attributes"] = kept = {}
    for name, value in attributes.items():
        with suppress(Unserializable):
            kept[name] = storable(value, name, depth=20)
    with suppress(Unserializable):
        described["args"] = storable(list(error.args), "args", depth=20)
    return described


def rebuild_step_error(step: str, described: Json) -> StepFailed:
    """Nothing is imported and no constructor runs: the log names a class, and cannot run code."""
    original: Any = next(filter(None, map(_loaded_class, described.get("classes", ()))), Exception)
    if issubclass(original, StopIteration):  # thrown into a coroutine, it would act as a `return`
        original = Exception
    try:
        cls = _failed_as(original)
        error = _builtin_base(original).__new__(cls)
    except TypeError:  # a class that cannot be subclassed, or made without arguments
        error = StepFailed()
    assert isinstance(error, StepFailed)
    error.args = tuple(copied(described.get("args", [described["message"]])))
    for name, value in described.get("attributes", {}).items():
        with suppress(AttributeError, TypeError):
            setattr(error, name, copied(value))
    vars(error)["_tarry"] = {**described, "step": step}
    vars(error).setdefault("step", step)
    return error


def describe_run_error(error: BaseException) -> Json:
    """A run's `error`, from the exception that ended its program."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, StepFailed):
        shown = ("code", "type", "message", "field", "traceback", "step")
        return {"code": "step_failed", **{k: v for k, v in error._tarry.items() if k in shown}}
    if isinstance(error, ChildFailed):
        code = "constraints_conflict" if error.status == "rejected" else "child_failed"
        return {"code": code, "message": str(error), "run_id": error.run_id, "cause": _root(error)}
    if isinstance(error, Rejected):
        return {"code": "constraints_conflict", "message": _message(error)}
    code = "not_durable" if isinstance(error, NotDurable) else "program_error"
    return {"code": code, **_described(error)}


def _root(failure: ChildFailed) -> Json:
    return failure.error and failure.error.get("cause", failure.error)


def _described(error: BaseException) -> dict[str, Any]:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not _is_ours(f.filename)]
    described = {"type": type(error).__name__, "message": _message(error)}
    if frames:
        described["traceback"] = well_formed("".join(traceback.format_list(frames[-10:])))
    if isinstance(error, TarryError):
        described["code"] = error.code
        if "field" in error.details:
            described["field"] = error.field
    return described


def _is_ours(filename: str) -> bool:
    return any(part in filename for part in ("tarry_programs", "tarry_actors", "tarry_domain"))


def _message(error: BaseException) -> str:
    try:
        return well_formed(str(error))[:_MESSAGE_LIMIT] or type(error).__name__
    except Exception:
        return type(error).__name__


def _loaded_class(name: str) -> type[Exception] | None:
    """Falls back on the class's own name, as a script is `__main__` only when run directly."""
    module, _, qualified = name.partition(":")
    found, queue = [], [Exception]
    while queue:
        cls = queue.pop()
        if cls is not StepFailed:
            queue.extend(cls.__subclasses__())
        if cls.__qualname__ == qualified and not issubclass(cls, StepFailed):
            found.append(cls)
    exact = [cls for cls in found if cls.__module__ == module]
    return next(iter(exact or (found if len(set(found)) == 1 else ())), None)


@lru_cache(maxsize=256)
def _failed_as(original: Any) -> type[StepFailed]:
    if original is Exception:
        return StepFailed
    return type(original.__name__, (StepFailed, original), {"__module__": original.__module__})


def _builtin_base(cls: type[Exception]) -> Any:
    return next(base for base in cls.__mro__ if base.__module__ == "builtins")
