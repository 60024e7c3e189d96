"""All that is known once a trial is over."""

import gzip
from contextlib import suppress
from dataclasses import dataclass

from tarry_domain.errors import RunArchived
from tarry_projections.audit.scan import scan, start_in
from tarry_projections.audit.verify import verify, verify_archives
from tarry_projections.queries.reader import projector_of
from tarry_store import archives
from tests.harness.stores import everything_in, log_of, projected


@dataclass
class History:
    told: list
    log: dict
    """Each run's records, by its id, from the store or else from the archives."""
    ledger: list
    finished_after_each_fault: list
    projections_match: bool
    chains_hold: bool
    archived: set
    archives_hold: bool
    """Each run that left the store is whole in the file that it names."""
    in_store: bytes
    in_archives: bytes
    """As they lie, with no key."""

    def records(self, *topics):
        return [(run, r) for run, its in self.log.items() for r in its if r.event.topic in topics]

    def program(self, run):
        return self.log[run][0].event.program if run in self.log else None


def gather(cluster, told, after):
    store, files = cluster.postgres.url(), archives.files_in(cluster.archive)
    with log_of(store, cluster.key) as log:
        with archives.as_log(files, "the archives", log.database.keys) as copy:
            archived = _runs(copy)
        live = projected(log)
        projector_of(log).rebuild()
        return History(
            told,
            archived | _runs(log),
            cluster.ledger.lines(),
            after,
            projected(log) == live,
            not verify(log).findings,
            set(archived),
            not verify_archives(log, cluster.archive),
            everything_in(store).encode(),
            b"".join(gzip.decompress(file.read_bytes()) for file in files),
        )


def _runs(log):
    runs = {}
    for row in scan(log, topics=["run.started"]):
        with suppress(RunArchived):
            runs[start_in(row).id] = log.read(row.stream)
    return runs
