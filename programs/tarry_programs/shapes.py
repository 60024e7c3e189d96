"""Between users' types and stored JSON. An annotation says what to rebuild."""

import dataclasses
import inspect
import typing
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import orjson
from pydantic import BaseModel, PydanticUserError, TypeAdapter, ValidationError

from tarry_domain.errors import InvalidRequest, TarryError, Unserializable
from tarry_domain.values import MAX_DEPTH, Json, copied, dotted, storable, well_formed


def exact(value: Any, field: str) -> Json:
    """For a value that comes back to the program with no annotation to rebuild it by."""
    try:
        return storable(value, field)
    except Unserializable as error:
        if "is not JSON" not in error.message:
            raise
        hint = "Return JSON, or annotate the return type so that it can be rebuilt"
        raise Unserializable(f"{error.message}. {hint}", field=error.field) from None


def plain(value: Any, field: str, depth: int = MAX_DEPTH) -> Json:
    """For a value on its way out: dataclasses and pydantic models become objects."""
    return storable(value, field, depth=depth, convert=_model_to_json)


def _model_to_json(value: Any) -> Any:
    if isinstance(value, BaseModel) or (dataclasses.is_dataclass(value) and not callable(value)):
        try:
            return _adapter(type(value)).dump_python(value, **_DUMP)
        except (ValueError, TypeError):
            if not isinstance(value, BaseModel):  # go field by field, to name the one at fault
                return {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
    return value


_DUMP: dict[str, Any] = {"mode": "json", "by_alias": True, "round_trip": True, "warnings": False}


class Shape:
    """One annotation."""

    def __init__(self, annotation: Any) -> None:
        self.annotation = annotation
        self._adapter = None
        if annotation not in (Any, object, inspect.Parameter.empty):
            try:
                self._adapter = _adapter(annotation)
            except (PydanticUserError, TypeError):  # a type that JSON cannot rebuild
                self.annotation = Any

    def to_json(self, value: Any, field: str) -> Json:
        """JSON from which `from_json` gives an equal value, or `Unserializable`."""
        try:
            return exact(value, field)
        except Unserializable as refusal:
            if self._adapter is None:
                raise
            try:
                stored = storable(self._adapter.dump_python(value, **_DUMP), field)
                if self.from_json(stored, field) == value:
                    return stored
            except (ValueError, TypeError, TarryError):
                pass
            cause = refusal.message.partition(". Return JSON")[0]
            message = f"{cause}, and its annotation does not rebuild an equal value"
            raise Unserializable(message, field=refusal.field) from None

    def from_json(self, value: Json, field: str, error: type[TarryError] = InvalidRequest) -> Any:
        if self._adapter is None:
            return copied(value)
        try:
            return self._adapter.validate_json(orjson.dumps(value))
        except ValidationError as failure:
            raise named(failure, field, error) from None
        except Exception as fault:  # from a validator of the application's own
            why = well_formed(f"{type(fault).__name__}: {fault}")
            raise error(f"{field}: {why:.300}", field=field) from None

    def result_to_json(self, value: Any) -> tuple[Json, bool]:
        """A step's result, and whether it needs rebuilding. Plain JSON is never coerced."""
        try:
            return exact(value, "result"), False
        except Unserializable:
            return self.to_json(value, "result"), True

    def result_from_json(self, stored: Json, typed: bool | None) -> Any:
        if typed and self._adapter is None:
            raise InvalidRequest("its return annotation is gone", field="result")
        return copied(stored) if typed is False else self.from_json(stored, "result")

    def json_schema(self) -> Json:
        return self._adapter.json_schema() if self._adapter else {}


def named(failure: ValidationError, root: str, error: type[TarryError]) -> TarryError:
    """pydantic's first complaint as one of ours. It never quotes the value."""
    first = failure.errors(include_url=False, include_input=False)[0]
    field = dotted(root, first["loc"])
    return error(f"{field}: {first['msg']}" if field else first["msg"], field=field)


def annotation(function: Callable[..., Any], name: str) -> Any:
    """One annotation, resolved alone, so that another which cannot be does not matter."""
    target = inspect.unwrap(function)
    written = getattr(target, "__annotations__", {}).get(name, Any)
    holder = type("Holder", (), {"__annotations__": {name: written}})
    try:
        scope = getattr(target, "__globals__", {})
        return typing.get_type_hints(holder, scope, scope, include_extras=True)[name]
    except (NameError, TypeError):
        return Any


def returned_by(function: Callable[..., Any]) -> Shape:
    if inspect.isclass(function):
        return shape_of(function)
    target = getattr(function, "__func__", function)
    if not inspect.isroutine(target):
        target = type(target).__call__
    if "return" not in getattr(target, "__annotations__", ()):
        return ANYTHING
    return _returned_by(target)


@lru_cache(maxsize=1024)
def _returned_by(function: Callable[..., Any]) -> Shape:
    return shape_of(annotation(function, "return"))


def shape_of(annotated: Any) -> Shape:
    return ANYTHING if annotated is Any else Shape(annotated)


def _adapter(annotated: Any) -> TypeAdapter[Any]:
    try:
        return _cached_adapter(annotated)
    except TypeError:  # perhaps only unhashable
        return TypeAdapter(annotated)


@lru_cache(maxsize=1024)
def _cached_adapter(annotated: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotated)


ANYTHING = Shape(Any)
