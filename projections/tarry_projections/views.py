"""Runs, pauses and events as callers see them."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from tarry_domain.errors import CorruptRecord
from tarry_domain.events import Record
from tarry_domain.pause import Pause
from tarry_domain.run import FAILED, OPEN, Entry, Run
from tarry_domain.terms import Terms
from tarry_projections.lists.pauses import owner_of, pause_of
from tarry_projections.tables import Row
from tarry_store.codec import Row as StoredRow
from tarry_store.codec import decode, event_data
from tarry_store.outlines import fate_of, fingerprint, is_intact, outline_of

View = dict[str, Any]


@lru_cache(maxsize=1024)
def moment(at: float | None) -> str | None:
    if at is None:
        return None
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="microseconds")[:-6] + "Z"


def run_view(run: Run, in_flight: int = 0) -> View:
    start, blocked = run.start, run.blocked
    return {
        "id": start.id,
        "program": start.program,
        "program_version": start.program_version,
        "kind": start.kind,
        "status": run.status.value,
        "input": start.input,
        "metadata": start.metadata,
        "output": run.output,
        "error": run.error,
        "blocked": blocked and {"code": blocked.code, "message": blocked.message},
        "ending": run.ending and run.ending.status,
        "in_flight": in_flight,
        "pauses": holds_last([pause_view(p, start.id, start.program) for p in run.waiting()]),
        "identity": start.identity,
        "parent_id": start.ancestors[-1] if start.ancestors else None,
        "created_at": moment(run.created_at),
        "updated_at": moment(run.updated_at),
        "version": run.version,
    }


def listed_run_view(row: Row, pauses: list[View]) -> View:
    doc = row["doc"]
    return {
        "id": row["run_id"],
        "program": row["program"],
        "program_version": doc["program_version"],
        "kind": doc["kind"],
        "status": row["status"],
        **{name: doc.get(name) for name in ("metadata", "output", "error", "blocked", "ending")},
        "in_flight": 0,
        "pauses": holds_last(pauses),
        "identity": owner_of(row),
        "parent_id": row["parent_id"],
        "created_at": moment(row["created_at"]),
        "updated_at": moment(doc["updated_at"]),
        "omitted": ["input", *doc.get("omitted", ())],
    }


def holds_last(pauses: list[View]) -> list[View]:
    return sorted(pauses, key=lambda pause: pause["kind"] == "operator")


def pause_view(pause: Pause, run_id: str, program: str) -> View:
    asked, answer, artifact = pause.asked, pause.answer, pause.artifact
    return {
        "token": asked.token,
        "run_id": run_id,
        "program": program,
        "reason": asked.reason,
        "kind": asked.kind,
        "key": asked.key,
        "title": asked.title,
        "description": asked.description,
        "state": pause.state,
        "payload": None if artifact else asked.payload,
        "payload_ref": artifact
        and {
            "id": artifact.artifact_id,
            "bytes": artifact.payload_bytes,
            "url": f"/artifacts/{artifact.artifact_id}",
        },
        "identity": pause.identity,
        "paused_at": moment(pause.paused_at),
        "expires_at": moment(asked.expires_at),
        "resumed_at": moment(pause.ended_at) if answer else None,
        "decision": answer and answer.decision,
        "answer": answer and answer.payload,
        "is_error": bool(answer and answer.is_error),
        "override": bool(answer and answer.override),
        "by": pause.by,
        "schema": asked.schema,
        "approvers": pause.approvers,
        "quorum": asked.quorum,
        "votes": [{**vote, "at": moment(vote["at"])} for vote in pause.votes],
        "escalated": pause.escalated,
        "call": asked.call,
        "conversation": list(asked.conversation),
        "editable": list(asked.editable),
        "edit_schema": asked.edit_schema,
        "edit": {"input": edit, "by": pause.edited_by} if (edit := pause.edit) else None,
        "scope": asked.scope,
        "agree_on": list(asked.agree_on),
        "reopened": pause.failure
        and {"answered_by": asked.scope.get("answeredBy", []), "block": pause.failure["block"]},
    }


def terms_in(pause: View) -> Terms:
    """As much of a pause's terms as the meaning of words depends on."""
    return Terms(**{name: pause[name] for name in ("reason", "kind", "quorum", "schema")})


def listed_pause_view(row: Row) -> View:
    return pause_view(pause_of(row), row["run_id"], row["program"])


def event_view(record: Record) -> View:
    data = event_data(record.event)
    data.pop("seed", None)  # it would give away the run's future tokens and keys
    return {
        "version": record.version,
        "type": record.event.topic,
        "at": moment(record.at),
        "by": record.by,
        "data": {name: moment(v) if name.endswith("_at") else v for name, v in data.items()},
        "hash": record.hash,
    }


def stored_view(row: StoredRow, previous_hash: str | None = None) -> View:
    """An event, or the outline that is left of it."""
    if not (fate := fate_of(row)):
        return event_view(decode(row, previous_hash))
    if not is_intact(row):
        raise CorruptRecord(f"event {row.version} ({row.topic}) was changed", version=row.version)
    outline = outline_of(row)
    return {
        "version": row.version,
        "type": row.topic,
        "at": moment(outline["at"]),
        "by": outline.get("by"),
        "data": {name: value for name, value in outline["data"].items() if name != "marks"},
        "hash": fingerprint(row).hex(),
        "gone": fate,
    }


_BOOKKEEPING = ("token", "reason", "decision", "artifact_id", "payload_bytes", "threshold_bytes")


def announcement(record: Record, run_id: str, tenant: str) -> View:
    """An event with only the runtime's own bookkeeping: none of what users put into it."""
    event = record.event
    return {
        "type": event.topic,
        "tenant": tenant,
        "run_id": run_id,
        "version": record.version,
        "at": moment(record.at),
        **{
            name: value
            for name in _BOOKKEEPING
            if (value := getattr(event, name, None)) is not None
        },
    }


def entry_view(run: Run, entry: Entry) -> View:
    view: View = {"kind": entry.kind, "name": entry.name, "state": entry.state}
    if entry.kind == "pause":
        answer = run.pauses[entry.value].answer
        decided = {"decision": answer.decision, "answer": answer.payload} if answer else {}
        return {**view, "state": run.pauses[entry.value].state, "token": entry.value, **decided}
    if entry.failures:
        view["failures"] = entry.failures
    if (value := entry.packed if entry.value is None else entry.value) is not None:
        is_error = entry.state == FAILED or (entry.kind == "step" and entry.state == OPEN)
        view["error" if is_error else "value"] = value
    return view
