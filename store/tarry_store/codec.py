"""Format 1 of a stored event: one JSON object, whose last member is its hash.

    {"format_version":1,"at":…,"by":…,"command":…,"then":…,"data":{…},"hash":"…"}

Members stand in that order with no white space, and those at their default are left out. The hash
is SHA-256 over the previous event's hash, the stream, version and topic, each followed by a line
feed, and then the bytes before `,"hash"`. So it is checked without encoding anything again.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from hashlib import sha256
from itertools import compress
from operator import attrgetter, ne
from typing import Any, NamedTuple

import orjson

from tarry_domain.errors import CorruptRecord, RunArchived, RunErased, TarryError, UnsupportedFormat
from tarry_domain.events import BY_TOPIC, CommandId, Event, Record, Standing

FORMAT_VERSION = 1
OUTLINE_FORMAT = 2
"""What an event is stored in once it is encrypted or erased; see `outlines`."""
_HASH_MEMBER = len(b',"hash":""}') + 64


class Row(NamedTuple):
    stream: str
    version: int
    topic: str
    state: bytes


def encode(record: Record, previous_hash: str) -> Row:
    """The record as it is stored. This also sets its `hash`."""
    envelope: dict[str, Any] = {"format_version": FORMAT_VERSION, "at": record.at}
    if record.by:
        envelope["by"] = record.by
    if record.command:
        envelope["command"] = record.command._asdict()
    if record.then:
        envelope["then"] = record.then._asdict()
    envelope["data"] = event_data(record.event)
    head, topic = orjson.dumps(envelope)[:-1], record.event.topic
    record.hash = _hash(previous_hash, record.stream, record.version, topic, head)
    return Row(
        record.stream, record.version, topic, b'%s,"hash":"%s"}' % (head, record.hash.encode())
    )


def decode(row: Row, previous_hash: str | None = None) -> Record:
    """The record in a row. Given the previous hash, the link to it is checked too."""
    try:
        envelope = orjson.loads(row.state)
        found = envelope.get("format_version")
        if type(found) is not int or found != FORMAT_VERSION:
            if found == OUTLINE_FORMAT and "check" in envelope:
                raise _why_no_values(row, envelope.get("gone"))
            message = f"{_where(row)} has format_version {found!r}; this release reads 1 and 2"
            raise UnsupportedFormat(message, version=row.version, format_version=found)
        command, then = envelope.get("command"), envelope.get("then")
        record = Record(
            row.stream,
            row.version,
            float(envelope["at"]),
            BY_TOPIC[row.topic](**envelope["data"]),
            envelope.get("by"),
            command and CommandId(**command),
            then and Standing(**then),
            envelope["hash"],
        )
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        message = f"{_where(row)} cannot be read: {type(error).__name__}: {error}"
        raise CorruptRecord(message, version=row.version) from None
    if previous_hash is not None and record.hash != expected_hash(row, previous_hash):
        message = f"{_where(row)} does not match its hash: the log was changed"
        raise CorruptRecord(message, version=row.version)
    return record


def may_change_standing(row: Row) -> bool:
    """False only if it has no `then`. This is much cheaper than decoding it."""
    return b'"then":' in row.state


def stored_hash(row: Row) -> str:
    return row.state[-66:-2].decode(errors="replace")


def expected_hash(row: Row, previous_hash: str) -> str:
    return _hash(previous_hash, row.stream, row.version, row.topic, row.state[:-_HASH_MEMBER])


def event_data(event: Event) -> dict[str, Any]:
    """Its fields, without those at their default."""
    cls: Any = type(event)
    names, defaults, values_of = _layout(cls)
    values = values_of(event)
    return dict(compress(zip(names, values, strict=False), map(ne, values, defaults)))


@cache
def _layout(cls: Any) -> tuple[list[str], list[Any], Callable[[Event], tuple[Any, ...]]]:
    names = [field.name for field in fields(cls)]
    defaults = [field.default for field in fields(cls)]  # MISSING is equal to no value
    return names, defaults, attrgetter(*names, "topic", "topic")  # a tuple, however few it has


def _hash(previous: str, stream: str, version: int, topic: str, head: bytes) -> str:
    return sha256(f"{previous}\n{stream}\n{version}\n{topic}\n".encode() + head).hexdigest()


def _why_no_values(row: Row, gone: str | None) -> TarryError:
    if gone == "erased":
        return RunErased("the run was erased; its history still says who decided what")
    if gone == "archived":
        return RunArchived("the run ended long ago, and has left the store")
    return CorruptRecord(f"{_where(row)} cannot be decrypted: it was changed", version=row.version)


def _where(row: Row) -> str:
    return f"event {row.version} ({row.topic})"
