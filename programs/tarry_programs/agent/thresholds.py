"""How much a run may spend before it holds itself for an operator."""

from tarry_domain.errors import InvalidRequest
from tarry_domain.values import Json
from tarry_programs.agent.transcript import Transcript

_MEASURES = ("tokens", "cost", "calls")


def checked_thresholds(given: Json, field: str) -> dict[str, float]:
    if not isinstance(given, dict):
        raise InvalidRequest(f'{field} must be like {{"tokens": 50000}}', field=field)
    for name, limit in given.items():
        where = f"{field}.{name}"
        if name not in _MEASURES:
            raise InvalidRequest(f"{where} is none of {', '.join(_MEASURES)}", field=where)
        if isinstance(limit, bool) or not isinstance(limit, int | float) or not limit > 0:
            raise InvalidRequest(f"{where} must be a number above 0", field=where)
    return dict(given)


class Allowance:
    """What was spent since the run began or last held itself. A release grants as much again."""

    def __init__(self, transcript: Transcript, since: dict[str, float] | None = None) -> None:
        self._transcript = transcript
        self.since = since or self._spent()

    def renew(self) -> None:
        self.since = self._spent()

    def exceeded(self, thresholds: dict[str, float]) -> str | None:
        """The note for a hold, if one is due."""
        spent = {name: total - self.since[name] for name, total in self._spent().items()}
        if thresholds.keys() & {"tokens", "cost"} and spent["uncounted"]:
            return "A threshold is set, but the provider did not say how many tokens were used."
        if "cost" in thresholds and spent["unpriced"]:
            return "A cost threshold is set, but the model's price is unknown. Declare its prices."
        for name, limit in thresholds.items():
            if (used := round(spent[name], 9)) >= limit:
                return (
                    f"The {name} threshold of {limit:.10g} is reached: {used:.10g} used. "
                    "Resume the run to allow as much again."
                )
        return None

    def _spent(self) -> dict[str, float]:
        usage = self._transcript.usage
        tokens = usage["input_tokens"] + usage["output_tokens"]
        unknown = {"unpriced": self._transcript.unpriced, "uncounted": self._transcript.uncounted}
        return {**usage, "tokens": tokens, **unknown}
