"""The `tarry` command."""

import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated, Any

import typer

from tarry.cli import demo, history, remote, serve, terminal, upkeep
from tarry_domain.errors import TarryError

_PANELS: dict[str, list[Callable[..., Any]]] = {
    "Serve": [serve.serve, demo.demo, serve.token],
    "With a running server": [
        remote.start,
        remote.runs,
        remote.show,
        remote.pauses,
        remote.approve,
        remote.reject,
        remote.pause,
        remote.resume,
        remote.cancel,
        history.fork,
    ],
    "On a store, with or without a server": [
        history.replay,
        upkeep.check,
        upkeep.verify,
        upkeep.export,
        upkeep.rebuild,
    ],
}

cli = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, add_completion=False)
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        cli.command(rich_help_panel=_panel)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tarry {version('tarry')}")
        raise typer.Exit


@cli.callback()
def _tarry(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Runs that pause for a person or an event, survive any crash, and go on."""


def main() -> None:
    try:
        cli(prog_name="tarry")
    except TarryError as error:
        terminal.complain(error, as_json="--json" in sys.argv)
        sys.exit(1)
