"""Format 2 of a stored event: its outline in the clear, with the whole event sealed or gone.

    {"format_version":2,"at":…,"by":…,"data":{…},"link":"…","sealed":"…","check":"…"}

The outline, up to `link`, says who did what and when, and has none of users' values. It can be made
from an event of format 1 too, so an event's fingerprint is the same whether it is plain, sealed or
erased. In place of `sealed`, one that has lost its values has `gone`. `check` covers all before it.

`link` is a hash of the event's hash. That itself stays hidden: it depends on the run's random seed,
so without it nobody can test a guess at the next event's values.
"""

from base64 import b64decode, b64encode
from hashlib import sha256
from typing import Any

import orjson

from tarry_domain.events import Record
from tarry_store.codec import OUTLINE_FORMAT, Row, event_data, stored_hash
from tarry_store.keys import MARK, Keys

ERASED, ARCHIVED = "erased", "archived"
_BEGINNING = b'{"format_version":%d,' % OUTLINE_FORMAT
_SEALED, _GONE, _CHECK = b',"sealed":"', b',"gone":"', b',"check":"'
_TAIL = len(_CHECK) + 32 + len(b'"}')

# Digests depend on this table, so an entry never changes. A new topic may get one.
_SHOWN = {
    "run.started": ("id", "program", "program_version", "kind", "identity", "ancestors"),
    "run.forked": ("source_id", "source_version"),
    "run.paused": ("token",),
    "run.resumed": ("token",),
    "run.ending": ("status",),
    "pause.requested": ("token", "reason", "kind", "approvers", "quorum", "exclude_requester"),
    "pause.restricted": ("token", "approvers", "quorum", "exclude_requester"),
    "pause.voted": ("token", "decision", "via", "replaces"),
    "pause.resumed": ("token", "reason", "decision", "is_error", "override", "via"),
    "pause.closed": ("token",),
    "pause.escalated": ("token",),
    "pause.reminded": ("token",),
    "answer.kept": ("decision", "is_error", "override"),
    "step.started": ("name",),
    "step.completed": ("name",),
    "step.failed": ("name",),
    "step.abandoned": ("name",),
    "child.requested": ("run_id", "program"),
    "child.ended": ("status",),
}


def is_outlined(row: Row) -> bool:
    return row.state.startswith(_BEGINNING) and row.state[-_TAIL:].startswith(_CHECK)


def fate_of(row: Row) -> str | None:
    """`ERASED` or `ARCHIVED`, if its values are gone."""
    if is_outlined(row):
        for fate in (ERASED, ARCHIVED):
            if row.state.endswith(b'%s%s"' % (_GONE, fate.encode()), 0, -_TAIL):
                return fate
    return None


def is_intact(row: Row) -> bool:
    return row.state == _checked(row, row.state[:-_TAIL]).state


def outline_of(row: Row) -> dict[str, Any]:
    """`at`, `data`, `link` and perhaps `by`. Raises `ValueError` if the row is no event."""
    outline: dict[str, Any] = orjson.loads(_outline(row) + b"}")
    return outline


def fingerprint(row: Row) -> bytes:
    try:
        outline = _outline(row)
    except ValueError:
        outline = row.state
    return sha256(_place(row).encode() + outline).digest()[:16]


def sealed(row: Row, keys: Keys) -> Row:
    """Of a row in format 1."""
    outline = _outline(row)
    secret = keys.seal(_place(row) + outline.decode(), row.state)
    return _checked(row, b'%s%s%s"' % (outline, _SEALED, b64encode(secret)))


def opened(row: Row, keys: Keys) -> Row:
    """In format 1, if it is sealed and has not been changed. Otherwise as it is."""
    if not row.state.startswith(_BEGINNING):
        return row
    outline, found, secret = row.state[: -_TAIL - 1].rpartition(_SEALED)
    try:
        if not (found and (stored := b64decode(secret, validate=True)).startswith(MARK)):
            return row
        state = keys.unseal(_place(row) + outline.decode(), stored)
    except ValueError:
        return row
    return Row(row.stream, row.version, row.topic, state)


def is_sealed_with(row: Row, prefix: bytes) -> bool:
    secret = row.state[:-_TAIL].rpartition(_SEALED)[2]
    return is_outlined(row) and b64decode(secret[:16]).startswith(prefix)


def emptied(row: Row, fate: str) -> Row:
    return _gone(row, _outline(row), fate)


def removal(record: Record, last: Row, fate: str) -> Row:
    """The event that records the act. It has no values, and follows from the one before it."""
    row = Row(record.stream, record.version, record.event.topic, b"")
    outline = _written(record.at, record.by, event_data(record.event), fingerprint(last).hex())
    return _gone(row, outline, fate)


def _gone(row: Row, outline: bytes, fate: str) -> Row:
    return _checked(row, b'%s%s%s"' % (outline, _GONE, fate.encode()))


def _outline(row: Row) -> bytes:
    if is_outlined(row):
        return row.state[:-_TAIL].rpartition(_GONE if fate_of(row) else _SEALED)[0]
    try:
        whole = orjson.loads(row.state)
        data = whole["data"]
        shown = {name: data[name] for name in _SHOWN.get(row.topic, ()) if name in data}
        link = sha256(stored_hash(row).encode()).hexdigest()[:32]
        return _written(whole["at"], whole.get("by"), shown, link)
    except (KeyError, TypeError) as error:
        raise ValueError("it is no event") from error


def _written(at: float, by: Any, data: dict[str, Any], link: str) -> bytes:
    actor = {"by": by} if by else {}
    outline = {"format_version": OUTLINE_FORMAT, "at": at, **actor, "data": data, "link": link}
    return orjson.dumps(outline)[:-1]


def _checked(row: Row, body: bytes) -> Row:
    check = sha256(_place(row).encode() + body).hexdigest()[:32]
    return Row(row.stream, row.version, row.topic, b'%s%s%s"}' % (body, _CHECK, check.encode()))


def _place(row: Row) -> str:
    return f"{row.stream}\n{row.version}\n{row.topic}\n"
