"""`tarry replay` and `tarry fork`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from tarry.app import App
from tarry.cli import displays
from tarry.cli.loading import load_app
from tarry.cli.options import DEFAULT_URL, DEFAULT_WAIT, AsJson, RunId, Tenant, Token, Url, Wait
from tarry.cli.stores import DEFAULT_STORE, find_stream, readable
from tarry.cli.terminal import console, print_json, say, status
from tarry.connecting import connect_briefly
from tarry_bridge.wire import replies as r
from tarry_domain.errors import RunArchived, RunErased
from tarry_projections.audit.replay import events_of, replayed
from tarry_store.log import EventLog
from tarry_store.outlines import ARCHIVED, fate_of, outline_of


def replay(
    run: RunId,
    store: Annotated[
        str | None, typer.Option(envvar="TARRY_STORE", help=f"By default {DEFAULT_STORE}.")
    ] = None,
    tenant: Tenant = None,
    at: Annotated[int | None, typer.Option(min=1, help="Show the state after this event.")] = None,
    since: Annotated[
        int | None, typer.Option(min=1, help="Show what changed after this one.")
    ] = None,
    app: Annotated[
        str | None,
        typer.Option(envvar="TARRY_APP", help="To show an agent's or workflow's detail."),
    ] = None,
    url: Annotated[
        str | None, typer.Option(envvar="TARRY_URL", help="Ask a server, if no store is named.")
    ] = None,
    token: Token = None,
    archive: Annotated[
        Path | None, typer.Option(envvar="TARRY_ARCHIVE_TO", help="Where archived runs are.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show who did what in a run, and when. It runs no step."""
    state: dict[str, Any] | None = None
    if url and not store:
        with connect_briefly(url, token) as client:
            events = [it.model_dump(mode="json") for it in client.history(run, tenant=tenant)]
            with suppress(RunErased):
                state = client.call("runs.replay", id=run, at=at, since=since, tenant=tenant)
    else:
        with _holding(store or DEFAULT_STORE, run, tenant, archive) as (log, stream):
            events = events_of(log, stream)
            with suppress(RunErased):
                state = replayed(log, stream, (load_app(app) if app else App())._catalog, at, since)
    if state is None:
        return _show_erased(events, as_json)
    events = events[since or 0 : state["run"]["version"]]
    if as_json:
        return print_json({**state, "events": events})
    displays.events(events)
    say()
    if since:
        displays.changes(state["changes"])
    elif at:
        displays.state(r.Replayed.model_validate(state))
    else:
        console().print(
            f"Replayed {len(events)} events. The run is", status(state["run"]["status"])
        )


@contextmanager
def _holding(
    store: str, run: str, tenant: str | None, archive: Path | None
) -> Iterator[tuple[EventLog, str]]:
    """The log that has the run, which may be the archive that the store names."""
    with readable(store) as log:
        stream = find_stream(log, run, tenant)
        last = log.rows(stream, log.version(stream) - 1)[0]
        if fate_of(last) != ARCHIVED:
            yield log, stream
            return
    if not (file := outline_of(last)["data"].get("file")):
        raise RunArchived("the run has left the store, and no archive was kept")
    if archive is None:
        raise RunArchived(f"the run is in the archive {file}; name its folder with --archive")
    with readable(str(archive if archive.is_file() else archive / Path(file).name)) as log:
        yield log, stream


def _show_erased(events: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        return print_json({"erased": True, "events": events})
    displays.events(events)
    say()
    say(f"The run's values were erased by {events[-1]['by']['user']}.", "yellow")


def fork(
    run: RunId,
    at: Annotated[
        int | None,
        typer.Option(min=1, help="The last event to keep. By default, retry what ended the run."),
    ] = None,
    id: Annotated[str | None, typer.Option(help="Of the new run.")] = None,
    wait: Wait = DEFAULT_WAIT,
    tenant: Tenant = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Start a new run from a point in another's history. Steps after it run again, for real."""
    with connect_briefly(url, token) as client:
        new = client.call("runs.fork", id=run, at=at, new_id=id, tenant=tenant)
        forked = client.wait(new["id"], wait, tenant=tenant)
    if as_json:
        return print_json(forked)
    displays.run(forked)
