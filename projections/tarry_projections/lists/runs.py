"""The list of runs. Its `busy` and `wake_at` columns are also the sweeper's agenda."""

import orjson

from tarry_domain import events as e
from tarry_domain.names import partition_of
from tarry_domain.status import ENDED, Status
from tarry_domain.values import digest
from tarry_projections.projector import Batch
from tarry_projections.tables import Row, Table
from tarry_store.keys import Keys

ENDED_ROOTS = (
    f"parent_id IS NULL AND status IN ({', '.join(sorted(repr(str(it)) for it in ENDED))})"
)
RUNS = Table(
    "tarry_view_runs",
    {
        "stream": "TEXT",
        "position": "BIGINT",
        "part": "BIGINT",
        "tenant": "TEXT",
        "user_id": "TEXT",
        "session_id": "TEXT",
        "run_id": "TEXT",
        "parent_id": "TEXT",
        "program": "TEXT",
        "status": "TEXT",
        "created_at": "DOUBLE PRECISION",
        "busy": "BIGINT",
        "blocked": "BIGINT",
        "wake_at": "DOUBLE PRECISION",
        "changed_at": "DOUBLE PRECISION",
        "context": "TEXT",
    },
    indexes=(
        "(tenant, position)",
        "(tenant, status, position)",
        "(tenant, program, position)",
        "(tenant, parent_id) WHERE parent_id IS NOT NULL",
        "(tenant, changed_at, position)",
        "(context) WHERE context IS NOT NULL",
        "(stream) WHERE busy + blocked > 0",
        "(wake_at) WHERE wake_at IS NOT NULL",
        f"(changed_at, position) WHERE {ENDED_ROOTS}",
    ),
    tally=("tenant", "user_id", "program", "status"),
)
TABLES = (RUNS,)

LISTED_BYTES = 32 * 1024
_STATUSES = {status.value: status.value for status in Status}
_TURNS = e.PauseRequested | e.PauseResumed
_STAGES = e.RunStarted | e.RunContinued | e.RunEnding | e.Ending
_SHOWN = _TURNS | _STAGES | e.RunBlocked | e.RunUnblocked


def project(batch: Batch) -> None:
    rows = batch.of(RUNS)
    new = {record.stream for _, record in batch.records if record.version == 1}
    rows.fetch(r.stream for _, r in batch.records if _matters(r) and r.stream not in new)
    if corrupt := {stream for stream, row in rows.fetched() if "corrupt" in row["doc"]}:
        batch.records = [each for each in batch.records if each[1].stream not in corrupt]

    def apply(position: int, record: e.Record) -> None:
        if isinstance(record.event, e.RunStarted):
            rows.add(_started(position, record, record.event, batch.database.keys))
        if _matters(record) and (row := rows.edit(record.stream)):
            _change(row, record)

    batch.each(apply)


def _matters(record: e.Record) -> bool:
    return bool(record.then) or isinstance(record.event, _SHOWN)


def _started(position: int, record: e.Record, start: e.RunStarted, keys: Keys) -> Row:
    context = start.metadata.get("context_id") if isinstance(start.metadata, dict) else None
    return {
        "stream": record.stream,
        "position": position,
        "part": partition_of(record.stream),
        "tenant": start.identity["tenant"],
        "user_id": start.identity["user"],
        "session_id": start.identity["session"],
        "run_id": start.id,
        "parent_id": start.ancestors[-1] if start.ancestors else None,
        "program": start.program,
        "status": _STATUSES[Status.RUNNING],
        "created_at": record.at,
        "busy": 1,
        "blocked": 0,
        "wake_at": None,
        "changed_at": record.at,
        "context": keys.blinded(digest(context, 12)) if isinstance(context, str) else None,
        "doc": {
            "kind": start.kind,
            "program_version": start.program_version,
            "ancestors": list(start.ancestors),
        },
    }


def _change(row: Row, record: e.Record) -> None:
    doc = row["doc"]
    doc["updated_at"] = record.at
    match event := record.event:
        case e.RunStarted(metadata=metadata):
            _keep(doc, "metadata", metadata)
        case e.RunCompleted(output):
            _keep(doc, "output", output)
        case e.RunFailed(error) | e.RunRejected(error):
            doc["error"] = error
        case e.RunContinued(program_version=str(version)):
            doc["program_version"] = version
        case e.RunEnding(status):
            doc["ending"] = status
        case e.RunBlocked(code, message):
            row["blocked"], doc["blocked"] = 1, {"code": code, "message": message}
    if isinstance(event, e.Ending):
        doc.pop("ending", None)
    if row["blocked"] and isinstance(event, e.RunUnblocked | e.Ending):
        row["blocked"], doc["blocked"] = 0, None
    if isinstance(event, _TURNS) or (record.then and record.then.status != row["status"]):
        row["changed_at"] = record.at
    if then := record.then:
        wake_at = None if then.wake_at is None else float(then.wake_at)
        row.update(status=_STATUSES[then.status], busy=int(not then.at_rest), wake_at=wake_at)


def _keep(doc: Row, name: str, value: object) -> None:
    """A page must stay small whatever runs hold, so it only names a heavy value."""
    if value is None or len(orjson.dumps(value)) < LISTED_BYTES:
        doc[name] = value
    else:
        doc.setdefault("omitted", []).append(name)
