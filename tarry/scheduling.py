"""`app.schedule`."""

from typing import Any, get_args
from zoneinfo import ZoneInfo

from tarry_actors.run.starting import start_of
from tarry_domain.commands import Start
from tarry_domain.errors import Misconfigured, TarryError
from tarry_domain.identity import LOCAL_ADMIN, Identity
from tarry_domain.names import checked_name
from tarry_programs.catalog import Catalog
from tarry_programs.schedule.cron import Cron
from tarry_programs.schedule.declared import Missed, Overlap, Schedule
from tarry_programs.sending import check_sendable
from tarry_programs.shapes import plain

_LONGEST_NAME = 150
"""So that the ids of its runs are of a length that callers may name."""


class DeclaresSchedules:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def schedule(
        self,
        program: Any,
        cron: str,
        input: Any = None,
        tz: str | ZoneInfo = "UTC",
        name: str | None = None,
        *,
        missed: Missed = "last",
        overlap: Overlap = "allow",
        identity: Identity = LOCAL_ADMIN,
    ) -> None:
        """Start a program, or the one of that name, whenever `cron` fires in the zone `tz`.

        `missed` says which of the firings of an outage are made up for. `overlap` says what to do
        if the last firing's run has not ended. The runs belong to `identity`.
        """
        declared = getattr(program, "tarry_program", program)
        if not isinstance(target := getattr(declared, "name", declared), str):
            raise Misconfigured("app.schedule takes a declared program, or its name")
        for option, given, kind in (("missed", missed, Missed), ("overlap", overlap, Overlap)):
            if given not in get_args(kind):
                choices = ", ".join(map(repr, get_args(kind)))
                raise Misconfigured(f"{option} must be one of {choices}", field=option)
        if not isinstance(identity, Identity):
            raise Misconfigured("identity must be a tarry.Identity", field="identity")
        check_sendable(input, "input")
        name = checked_name(target if name is None else name, "name", _LONGEST_NAME)
        times, value = Cron(cron, tz), plain(input, "input")
        schedule = Schedule(name, target, times, value, missed, overlap, identity.triple)
        if schedule.id in self._catalog.schedules:
            raise Misconfigured(f"two schedules are named {name!r}; give each a name of its own")
        self._catalog.schedules[schedule.id] = schedule


def schedule_starts(catalog: Catalog) -> list[Start]:
    """Programs may be declared after their schedules, so only now can those be checked."""
    for it in catalog.schedules.values():
        try:
            catalog.find(it.program).check_input(it.input)
        except TarryError as error:
            raise Misconfigured(f"schedule {it.name!r}: {error}") from None
    return [
        start_of(catalog.scheduler, it.id, None, it.owner, metadata={"rule": it.rule})
        for it in catalog.schedules.values()
    ]
