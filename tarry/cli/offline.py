"""Commands that work on a store directly. None of them runs a step."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from rich.progress import Progress

from tarry.cli import displays
from tarry.cli.options import AsJson, RunId, Store, Tenant
from tarry.cli.terminal import console, print_json, say, status
from tarry_domain import evolve
from tarry_domain.errors import CorruptRecord, RunNotFound
from tarry_domain.events import RunStarted
from tarry_domain.identity import LOCAL_ADMIN
from tarry_domain.names import checked_name, stream_of
from tarry_projections.reader import projector_of
from tarry_projections.views import event_view, run_view
from tarry_store.address import open_database
from tarry_store.codec import decode
from tarry_store.log import EventLog

DEFAULT_STORE = "tarry.db"


def replay(
    run: RunId, store: Store = DEFAULT_STORE, tenant: Tenant = None, as_json: AsJson = False
) -> None:
    """Show who did what in a run, and when."""
    with opened(store) as log:
        records = log.read(find_stream(log, run, tenant))
    state = evolve.replay(records)
    assert state is not None
    events = [event_view(record) for record in records]
    if as_json:
        return print_json({"run": run_view(state), "events": events})
    displays.events(events)
    console().print(f"\nReplayed {len(events)} events. The run is", status(state.status.value))


def rebuild(store: Store = DEFAULT_STORE, as_json: AsJson = False) -> None:
    """Drop the lists and deadlines, and make them again from the log."""
    with opened(store) as log, Progress(console=console(stderr=True), transient=True) as progress:
        bar = progress.add_task("Rebuilding", total=log.head())
        projector = projector_of(log)
        projector.rebuild(lambda position: progress.update(bar, completed=position))
        position = projector.position()
    if as_json:
        return print_json({"position": position})
    say(f"Rebuilt the projections, up to position {position} of the log.")


@contextmanager
def opened(store: str) -> Iterator[EventLog]:
    with closing(open_database(store, serve=False)) as database:
        yield EventLog(database)


def find_stream(log: EventLog, run_id: str, tenant: str | None) -> str:
    """With no tenant named: the local one's run, or else the only run with that id."""
    stream = stream_of(tenant or LOCAL_ADMIN.tenant, checked_name(run_id, "RUN", 1000))
    if log.version(stream):
        return stream
    tenants = [] if tenant else [t for t in _tenants(log) if log.version(stream_of(t, run_id))]
    if len(tenants) == 1:
        return stream_of(tenants[0], run_id)
    if tenants:
        raise RunNotFound(
            f"several tenants have a run {run_id!r}; pass --tenant: {', '.join(tenants)}"
        )
    raise RunNotFound(f"there is no run {run_id!r} in {log.database.name}")


def _tenants(log: EventLog) -> list[str]:
    """From the log itself, so that it works without projections and writes nothing."""
    found, position = set(), 0
    while rows := log.follow(position, 5000, [RunStarted.topic]):
        position = rows[-1][0]
        for _, row in rows:
            with suppress(CorruptRecord):
                if isinstance(start := decode(row).event, RunStarted):
                    found.add(start.identity["tenant"])
    return sorted(found)
