"""The `tarry` command."""

import gc
import sys
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated

import typer

from tarry.lazy import submodule
from tarry_domain.errors import TarryError

__all__ = ["cli", "main"]

# By name, so that a command imports only its own module: most need no server and no store.
_PANELS = {
    "Serve": {"serve": "serve", "demo": "demo", "token": "serve", "notify": "notify"},
    "With a running server": {
        "start": "remote",
        "runs": "remote",
        "show": "remote",
        "pauses": "remote",
        "approve": "remote",
        "reject": "remote",
        "retry": "remote",
        "pause": "remote",
        "resume": "remote",
        "cancel": "remote",
        "fork": "history",
        "schedules": "schedules",
    },
    "On a store, with or without a server": {
        "replay": "history",
        "check": "upkeep",
        "verify": "upkeep",
        "export": "upkeep",
        "rebuild": "upkeep",
        "erase": "erasing",
        "archive": "keeping",
        "rekey": "keeping",
    },
}
_COMMANDS = [name for commands in _PANELS.values() for name in commands]


def _application(names: Collection[str]) -> typer.Typer:
    built = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, add_completion=False)
    built.callback()(_tarry)
    for panel, commands in _PANELS.items():
        for name, module in commands.items():
            if name in names:
                built.command(rich_help_panel=panel)(getattr(submodule(__name__, module), name))
    return built


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tarry {version('tarry')}")
        raise typer.Exit


def _tarry(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Runs that pause for a person or an event, survive any crash, and go on."""


def _needed_by(words: list[str]) -> list[str]:
    """Help, and the advice on a misspelt command, need all the commands."""
    if words == ["--version"]:
        return []
    return words[:1] if words and words[0] in _COMMANDS else _COMMANDS


def main() -> None:
    # What is imported stays for good, so the collector need not walk it, now or at exit.
    gc.disable()
    application = _application(_needed_by(sys.argv[1:]))
    gc.freeze()
    gc.enable()
    try:
        application(prog_name="tarry")
    except TarryError as error:
        from tarry.cli.terminal import complain

        complain(error, as_json="--json" in sys.argv)
        sys.exit(1)


if TYPE_CHECKING:
    cli: typer.Typer
else:

    def __getattr__(name: str) -> object:
        found = _application(_COMMANDS) if name == "cli" else submodule(__name__, name)
        globals()[name] = found
        return found
