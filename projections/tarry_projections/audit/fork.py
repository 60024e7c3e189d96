"""A new run that begins with a copy of another's history. The original is only read."""

from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

from tarry_domain import events as e
from tarry_domain.access import visible
from tarry_domain.errors import InvalidRequest, ProgramNotFound
from tarry_domain.evolve import replay
from tarry_domain.identity import Identity
from tarry_domain.names import child_id, stream_of, token_for
from tarry_domain.run import OPEN, Run
from tarry_domain.standing import standing
from tarry_programs.catalog import Catalog
from tarry_programs.program import Mismatch, Step
from tarry_store.codec import Row
from tarry_store.log import EventLog, chain


@dataclass
class Forker:
    log: EventLog
    catalog: Catalog
    by: Identity
    now: float

    def rows(self, stream: str, at: int | None, new_id: str) -> list[Row]:
        """With no `at`, the fork tries again whatever ended the run."""
        records = self.log.read(stream)
        source = visible(replay(records), self.by)
        if source.is_schedule:
            raise InvalidRequest("a schedule cannot be forked; declare another", field="id")
        if at is None and any(isinstance(record.event, e.RunEnding) for record in records):
            why = "the run has undone its steps, which a fork would take as done; give an `at`"
            raise InvalidRequest(f"{why} before them, or start a new run", field="at")
        if at is None and not source.ended:
            at = source.version
        last = len(_before_ending(records))
        if at is not None and not 1 <= at <= last:
            raise InvalidRequest(f"at must be from 1 to {last}, before the run ends", field="at")
        kept = self._for_retry(records, source) if at is None else _up_to(records, at)
        return self._copy(kept, new_id, [], retry=at is None)

    def _copy(
        self, kept: list[e.Record], new_id: str, ancestors: list[str], retry: bool
    ) -> list[Row]:
        """The run, and as much of each unfinished child as had happened by then."""
        source, last = visible(replay(kept), self.by), kept[-1]
        stream, seed = stream_of(source.tenant, new_id), source.start.seed
        opened = (r.event.token for r in kept if isinstance(r.event, e.PauseRequested))
        tokens = {old: token_for(stream, seed, n) for n, old in enumerate(opened)}
        children = {entry: child_id(new_id, seed, entry) for entry in source.children}

        def copy(event: Any) -> e.Event:
            if isinstance(event, e.RunStarted):
                entry = event.parent_entry if ancestors else None
                return replace(
                    event, id=new_id, ancestors=ancestors, parent_entry=entry, notify=None
                )
            if isinstance(event, e.ChildRequested) and event.entry in children:
                return replace(event, run_id=children[event.entry])
            if isinstance(event, e.StepCompleted | e.StepFailed | e.StepStarted):
                return replace(event, mark="")  # fixed code may well pass it other arguments
            if isinstance(event, e.PauseRequested) and event.token in source.open_pauses:
                event = replace(
                    event, expires_at=event.expires_at and event.expires_at + self.now - last.at
                )
            token = getattr(event, "token", None)
            copied: e.Event = replace(event, token=tokens[token]) if token else event
            return copied

        records = [e.Record(stream, n, r.at, copy(r.event), r.by) for n, r in enumerate(kept, 1)]
        added: list[e.Event] = [e.RunForked(source.id, last.version, last.hash)]
        if source.inherited_hold and not ancestors:
            added.append(e.RunResumed())
        for event in added:
            records.append(e.Record(stream, len(records) + 1, self.now, event, self.by.triple))
        records[-1].then = standing(visible(replay(records), None))

        rows = list(chain(records, ""))
        for entry, child in source.children.items():
            history = self.log.read(stream_of(source.tenant, child.requested.run_id))
            if retry and any(isinstance(record.event, e.RunEnding) for record in history):
                history = history[:1]  # it undid its steps, so it must take them again
            elif retry and (ended := replay(history)) and ended.status != "completed":
                history = self._for_retry(history, ended)
            elif not retry:
                history = [record for record in history if record.at <= last.at]
            if history and source.entries[entry].state == OPEN:
                rows += self._copy(history, children[entry], [*ancestors, new_id], retry)
        return rows

    def _for_retry(self, records: list[e.Record], run: Run) -> list[e.Record]:
        """Up to the cause of the ending, and the steps then in flight that went on to succeed."""
        records = _before_ending(records)
        last_part = reversed(records[run.part_version :])
        cause = next((r for r in last_part if _caused(r.event, run.error or {})), None)
        if cause is None:
            return records
        kept = records[: cause.version - 1]
        if isinstance(vote := kept[-1].event, e.PauseVoted) and vote.decision == "reject":
            kept.pop()
        done = [r for r in records[cause.version :] if isinstance(r.event, e.StepCompleted)]
        return kept + self._still_wanted(done, visible(replay(kept), None))

    def _still_wanted(self, done: list[Any], run: Run) -> list[e.Record]:
        with suppress(Mismatch, ProgramNotFound):  # the fork will say so itself, by blocking
            if not (program := self.catalog.of(run.start)).numbers_entries:
                return done
            with closing(program.planner(run)) as planner:
                flying = {(s.entry, s.name) for s in planner.rehearse(run) if isinstance(s, Step)}
            return [record for record in done if (record.event.entry, record.event.name) in flying]
        return []


def _caused(event: e.Event, error: dict[str, Any]) -> bool:
    match event:
        case e.StepFailed(name=name, retry_at=None):
            return name == error.get("step")
        case e.ChildEnded(status=status):
            return status != "completed" and "run_id" in error
        case e.PauseResumed(token=token):
            return token == error.get("token")
    return False


def _before_ending(records: list[e.Record]) -> list[e.Record]:
    """Without the ending, and without the pauses and steps that it cut off."""
    ending = next((r for r in records if isinstance(r.event, e.Ending | e.RunEnding)), None)
    if ending is None:
        return records
    kept = records[: ending.version - 1]
    cut_off = e.PauseClosed | e.StepAbandoned | e.ChildAbandoned | e.SleepEnded
    while isinstance(kept[-1].event, cut_off) and kept[-1].at == ending.at:
        kept.pop()
    return kept


def _up_to(records: list[e.Record], version: int) -> list[e.Record]:
    """A decision that took several events is never cut in two."""
    while version < len(records) and _continues(records[version - 1].event, records[version].event):
        version += 1
    return records[:version]


def _continues(previous: e.Event, event: e.Event) -> bool:
    if isinstance(event, e.StepCompleted):
        return event.typed is None
    if isinstance(event, e.PauseResumed):
        return isinstance(previous, e.AnswerTaken) or (
            isinstance(previous, e.PauseVoted) and previous.token == event.token
        )
    return isinstance(event, e.PayloadRouted | e.RunPaused | e.RunResumed) and bool(event.token)
