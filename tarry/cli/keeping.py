"""`tarry archive` and `tarry rekey`. Both work beside a running server."""

import time
from typing import Annotated

import typer

from tarry.cli.options import AsJson, Store
from tarry.cli.stores import DEFAULT_STORE, given_key, opened, progress_bar
from tarry.cli.terminal import print_json, say
from tarry.settings import Settings
from tarry_domain.errors import Misconfigured
from tarry_projections.queries.reader import projector_of
from tarry_projections.retention.archiving import Archiving
from tarry_store import keyring, rekeying
from tarry_store.keys import Keys


def archive(
    store: Store = DEFAULT_STORE,
    keep_for: Annotated[
        float | None, typer.Option(help="Runs that ended more seconds ago than this leave.")
    ] = None,
    archive_to: Annotated[
        str | None, typer.Option("--archive-to", "--to", help="Without it, they are not kept.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
    as_json: AsJson = False,
) -> None:
    """Move the runs that ended long ago out of the store. Each option is a TARRY_* variable too."""
    settings = Settings.load(keep_for=keep_for, archive_to=archive_to)
    if settings.keep_for is None:
        raise Misconfigured("say how old a run must be: --keep-for SECONDS, or TARRY_KEEP_FOR")
    now, moved = time.time(), 0
    with opened(store) as log:
        projector = projector_of(log)
        projector.prepare()
        folder = None if dry_run else settings.archive_folder()
        archiving = Archiving(projector, settings.keep_for, folder)
        due = archiving.due(now)
        with progress_bar("Archiving", due) as progress:
            for count in () if dry_run else archiving.batches(now):
                progress(moved := moved + count)
    if as_json:
        return print_json({"due": due, "archived": moved, "archive_to": settings.archive_to})
    where = f"to {settings.archive_to}" if settings.archive_to else "with no copy kept"
    if dry_run:
        return say(f"Would archive {due} runs and their descendants, {where}.")
    say(f"Archived {moved} runs and their descendants, {where}.", "green")
    if moved < due:
        say(f"{due - moved} stay: a descendant is unfinished, or `tarry verify` names a fault.")


def rekey(store: Store = DEFAULT_STORE, as_json: AsJson = False) -> None:
    """Encrypt everything under the first key of TARRY_ENCRYPTION_KEY, and retire the others."""
    if not (keys := Keys(given_key())):
        raise Misconfigured("set TARRY_ENCRYPTION_KEY to the new key, a comma, and any older ones")
    with opened(store) as log, progress_bar("Encrypting", log.head()) as progress:
        keyring.check_writers(log.database, keys)
        keyring.check(log.database, keys)
        keyring.take_up(log.database, keys, None)
        projector = projector_of(log)
        projector.prepare()
        projector.catch_up()
        done = rekeying.rekey(log, projector.columns, progress)
    if as_json:
        return print_json(done._asdict())
    count = f"{done.events} events and {done.other_values} other values"
    say(f"All is under key {done.key} now; {count} were not.", "green")
    if done.retired:
        say(
            f"Retired: {', '.join(done.retired)}. Older backups and archives still need those keys."
        )
