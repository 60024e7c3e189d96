"""A run's state with the events that are decided but not yet committed."""

from collections.abc import Generator, Sequence

from tarry_actors.run.messages import Execute
from tarry_domain.commands import Command, Facts
from tarry_domain.decide import decide
from tarry_domain.errors import KeyReused
from tarry_domain.events import CommandId, Record, RunContinued, Standing
from tarry_domain.evolve import evolve, replay
from tarry_domain.run import Run
from tarry_domain.standing import standing
from tarry_store.codec import Row
from tarry_store.committer import Append
from tarry_store.log import SNAPSHOT_EVERY, EventLog, chain
from tarry_store.past import StoredPast


class RunState:
    """If a commit fails the state is ahead of the log, so it must be thrown away."""

    def __init__(self, log: EventLog, stream: str, rows: Sequence[Row] | None) -> None:
        """Given the run's `rows` it reads nothing. If it has more, the commit is a conflict."""
        self._log, self._stream = log, stream
        self.run, self._snapshot_version = log.load(stream) if rows is None else (log.fold(rows), 0)
        self._standing: Standing | None = standing(self.run) if self.run else None
        self._hash = self.run.hash if self.run else ""
        self._loaded_part = self.run.part_version if self.run else 0
        self.staged: list[Record] = []

    def apply(self, command: Command, facts: Facts, request: Execute | None = None) -> None:
        id, trace = (request.id, request.trace) if request else (None, None)
        by = facts.by.triple if facts.by else None
        for event in decide(self.run, command, facts):
            version = self.run.version + 1 if self.run else 1
            record = Record(self._stream, version, facts.now, event, by, id, trace=trace)
            self.run = evolve(self.run, record)
            self.staged.append(record)
            if version == 1:
                self._log.attach(self.run)

    def commit(self) -> Generator[Append, None, list[Record]]:
        """Yields the rows to store, and goes on once they are."""
        records, self.staged = self.staged, []
        if records and self.run:
            if (now := standing(self.run)) != self._standing:
                records[-1].then = self._standing = now
            yield list(chain(records, self._hash))
            self.run.hash = self._hash = records[-1].hash
        return records

    def first_time(self, id: CommandId) -> tuple[Run, list[Record]] | None:
        """For a repeated command: the state that it left, and the records that it caused."""
        if self.run is None or not (known := self.run.command(id.key)):
            return None
        request, version = known
        if request != id.request:
            raise KeyReused("this idempotency key was first sent with another request")
        stored = self.run.version - len(self.staged)
        part = self._log.version(self._stream, RunContinued.topic, version) if self.run.part else 0
        count = min(version, stored) - part
        records = self._log.read(self._stream, part, count) if count > 0 else []
        records += [record for record in self.staged if record.version <= version]
        then = replay(records, self._log.state(self._stream, part) if part else None)
        assert then is not None
        self._log.attach(then)
        return then, [record for record in records if record.command == id]

    def snapshot(self) -> None:
        """Called as the run leaves memory, which is the only time that a snapshot could help."""
        run, saved = self.run, self._snapshot_version
        if run is None:
            return
        if not run.ended and run.version - max(saved, run.part_version) >= SNAPSHOT_EVERY:
            self._log.snapshots.save(run)
        elif saved and (run.ended or saved < run.part_version):
            self._log.snapshots.drop(self._stream)
        if run.part_version > self._loaded_part and not run.ended:
            StoredPast(self._log, self._stream).index(run.part_version)  # so that no wake need
