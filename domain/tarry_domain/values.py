"""What may be stored: JSON that comes back exactly as it went in."""

import math
from collections.abc import Callable
from datetime import timedelta
from enum import Enum
from hashlib import blake2b
from typing import Any, TypeAlias

import orjson

from tarry_domain.errors import InvalidRequest, Unserializable

Json: TypeAlias = Any
Duration: TypeAlias = float | timedelta

MAX_DEPTH = 200
"""orjson stops at 254, and the envelope needs some of that."""
_LIGHT = 2000
_SCALARS = frozenset({str, int, float, bool, type(None)})
_LONGEST_WAIT = 100 * 365 * 86400


class _Refused(Exception):
    """Gathers its path on the way out, so that good values never pay for building one."""

    def __init__(self, why: str) -> None:
        self.why, self.path = why, ""


def storable(
    value: Any,
    field: str,
    *,
    depth: int = MAX_DEPTH,
    convert: Callable[[Any], Any] | None = None,
) -> Json:
    """A private JSON copy of `value`, or `Unserializable` with the path of what is not JSON.

    `convert` may turn another type into JSON; it returns its argument to decline.
    """
    try:
        return _copy(value, depth, convert)
    except _Refused as refusal:
        path = (field + refusal.path).lstrip(".")
        raise Unserializable(f"{path} cannot be stored: {refusal.why}", field=path) from None


def _copy(value: Any, room: int, convert: Callable[[Any], Any] | None) -> Json:
    cls = type(value)
    if value is None or cls is bool or (cls is str and value.isascii()):
        return value
    if cls is int and -(2**63) <= value < 2**64:
        return value
    if cls is list or cls is dict:
        return _copy_container(value, room, convert)
    if not isinstance(value, Enum):
        if isinstance(value, str):
            return _text(value)
        if isinstance(value, int):
            if not -(2**63) <= value < 2**64:
                raise _Refused("the integer does not fit in 64 bits; send it as text")
            return int(value)
        if isinstance(value, float):
            if not math.isfinite(value):
                raise _Refused(f"JSON has no {value}")
            return float(value)
    if isinstance(value, list | dict):
        return _copy_container(value, room, convert)
    if convert and (converted := convert(value)) is not value:
        return _copy(converted, room, convert)
    advice = " (its .isoformat() is)" if hasattr(value, "isoformat") else ""
    raise _Refused(f"a value of type {type(value).__name__} is not JSON{advice}")


def _copy_container(value: Any, room: int, convert: Callable[[Any], Any] | None) -> Json:
    if room == 0:
        raise _Refused("it is nested too deeply, or contains itself")
    if isinstance(value, list):
        items: list[Json] = []
        try:
            for item in value:
                items.append(_copy(item, room - 1, convert))
        except _Refused as refusal:
            refusal.path = f"[{len(items)}]{refusal.path}"
            raise
        return items
    members = {}
    for key, item in value.items():
        try:
            name = key if type(key) is str and key.isascii() else _key(key)
            members[name] = _copy(item, room - 1, convert)
        except _Refused as refusal:
            refusal.path = f".{well_formed(str(key))}{refusal.path}"
            raise
    return members


def _key(key: Any) -> str:
    if not isinstance(key, str) or isinstance(key, Enum):
        raise _Refused(f"keys must be text, not {type(key).__name__}")
    return _text(key)


def _text(value: str) -> str:
    if not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:
            raise _Refused("the text holds half of a surrogate pair") from None
    return str.__str__(value)


def is_heavy(value: Any) -> bool:
    """Whether going through it could keep an event loop from its other callers. This is quick."""
    waiting, room = [value], _LIGHT
    for each in waiting:
        if type(each) in _SCALARS:
            continue
        if isinstance(each, dict):
            each = each.values()
        elif not isinstance(each, list | tuple | set | frozenset):
            fields = getattr(each, "__dict__", None) if _has_fields(type(each)) else None
            each = fields.values() if isinstance(fields, dict) else ()
        if (room := room - len(each)) < 0:
            return True
        waiting += each
    return False


def _has_fields(cls: type) -> bool:
    return hasattr(cls, "__dataclass_fields__") or hasattr(cls, "__pydantic_fields__")


def clipped(text: str, most: int) -> str:
    """For people to read: storable, and with an ellipsis if it had to be cut."""
    text = well_formed(text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def well_formed(text: str) -> str:
    """Text that can always be stored, for messages that must never be refused."""
    return text.encode(errors="backslashreplace").decode()


def copied(value: Json) -> Json:
    """A copy of a stored value, so that whoever receives it cannot change the run's state."""
    return orjson.loads(orjson.dumps(value)) if isinstance(value, list | dict) else value


def digest(value: Json, size: int = 8) -> str:
    """A short fingerprint that ignores the order of keys."""
    return blake2b(orjson.dumps(value, option=orjson.OPT_SORT_KEYS), digest_size=size).hexdigest()


def same(one: Json, other: Json) -> bool:
    """Equal as JSON: 1 is 1.0, and is not true."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(same, one, other))
    return bool(one == other) and isinstance(one, bool) == isinstance(other, bool)


def seconds(duration: Duration, field: str) -> float:
    """A duration as seconds. One that has already passed counts as zero."""
    amount = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if isinstance(amount, bool) or not isinstance(amount, int | float):
        raise InvalidRequest(f"{field} must be seconds or a timedelta", field=field)
    if not amount <= _LONGEST_WAIT:
        raise InvalidRequest(f"{field} must be at most 100 years", field=field)
    return max(float(amount), 0.0)


def optional_seconds(duration: Duration | None, field: str) -> float | None:
    return None if duration is None else seconds(duration, field)


def dotted(root: str, parts: Any) -> str:
    """`dotted("payload", ["items", 3])` is `payload.items[3]`."""
    tail = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)
    return (root + tail).lstrip(".")
