"""When a cron expression fires in a time zone. Moments are seconds since the epoch."""

import re
from collections.abc import Iterator
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from itertools import takewhile
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from tarry_domain.errors import Misconfigured

_NAMED = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_FIELDS = "minute, hour, day of month, month and day of week, as in '0 9 * * mon-fri'"


class Cron:
    def __init__(self, expression: str, tz: str | ZoneInfo) -> None:
        self.expression, self._zone = " ".join(str(expression).split()), _zone(tz)
        self.tz = self._zone.key
        self._fields = _NAMED.get(self.expression.lower(), self.expression.replace("?", "*"))
        if self._fields.count(" ") == 5 and self._fields.startswith("0 "):
            self._fields = self._fields[2:]  # the library minds the clocks' changes only for five
        try:
            self.in_words = CronSim(self._fields, datetime(2000, 1, 1, tzinfo=self._zone)).explain()
        except CronSimError as error:
            why = f"{str(error).lower()}; its fields are {_FIELDS}"
            raise Misconfigured(f"cron {self.expression!r}: {why}", field="cron") from None
        for field, most in zip(self._fields.split()[-4::-1], (23, 59, 59), strict=False):
            if any(int(step) > most + 1 for step in re.findall(r"/(\d+)", field)):
                why = f"the step in {field!r} is past its field's end, where counting starts again"
                raise Misconfigured(f"cron {self.expression!r}: {why}", field="cron")
        if self.next(946684800) is None:
            raise Misconfigured(f"cron {self.expression!r} never fires", field="cron")

    def next(self, after: float) -> float | None:
        return next(self._firings(after), None)

    def last(self, after: float, until: float) -> float | None:
        """It looks back further and further, so a long outage costs little."""
        span = 60.0
        while until > after:
            since = max(until - span, after)
            found = max(takewhile(lambda at: at <= until, self._firings(since)), default=None)
            if found is not None or since == after:
                return found
            span *= 4
        return None

    def _firings(self, after: float) -> Iterator[float]:
        """In an hour that comes twice, the library may name a time of the first."""
        times = CronSim(self._fields, datetime.fromtimestamp(after, self._zone))
        return (at for at in (time.timestamp() for time in times) if at > after)


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def _zone(tz: str | ZoneInfo) -> ZoneInfo:
    known = _zones()
    name = str(tz).strip().replace(" ", "_").lower()
    if name in known:
        return ZoneInfo(known[name])
    close = [it for it in known if it.endswith(f"/{name}")] or get_close_matches(name, known, n=1)
    hint = f"did you mean {known[close[0]]!r}?" if close else "give one like 'Europe/Lisbon'"
    raise Misconfigured(f"there is no time zone {str(tz)!r}; {hint}", field="tz")
