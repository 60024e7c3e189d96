"""A run's state as of any event."""

from collections.abc import Iterator
from itertools import zip_longest

from tarry_domain.access import visible
from tarry_domain.errors import InvalidRequest, ProgramNotFound, RunErased
from tarry_domain.run import Run
from tarry_domain.values import Json, digest, dotted
from tarry_programs.catalog import Catalog
from tarry_programs.program import Mismatch
from tarry_projections.views import View, entry_view, event_view, run_view, stored_view
from tarry_store.log import EventLog

_ALWAYS_CHANGED = ("version", "updated_at")


def replayed(
    log: EventLog, stream: str, catalog: Catalog, at: int | None = None, since: int | None = None
) -> View:
    state = _state(run_at(log, stream, at, "at"), catalog)
    if since is None:
        return {**state, "changes": None}
    before = _state(run_at(log, stream, since, "since"), catalog)
    old, new = (
        {**s["run"], "entries": s["entries"], "detail": s["detail"]} for s in (before, state)
    )
    changes = _changes(old, new)
    return {**state, "changes": [c for c in changes if c["field"] not in _ALWAYS_CHANGED]}


def events_of(log: EventLog, stream: str, after: int = 0, limit: int | None = None) -> list[View]:
    """Of an erased run, their outlines."""
    try:
        return list(map(event_view, log.read(stream, after, limit)))
    except RunErased:
        return list(map(stored_view, log.rows(stream, after, limit)))


def run_at(log: EventLog, stream: str, version: int | None, field: str) -> Run:
    if version is None:
        return visible(log.load(stream)[0], None)
    run = visible(log.load(stream, max(version, 1))[0], None)
    if run.version != version:
        raise InvalidRequest(f"{field} must be from 1 to {log.version(stream)}", field=field)
    return run


def _state(run: Run, catalog: Catalog) -> View:
    try:
        detail = catalog.of(run.start).describe(run)
    except (ProgramNotFound, Mismatch):
        detail = None
    entries = {name: entry_view(run, entry) for name, entry in run.entries.items()}
    return {"run": run_view(run), "entries": entries, "detail": detail}


def _changes(before: Json, after: Json, path: tuple[str | int, ...] = ()) -> Iterator[View]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in {**before, **after}:
            yield from _changes(before.get(key), after.get(key), (*path, key))
    elif isinstance(before, list) and isinstance(after, list):
        for index, (old, new) in enumerate(zip_longest(before, after)):
            yield from _changes(old, new, (*path, index))
    elif digest(before) != digest(after):
        yield {"field": dotted("", path), "before": before, "after": after}
