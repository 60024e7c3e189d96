"""Looking into a store, and damaging one, from outside."""

import os
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from tarry_domain.names import PARTITIONS
from tarry_projections.queries.reader import projector_of
from tarry_store.address import open_database, open_locked
from tarry_store.log import EventLog


@contextmanager
def log_of(store, key=None):
    """With no key, an encrypted store is read as it lies."""
    with closing(
        open_database(store, serve=False, key=key) if key else open_locked(store)
    ) as database:
        yield EventLog(database)


def writable(database):
    """On PostgreSQL, only the owner of a partition may append to it."""
    if leases := database.leases(600, alone=True):
        leases.renew()
        leases.claim(PARTITIONS)
        leases.close()
    return database


def projected(log):
    """Every row of every projection, once they have caught up."""
    projector_of(log).catch_up()
    tables = {name for name in log.database.tables(log.database.query) if "_view_" in name}
    rows = {name: log.database.query(f"SELECT * FROM {name}") for name in tables}
    for column in projector_of(log).columns:
        rows[column.table] = [
            (*row[:-1], column.loads(log.database, row[:1], row[-1])) for row in rows[column.table]
        ]
    return {
        name: sorted(
            (row for row in found if not (name.endswith("tally") and row[-1] == 0)), key=repr
        )
        for name, found in rows.items()
    }


def assert_rebuild_changes_nothing(log):
    live = projected(log)
    projector_of(log).rebuild()
    assert projected(log) == live


def drop_projections(store):
    with log_of(store) as log:
        for name in log.database.tables(log.database.query):
            if "_view_" in name:
                log.database.execute(f"DROP TABLE {name}")


def rewrite(store, stream, version, change):
    with log_of(store) as log:
        [row] = log.rows(stream, version - 1, 1)
        assert change(row.state) != row.state
        log.database.execute(
            "UPDATE tarry_events SET state = ? WHERE originator_id = ? AND originator_version = ?",
            [change(row.state), stream, version],
        )


def everything_in(store):
    with log_of(store) as log:
        tables = log.database.tables(log.database.query)
        return repr([log.database.query(f"SELECT * FROM {name}") for name in tables])


def at_rest(store):
    """All that a dump has, and on SQLite every byte of its files."""
    files = [] if "://" in store else Path(store).parent.glob(f"{Path(store).name}*")
    # In another process, since closing a file drops this one's locks on it.
    read = subprocess.run(["cat", os.devnull, *sorted(files)], capture_output=True, check=False)
    return read.stdout + everything_in(store).encode()
