"""`tarry erase`, through a server or straight on a store."""

import getpass
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from tarry.cli.options import DEFAULT_URL, AsJson, Metadata, Token, wanted_metadata
from tarry.cli.stores import find_stream, opened, progress_bar
from tarry.cli.terminal import print_json, say, table
from tarry.connecting import connect_briefly
from tarry_domain.errors import InvalidRequest, TarryError, Unavailable
from tarry_domain.identity import LOCAL_ADMIN
from tarry_domain.names import stream_of
from tarry_projections.lists.labels import labels_of
from tarry_projections.queries import lists
from tarry_projections.queries.reader import projector_of
from tarry_projections.retention import erasure
from tarry_projections.views import View

_PAGE = 50


@dataclass(frozen=True)
class _Eraser:
    page: Callable[[str | None, str | None, str], View]
    """Of the runs of a tenant and user, after a cursor."""
    metadata: Callable[[str, str], Any]
    """Of a run of a tenant."""
    erase: Callable[[str, str | None, bool, bool], View]
    """A run of a tenant, perhaps as a dry run, and perhaps with a scrub."""


def erase(
    runs: Annotated[list[str] | None, typer.Argument(metavar="[RUN]...", help="Ids.")] = None,
    user: Annotated[str | None, typer.Option(help="All the runs that this user started.")] = None,
    metadata: Metadata = None,
    tenant: Annotated[
        str | None, typer.Option(help="Whose runs are meant. By itself, all of that tenant's.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask at a terminal.")] = False,
    store: Annotated[
        str | None, typer.Option(help="Work straight on a store, and not through a server.")
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="The server. With neither: TARRY_URL, or else TARRY_STORE.")
    ] = None,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Erase the values of ended runs and their descendants, for good. Exits 1 if any is refused."""
    wanted = wanted_metadata(metadata)
    if "" in (user, tenant):
        raise InvalidRequest("--user or --tenant is empty, as an unset variable would leave it")
    if bool(runs) == bool(user or wanted or (tenant and not runs)):
        raise InvalidRequest("name either runs, or --user, --metadata or --tenant", field="RUN")
    with _eraser(store, url, token) as eraser:
        targets = [(id, tenant) for id in runs] if runs else _matching(eraser, tenant, user, wanted)
        if targets and not (dry_run or yes) and sys.stdin.isatty():
            typer.confirm(f"Erase {len(targets)} runs for good?", abort=True, err=True)
        erased, refused = list[View](), list[View]()
        with progress_bar("Erasing", len(targets)) as progress:
            for done, (id, its_tenant) in enumerate(targets, 1):
                try:
                    erased.append(eraser.erase(id, its_tenant, dry_run, False))
                except TarryError as error:
                    if len(targets) == 1 or isinstance(error, Unavailable):
                        raise
                    refused.append({"run_id": id, "error": error.to_json()})
                progress(done)
        if erased and not dry_run:
            eraser.erase(erased[-1]["run_id"], erased[-1]["tenant"], False, True)
    _report(erased, refused, dry_run, as_json)
    if not (runs or as_json):
        say("Only runs in the store were searched: none that is archived, and no backup.")
    raise typer.Exit(1 if refused else 0)


def _matching(
    eraser: _Eraser, tenant: str | None, user: str | None, metadata: Any
) -> list[tuple[str, str | None]]:
    """Each run's metadata is read, since the index has only its first values."""
    found, wanted = list[tuple[str, str | None]](), set(labels_of(metadata or {}))
    cursor: str | None = ""
    while cursor is not None:
        page = eraser.page(tenant, user, cursor)
        for run in (run for run in page["runs"] if run["parent_id"] is None):
            which = run["id"], run["identity"]["tenant"]
            is_heavy = wanted and "metadata" in run["omitted"]
            if wanted <= set(
                labels_of((eraser.metadata(*which) if is_heavy else run["metadata"]) or {})
            ):
                found.append(which)
        cursor = page["next_cursor"]
    return found


def _report(erased: list[View], refused: list[View], dry_run: bool, as_json: bool) -> None:
    forks = sorted({id for it in erased for id in it["forks"]} - {it["run_id"] for it in erased})
    if as_json:
        return print_json({"erased": erased, "refused": refused, "forks": forks})
    if erased:
        rows = [(it["run_id"], it["tenant"], str(len(it["runs"]) - 1)) for it in erased]
        table(["RUN", "TENANT", "DESCENDANTS"], rows)
    say(f"{'Would erase' if dry_run else 'Erased'} {len(erased)} runs.", "" if dry_run else "green")
    if forks:
        say(f"These forks hold copies, and are not erased: {', '.join(forks)}", "yellow")
    for it in refused:
        say(f"Refused {it['run_id']}: {it['error']['message']}", "red")


def _eraser(
    store: str | None, url: str | None, token: str | None
) -> AbstractContextManager[_Eraser]:
    """What is typed comes first; then a server, as that checks who is asking and records them."""
    if store and url:
        raise InvalidRequest("give --store or --url, not both", field="store")
    if not (store or url):
        store, url = os.environ.get("TARRY_STORE"), os.environ.get("TARRY_URL")
    return _on_store(store) if store and not url else _through(url or DEFAULT_URL, token)


@contextmanager
def _through(url: str, token: str | None) -> Iterator[_Eraser]:
    with connect_briefly(url, token) as client:

        def page(tenant: str | None, user: str | None, cursor: str) -> View:
            filters: View = {"tenant_ids": tenant and [tenant], "user_ids": user and [user]}
            listed: View = client.call("runs.list", **filters, count_up_to=0, cursor=cursor)
            return listed

        def erase(id: str, tenant: str | None, dry_run: bool, scrub: bool) -> View:
            return client.erase(id, tenant=tenant, dry_run=dry_run, scrub=scrub).model_dump()

        yield _Eraser(page, lambda id, tenant: client.get(id, tenant=tenant).metadata, erase)


@contextmanager
def _on_store(store: str) -> Iterator[_Eraser]:
    with opened(store) as log:
        projector, database = projector_of(log), log.database
        projector.prepare()
        projector.catch_up()
        by = {**LOCAL_ADMIN.triple, "user": getpass.getuser(), "session": "tarry erase"}

        def page(tenant: str | None, user: str | None, cursor: str) -> View:
            where = lists.Where().among("tenant", [tenant or LOCAL_ADMIN.tenant])
            where.among("user_id", user and [user])
            return lists.list_runs(database, where, lists.Page(1, _PAGE, cursor, 0))

        def erase(id: str, tenant: str | None, dry_run: bool, scrub: bool) -> View:
            stream = find_stream(log, id, tenant)
            told = erasure.erase(projector, stream, by, time.time(), dry_run=dry_run)
            if scrub:
                erasure.finish(projector)
            return told

        def metadata(id: str, tenant: str) -> Any:
            return log.state(stream_of(tenant, id), 1).start.metadata

        yield _Eraser(page, metadata, erase)
