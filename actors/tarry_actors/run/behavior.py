"""A turn: decide each request, ask the program what comes next, commit once."""

import random
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass

from tarry_actors.run.environment import Environment
from tarry_actors.run.execution import Execution
from tarry_actors.run.messages import Execute
from tarry_actors.run.reports import Outcome, Summary, to_children
from tarry_actors.run.state import RunState
from tarry_domain import commands as c
from tarry_domain.decide import decide
from tarry_domain.decide.clock import next_chore
from tarry_domain.errors import TarryError, Unavailable
from tarry_domain.events import Ending, RunEnding
from tarry_domain.identity import Identity
from tarry_domain.meaning import Reading, edit_in
from tarry_domain.names import stream_of
from tarry_domain.pause import Pause
from tarry_domain.run import BUSY, Run
from tarry_domain.standing import at_rest, report_owed, wake_at
from tarry_domain.terms import ASSENTS
from tarry_programs.program import Host, Step
from tarry_store.codec import Row
from tarry_store.committer import Append
from tarry_store.database import Conflict

_TICKS_A_TURN = 500
"""The clock stands still during a turn, so a loop of zero sleeps must not keep one for ever."""

_OF_WORKERS = (c.RecordStep, c.WithdrawStep)
_MAY_END = (c.Complete, c.Fail, c.Cancel, c.Direct, c.Tick)

Taking = Generator[Append, None, Outcome]
"""A turn under way. It yields rows to commit, and is thrown the error if that fails."""


@dataclass(slots=True)
class Turn:
    requests: list[Execute]
    crashed: str | None = None
    """Earlier actors crashed so: block the run, and record its steps' results without it."""
    rows: Sequence[Row] | None = None
    """The run's whole log, if that was read for this turn or is taken to be empty."""


class _HalfApplied(Exception):
    """A request was refused after its first commands had changed the state."""


