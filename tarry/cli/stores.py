"""Opening a store from the command line, with no server."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager

from rich.progress import Progress

from tarry import defaults
from tarry.cli.terminal import console
from tarry_domain.errors import RunNotFound
from tarry_domain.events import RunStarted
from tarry_domain.identity import LOCAL_ADMIN
from tarry_domain.names import checked_name, stream_of
from tarry_projections.audit.scan import scan, start_in
from tarry_store import archives
from tarry_store.address import open_database, open_locked
from tarry_store.keys import Keys
from tarry_store.log import EventLog

DEFAULT_STORE = defaults.STORE


@contextmanager
def opened(store: str, *, needs_key: bool = True) -> Iterator[EventLog]:
    database = (
        open_database(store, serve=False, key=given_key()) if needs_key else open_locked(store)
    )
    with closing(database):
        yield EventLog(database)


def readable(store: str, *, needs_key: bool = True) -> AbstractContextManager[EventLog]:
    """A store, an archive's file, or a folder of those."""
    if archives.is_archive(store):
        return archives.as_log(archives.files_in(store), store, Keys(given_key()))
    return opened(store, needs_key=needs_key)


def given_key() -> str | None:
    """It has no option, since other users of a machine can read a command's options."""
    return os.environ.get("TARRY_ENCRYPTION_KEY") or None


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """On standard error, and only if that is a terminal."""
    errors = console(stderr=True)
    quiet = not errors.is_terminal
    with Progress(console=errors, transient=True, redirect_stdout=False, disable=quiet) as progress:
        bar = progress.add_task(title, total=total)
        yield lambda reached: progress.update(bar, completed=reached)


def find_stream(log: EventLog, run_id: str, tenant: str | None) -> str:
    """With no tenant named: the local one's run, or else the only run with that id."""
    stream = stream_of(tenant or LOCAL_ADMIN.tenant, checked_name(run_id, "RUN", 1000))
    if log.version(stream):
        return stream
    starts = () if tenant else map(start_in, scan(log, topics=[RunStarted.topic]))
    tenants = [start.identity["tenant"] for start in starts if start and start.id == run_id]
    if len(tenants) == 1:
        return stream_of(tenants[0], run_id)
    if tenants:
        raise RunNotFound(
            f"several tenants have a run {run_id!r}; pass --tenant: {', '.join(tenants)}"
        )
    raise RunNotFound(f"there is no run {run_id!r} in {log.database.name}")
