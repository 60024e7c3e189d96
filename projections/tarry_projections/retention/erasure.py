"""Erasing a run and its descendants. Every function blocks."""

from tarry_domain.errors import InvalidRequest, RunArchived, RunErased
from tarry_projections.audit.scan import start_in
from tarry_projections.lists.labels import LABELS, fork_label
from tarry_projections.lists.runs import RUNS
from tarry_projections.projector import Projector
from tarry_projections.retention.families import family_of, relatives
from tarry_projections.views import View
from tarry_store import removal
from tarry_store.database import Conflict, chunks, marks
from tarry_store.log import EventLog
from tarry_store.outlines import outline_of


def erase(
    projector: Projector, stream: str, by: dict[str, str], now: float, *, dry_run: bool
) -> View:
    """To erase it again changes nothing, and tells the same. `finish` must follow."""
    log = projector.log
    while True:
        _check_is_root(log, stream)
        try:
            family = family_of(log, stream)
            if not dry_run:
                removal.erase(log, family, by, now)
        except Conflict:
            continue
        except RunErased:
            dry_run = False
        except RunArchived:
            raise _in_an_archive(log, stream) from None
        break
    projector.catch_up()
    starts = [start for start, _ in relatives(log, stream)]
    tenant, ids = starts[0].identity["tenant"], [start.id for start in starts]
    status = "would_erase" if dry_run else "erased"
    told = {"run_id": ids[0], "tenant": tenant, "status": status, "runs": ids}
    return {**told, "forks": _forks_of(log, tenant, ids)}


def finish(projector: Projector) -> None:
    """Take what was erased out of the lists, and then out of the store's files."""
    if removal.is_scrub_owed(projector.log.database):
        projector.catch_up()
        removal.scrub(projector.log.database)


def _check_is_root(log: EventLog, stream: str) -> None:
    for row in log.rows(stream, 0, 1):
        if (start := start_in(row)) and start.ancestors:
            root = start.ancestors[0]
            why = f"its parent holds its input and output too; erase the whole family, at {root!r}"
            raise InvalidRequest(why, field="id", root=root)


def _in_an_archive(log: EventLog, stream: str) -> RunArchived:
    file = outline_of(log.rows(stream)[-1])["data"].get("file")
    where = f"they are in the archive {file}, which Tarry never changes" if file else "none is kept"
    return RunArchived(f"the run's values have left the store already, and {where}", file=file)


def _forks_of(log: EventLog, tenant: str, ids: list[str]) -> list[str]:
    database, forks = log.database, set()
    for part in chunks([database.keys.blinded(fork_label(id)) for id in ids], 400):
        labelled = f"SELECT stream FROM {LABELS.name} WHERE label IN {marks(len(part))}"
        for row in RUNS.select(database, f"WHERE stream IN ({labelled})", part):
            if row["tenant"] == tenant:
                forks.add([*row["doc"]["ancestors"], row["run_id"]][0])
    return sorted(forks - {ids[0]})
