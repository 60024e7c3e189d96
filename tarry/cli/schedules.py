"""`tarry schedules`: what recurs, and holding or releasing it."""

from collections.abc import Sequence
from typing import Annotated

import typer
from rich.text import Text

from tarry.cli.options import DEFAULT_URL, AsJson, Token, Url
from tarry.cli.terminal import ago, brief, print_json, printable, say, table
from tarry.connecting import connect_briefly
from tarry_bridge.wire import replies as r
from tarry_domain.errors import InvalidRequest

_NONE = 'No schedules. Declare one in the application: app.schedule(program, "0 9 * * mon-fri")'


def schedules(
    hold: Annotated[
        str | None, typer.Option(metavar="NAME", help="Skip its firings until it is released.")
    ] = None,
    note: Annotated[str | None, typer.Option(help="With --hold: why, for the history.")] = None,
    release: Annotated[str | None, typer.Option(metavar="NAME", help="Lift its hold.")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List schedules, or hold or release one."""
    if hold is not None and release is not None:
        raise InvalidRequest("give --hold or --release, not both", field="release")
    if note is not None and hold is None:
        raise InvalidRequest("--note goes with --hold NAME", field="note")
    with connect_briefly(url, token) as client:
        if hold is not None:
            _steered(client.pause_schedule(hold, note), as_json)
        elif release is not None:
            _steered(client.release_schedule(release), as_json)
        else:
            _listed(client.schedules(), as_json)


def _steered(schedule: r.Schedule, as_json: bool) -> None:
    if as_json:
        print_json(schedule)
    elif schedule.held:
        say(f"Schedule {schedule.name} is held. Its firings are skipped until it is released.")
    else:
        upcoming = f" It fires next {ago(schedule.next_at)}." if schedule.next_at else ""
        say(f"Schedule {schedule.name} is released.{upcoming}")


def _listed(found: Sequence[r.Schedule], as_json: bool) -> None:
    if as_json:
        return print_json({"schedules": found})
    if not found:
        return say(_NONE, "dim")
    table(
        ["NAME", "PROGRAM", "WHEN", "NEXT", "LAST", "HELD"],
        [
            (it.name, it.program, f"{it.cron} ({it.tz})", ago(it.next_at), _last(it), _held(it))
            for it in found
        ],
    )


def _last(schedule: r.Schedule) -> str:
    if (last := schedule.last) is None:
        return "never"
    return f"{ago(last.at)}, skipped: {brief(last.skipped, 200)}" if last.skipped else ago(last.at)


def _held(schedule: r.Schedule) -> str | Text:
    if (hold := schedule.hold) is None:
        return "no"
    note = brief((hold.payload or {}).get("note"))
    return Text(printable(f"by {hold.identity['user']}{note and f': {note}'}"), "yellow")
