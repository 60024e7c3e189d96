"""What the steps have really done, as their ledger has it."""

import json
from collections import Counter, defaultdict


class Ledger:
    def __init__(self, path):
        self.path, self._read = path, 0
        self._lines, self._clocks = defaultdict(list), Counter()
        path.touch()

    def of(self, run):
        self._catch_up()
        return self._lines[run]

    def lines(self):
        self._catch_up()
        return sorted((it for run in self._lines.values() for it in run), key=lambda it: it["at"])

    def written_off_by(self, seconds):
        """How many lines came from a node whose clock was that far off."""
        self._catch_up()
        return self._clocks[seconds]

    def _catch_up(self):
        with self.path.open("rb") as file:
            file.seek(self._read)
            whole = file.read().rpartition(b"\n")
        self._read += len(whole[0]) + len(whole[1])
        for line in map(json.loads, whole[0].splitlines()):
            self._lines[line["run"]].append(line)
            self._clocks[line["clock"]] += 1
