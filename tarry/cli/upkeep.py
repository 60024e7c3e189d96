"""Commands over a whole store. None of them runs a step, and only `rebuild` writes."""

import sys
from pathlib import Path
from typing import Annotated

import orjson
import typer

from tarry.cli.loading import load_app
from tarry.cli.options import AppName, AsJson, Store, Tenant
from tarry.cli.stores import DEFAULT_STORE, find_stream, opened, progress_bar, readable
from tarry.cli.terminal import print_json, say, table
from tarry_domain.errors import CorruptRecord
from tarry_projections.audit import check as checking
from tarry_projections.audit import verify as verifying
from tarry_projections.audit.scan import scan, start_in
from tarry_projections.queries.reader import projector_of
from tarry_projections.views import stored_view


def check(app: AppName, store: Store = DEFAULT_STORE, as_json: AsJson = False) -> None:
    """Before a deploy: name each unfinished run that this code would block. Exits 1 if any."""
    catalog, found = load_app(app)._catalog, list[checking.Trouble]()
    with opened(store) as log:
        streams = checking.unfinished(log)
        with progress_bar("Replaying", len(streams)) as progress:
            for done, stream in enumerate(streams, 1):
                found += checking.troubles(log, stream, catalog)
                progress(done)
    if as_json:
        print_json({"checked": len(streams), "troubles": found})
    elif found:
        rows = [(t.run_id, t.tenant or "", t.program or "", t.code, t.message) for t in found]
        table(["RUN", "TENANT", "PROGRAM", "PROBLEM", "WHY"], rows)
        say(
            f"{len(found)} of {len(streams)} unfinished runs would not go on under this code.",
            "red",
        )
    else:
        say(f"All {len(streams)} unfinished runs fit this code.", "green")
    raise typer.Exit(1 if found else 0)


def verify(
    store: Store = DEFAULT_STORE,
    digest: Annotated[
        str | None, typer.Option(envvar="TARRY_DIGEST", help="One that an earlier verify printed.")
    ] = None,
    archive: Annotated[
        Path | None, typer.Option(help="Also check that this folder has every archived run.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check the hash chains, and print a digest to keep elsewhere. Exits 1 on any finding."""
    with readable(store, needs_key=False) as log, progress_bar("Verifying", log.head()) as progress:
        verdict = verifying.verify(log, digest, progress)
        verdict.findings += verifying.verify_archives(log, archive) if archive else []
    if as_json:
        print_json(verdict)
    elif verdict.findings:
        rows = [
            (f.run_id or "(the log)", f.tenant or "", f.problem, f.message)
            for f in verdict.findings
        ]
        table(["RUN", "TENANT", "PROBLEM", "WHAT"], rows)
    else:
        matched = ", and begin with those that the digest was taken of" if digest else ""
        say(f"{verdict.events} events in {verdict.runs} runs are intact{matched}.", "green")
        if verdict.erased or verdict.archived:
            say(f"Of those runs, {verdict.erased} were erased and {verdict.archived} archived.")
        if verdict.by_own_record:
            say(
                "That digest is an earlier release's, of bytes that have since been encrypted or "
                "removed, so it was checked against the store's own record. Keep the one below.",
                "yellow",
            )
        say(f"Digest: {verdict.digest}")
    raise typer.Exit(1 if verdict.findings else 0)


def export(
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="By default all runs.")] = None,
    store: Store = DEFAULT_STORE,
    tenant: Tenant = None,
) -> None:
    """Write events as JSON Lines, in commit order. Exits 1 if one cannot be read."""
    owners: dict[str, dict[str, str]] = {}
    intact = True
    with readable(store) as log, progress_bar("Exporting", log.head()) as progress:
        for row in log.rows(find_stream(log, run, tenant)) if run else scan(log, progress):
            if start := start_in(row):
                owners[row.stream] = {"tenant": start.identity["tenant"], "run_id": start.id}
            owner = owners.get(row.stream, {"stream": row.stream})
            if tenant and owner.get("tenant") != tenant:
                continue
            try:
                line = stored_view(row)
            except CorruptRecord as error:
                line, intact = {"version": row.version, "error": error.to_json()}, False
            sys.stdout.buffer.write(orjson.dumps({**owner, **line}) + b"\n")
    raise typer.Exit(0 if intact else 1)


def rebuild(store: Store = DEFAULT_STORE, as_json: AsJson = False) -> None:
    """Make the lists and deadlines again from the log. Exits 1 if a run's events are corrupt."""
    with opened(store) as log, progress_bar("Rebuilding", log.head()) as progress:
        projector = projector_of(log)
        corrupt = len(projector.rebuild(progress))
        position = projector.position()
    if as_json:
        print_json({"position": position, **({"corrupt": corrupt} if corrupt else {})})
    else:
        say(f"Rebuilt the projections, up to position {position} of the log.")
        if corrupt:
            say(f"Corrupt runs: {corrupt}. `tarry verify` names their events.", "red")
    if corrupt:
        raise typer.Exit(1)