class Behavior:
    def __init__(self, stream: str, env: Environment, before: Summary, host: Host) -> None:
        """`before` is the last report of the actor that this one replaces, if there was one."""
        self._stream, self._env, self._host = stream, env, host
        self._state: RunState | None = None
        self._execution = Execution(env.catalog, before.flying, host)
        self._now = 0.0
        self._ticks = 0
        self._met = before.start is not None and not before.recovering
        self._recover_at: float | None = None
        self._flying: Mapping[str, Step] = before.flying
        """The steps that workers have, as of the last commit."""

    @property
    def loaded(self) -> bool:
        return self._state is not None

    @property
    def run(self) -> Run | None:
        return self._state.run if self._state else None

    def summary(self) -> Summary:
        if (run := self.run) is None:
            return Summary()
        busy = 0 if run.ended else [it.activity for it in run.children.values()].count(BUSY)
        return Summary(
            start=run.start,
            version=run.version,
            flying=self._flying,
            busy=self._execution.busy,
            in_flight=(len(self._flying) or self._execution.busy) + busy,
            safe_point=run.safe_point if run.held else None,
            at_rest=not (self._flying or self._execution.busy) and at_rest(run),
            wake_at=self._recover_at or wake_at(run),
            recovered=run.recoveries > 0,
            recovering=self._recover_at is not None,
            to_children=to_children(run) if run.children else {},
            to_parent=report_owed(run),
        )

    def take(self, turn: Turn) -> Taking:
        """Raises if nothing may be acknowledged. The state is then thrown away."""
        conflicts, outcome = 0, Outcome()
        while True:
            try:
                return (yield from self._take(turn, outcome))
            except BaseException as error:
                self.forget()
                conflicts += isinstance(error, Conflict)
                if not isinstance(error, Conflict | _HalfApplied) or conflicts > 2:
                    raise
                turn = Turn([r for r in turn.requests if r not in error.args], turn.crashed)

    def forget(self) -> None:
        execution = self._execution
        self._execution = Execution(self._env.catalog, self._flying, self._host)
        self._state = None
        execution.close()

    def retire(self) -> None:
        """Unwind the program, and leave a snapshot if the run is long."""
        self._execution.close()
        if self._state:
            self._state.snapshot()

    def _take(self, turn: Turn, outcome: Outcome) -> Taking:
        self._now = self._env.clock.now()
        state = self._state or self._load(turn.rows)
        self._ticks = 0
        if turn.crashed and state.run:
            self._recover_at = None
            self._execution.block(c.Block("actor_crashed", turn.crashed), self._apply)
        elif first := self._before_replay():
            self._apply(*first)
            if not (state.run and _ends_unplayed(state.run)):
                outcome.records += yield from state.commit()
            self._recover_at = None
        if state.staged or not (all(request.passive for request in turn.requests) and self._idle()):
            self._advance()
            if not (state.staged or outcome.records):
                self._continue()
            for request in turn.requests:
                self._serve(state, request)
                self._advance()
            outcome.again = self._continuation() is not None
            if outcome.again:
                self._apply(c.Wake())
            else:
                outcome.start = self._start_steps(self._env.may_start_steps(self._stream))
            outcome.records += yield from state.commit()
        self._met = True
        self._execution.committed()
        outcome.stop, self._execution.stopped = self._execution.stopped, []
        self._flying = dict(self._execution.flying)
        return outcome

    def _idle(self) -> bool:
        """A blocked run is not: this process may have the code that it needs."""
        run, policy = self.run, self._env.policy
        return not run or (
            at_rest(run) and not run.blocked and not next_chore(run, self._now, policy)
        )

    def _load(self, rows: Sequence[Row] | None) -> RunState:
        self._state = state = RunState(self._env.log, self._stream, rows)
        if state.run and not self._met and not at_rest(state.run):
            # Runs recovered before are spread out, so one that kills the process takes few along.
            again = state.run.recoveries
            self._recover_at = self._now + (random.uniform(0.1, 0.3) * 2**again if again else 0)
        if state.run and state.run.begin_at is None:
            self._execution.replayed = len(state.run.journal)
        if state.run and state.run.open_pauses:
            self._apply(c.RestrictDoubts())
        return state

    def _before_replay(self) -> tuple[c.Command, Identity | None] | None:
        """What is committed before any of the program runs, in case that kills the process.

        A recovery is counted, and a timer leaves the run in progress, so its next crash is too.
        """
        if self._recover_at is not None:
            return (c.Recover(), None) if self._recover_at <= self._now else None
        if self.run and not self._execution.planner and at_rest(self.run):
            return next_chore(self.run, self._now, self._env.policy)
        return None

    def _serve(self, state: RunState, request: Execute) -> None:
        request.error, first = None, len(state.staged)
        try:
            if request.id and (repeated := state.first_time(request.id)):
                request.result = request.reply(*repeated) if request.reply else None
                return
            wanted = request.commands
            for command in (
                wanted(state.run, self._execution.planner) if callable(wanted) else wanted
            ):
                self._apply(command, request.by, request)
                if isinstance(command, _OF_WORKERS) and state.run:
                    self._execution.landed(state.run, command)
            if request.reply and state.run:
                request.result = request.reply(state.run, state.staged[first:])
        except TarryError as error:
            request.error = error
            if len(state.staged) > first:
                raise _HalfApplied(request) from None

    def _advance(self) -> None:
        """Go on until the program and the clock want nothing more. So a late answer loses."""
        run = self.run
        while run and not run.ended:
            if self._recover_at is None and self._execution.advance(run, self._apply):
                continue
            if not (chore := next_chore(run, self._now, self._env.policy)):
                return
            self._ticks += isinstance(chore[0], c.Tick)
            if self._ticks > _TICKS_A_TURN and isinstance(chore[0], c.Tick):
                return
            self._apply(*chore)
        if run:
            self._recover_at = None
            self._execution.stop_all()

    def _continuation(self) -> c.Continue | None:
        return self._execution.continuation(self.run) if self.run else None

    def _continue(self) -> None:
        """Only as a turn begins, when all of the last part is on disk and has been shown."""
        if command := self._continuation():
            self._apply(command)
            self._execution.begin_again()
            self._advance()

    def _start_steps(self, may_start: bool) -> list[tuple[Step, int]]:
        run, execution = self.run, self._execution
        if run is None or self._recover_at is not None:
            return []
        steps = execution.startable(run)
        if steps and not may_start:
            self._apply(c.Wake())
            return []
        attempts = [(step, execution.start(run, step, self._apply)) for step in steps]
        if not (execution.flying or execution.busy or run.blocked):
            self._apply(c.Park())
        return [(step, attempt) for step, attempt in attempts if attempt]

    def _apply(
        self, command: c.Command, by: Identity | None = None, request: Execute | None = None
    ) -> None:
        assert self._state is not None
        facts = c.Facts(self._now, by, self._env.policy, self._vet, self._reads, self._ancestors)
        if self._execution.flying and _ends(self._state.run, command, facts):
            for entry, step in self._execution.flying.items():
                self._state.apply(c.Abandon(entry, step.name), facts)
        self._state.apply(command, facts, request)

    def _reads(self, pause: Pause) -> Reading:
        assert self.run is not None
        return self._env.catalog.reads_answer(self.run.start, pause)

    def _ancestors(self) -> Iterator[Run]:
        assert self.run is not None
        for id in reversed(self.run.start.ancestors):
            if ancestor := self._env.log.load(stream_of(self.run.tenant, id))[0]:
                yield ancestor

    def _vet(self, pause: Pause, answer: c.Answer) -> None:
        if self._execution.planner:
            self._execution.planner.vet(pause, answer)
        elif edit_in(pause.asked, answer) or (
            pause.asked.schema is not None and answer.decision in ASSENTS
        ):
            raise Unavailable("the run's program must judge this answer, and it is not running")
        goes_on = answer.decision != "timeout" and (
            answer.decision != "reject" or pause.asked.on_reject == "return"
        )
        for name in pause.asked.handles if goes_on else ():
            self._env.handles.get(name)


def _ends_unplayed(run: Run) -> bool:
    """Whether it is about to end with none of its program run, as at most deadlines."""
    return bool(run.verdict) and not (run.held or run.undos)


def _ends(run: Run | None, command: c.Command, facts: c.Facts) -> bool:
    """Whether the command will end the run, and so cut off its steps, which the log must show."""
    if not isinstance(command, _MAY_END):
        return False
    return any(isinstance(event, Ending | RunEnding) for event in decide(run, command, facts))
