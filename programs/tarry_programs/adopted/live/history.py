"""What a run's history holds, and how much of it today's code has yet to ask for."""

from collections import defaultdict

from tarry_domain.run import ABANDONED, DONE, Entry
from tarry_programs.adopted.live.messages import Known

INSIDE = "/"
"""Parts the entry of a step from the entries that were asked for within it."""
BESIDE = "#"
"""Parts the entry of such a step from its later tries and its result."""
DELEGATED = {"delegated": True}
"""Such a step's own result, recorded when it first asked for something."""
FAILURE = f"{BESIDE}failure"
"""Ends the entry that asks about a failure whose own step could not ask."""
AGAIN = {"again": True}
"""That entry's result, if the answer was to try again."""


def is_given(entry: Entry) -> bool:
    """Whether a person gave this step's result. It is then any JSON, and not in a form of ours."""
    return entry.kind == "step" and entry.state == DONE and entry.typed is None


class History:
    def __init__(self, known: dict[str, Known]) -> None:
        self.known = known
        self._inside: dict[str, dict[str, None]] = defaultdict(dict)
        for name, it in known.items():
            owner, _, own = name.rpartition(INSIDE)
            is_asked_for = it.entry.kind in ("step", "pause") and BESIDE not in own
            if is_asked_for and it.entry.state != ABANDONED:
                self._inside[owner][name] = None
        self.owed = dict(self._inside[""])

    def enter(self, entry: str) -> None:
        """A step runs again, so it must ask again for what it asked for."""
        self.owed |= self._inside[entry]

    def inside(self, entry: str) -> list[str]:
        return list(self._inside[entry])

    def has_delegated(self, entry: str) -> bool:
        it = self.known.get(entry)
        if it is None or is_given(it.entry):
            return False
        return it.entry.state == DONE and bool(it.entry.value == DELEGATED)

    def complaint(self, instead: str) -> str:
        it = self.known[name := next(iter(self.owed))]
        call = it.pause and it.pause.asked.call
        what = f"a pause for {call['name']!r}" if call else f"{it.entry.kind} {it.entry.name!r}"
        return f"entry {name}: the history has {what}, but the code {instead}"
