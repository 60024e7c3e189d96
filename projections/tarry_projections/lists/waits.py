"""Each tenant's running totals of the waits that are over, so that an average reads one row."""

from tarry_domain import events as e
from tarry_projections.lists.executions import POINTS, point_id
from tarry_projections.lists.pauses import PAUSES
from tarry_projections.projector import Batch
from tarry_projections.tables import Row, Table

WAITS = Table("tarry_view_wait_tally", {"tenant": "TEXT"})
TABLES = (WAITS,)

FOR_ANSWER, IN_QUEUE = "for_answer", "in_queue"
"""From a pause to its answer; and in a workflow, from the answer until its resume is claimed."""


def project(batch: Batch) -> None:
    """Earlier projections have fetched and changed the rows that this looks at."""

    def apply(position: int, record: e.Record) -> None:
        match record.event:
            case e.PauseResumed(token) if record.event.decision != "timeout":
                if pause := batch.of(PAUSES).edit(token):
                    _add(batch, pause, FOR_ANSWER, record.at - pause["paused_at"])
            case e.Noted(entry, "workflow.claimed", data) if entry.startswith("claimed:"):
                point = batch.of(POINTS).edit(point_id(record.stream, data["pause"]))
                if point and (pause := batch.of(PAUSES).edit(point["token"])):
                    _add(batch, pause, IN_QUEUE, record.at - pause["ended_at"])

    batch.each(apply)


def take_back(batch: Batch, pauses: list[Row], points: list[Row]) -> None:
    """Of rows that leave the lists, so that the totals are those of a rebuild."""
    by_token = {pause["token"]: pause for pause in pauses}
    for pause in pauses:
        if pause["doc"]["pause"].get("answer", {}).get("decision") not in (None, "timeout"):
            _add(batch, pause, FOR_ANSWER, pause["ended_at"] - pause["paused_at"], -1)
    for point in points:
        if "claimed_at" in point["doc"] and (asked := by_token.get(point["token"])):
            _add(batch, asked, IN_QUEUE, point["doc"]["claimed_at"] - asked["ended_at"], -1)
    totals = batch.of(WAITS)
    for tenant, row in list(totals.fetched()):
        if not any(count for count, _ in row["doc"].values()):
            totals.remove(tenant)


def average(row: Row | None, wait: str) -> float | None:
    count, microseconds = row["doc"][wait] if row else (0, 0)
    return round(microseconds / count / 1e6, 3) if count else None


def _add(batch: Batch, pause: Row, wait: str, seconds: float, sign: int = 1) -> None:
    totals = batch.of(WAITS)
    if (row := totals.edit(pause["tenant"])) is None:
        totals.add(
            row := {"tenant": pause["tenant"], "doc": {FOR_ANSWER: (0, 0), IN_QUEUE: (0, 0)}}
        )
    count, so_far = row["doc"][wait]
    row["doc"][wait] = count + sign, so_far + sign * round(max(seconds, 0) * 1e6)
