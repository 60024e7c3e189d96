"""A run's program at work: which of its effects may happen now, and which steps are out."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from tarry_domain import commands as c
from tarry_domain.decide.continuing import is_ready
from tarry_domain.errors import ProgramNotFound
from tarry_domain.run import OPEN, UNDO, Run
from tarry_domain.values import well_formed
from tarry_programs.catalog import Catalog
from tarry_programs.program import Effect, Host, Mismatch, Planner, Step
from tarry_programs.shapes import Stored

logger = logging.getLogger("tarry")

Apply = Callable[[c.Command], None]


class Execution:
    def __init__(self, catalog: Catalog, flying: Mapping[str, Step], host: Host) -> None:
        """`flying` are the steps that workers still have from before this run was reloaded."""
        self.planner: Planner | None = None
        self.flying = dict(flying)
        self.replayed = -1
        """How much of the journal the program has seen already, here or in another process."""
        self.stopped: list[str] = []
        self._catalog, self._host = catalog, host
        self._blocked = self._has_crashed = self._is_undoing = False
        self._steps: dict[str, Step] = {}
        self._commands: dict[str, c.Command] = {}
        self._orphans = _orphans_in(flying)
        """Steps whose planner is gone. The next one starts once they have landed."""

    @property
    def busy(self) -> bool:
        return self.planner is not None and self.planner.busy

    def advance(self, run: Run, apply: Apply) -> bool:
        """Apply what the program wants, if it may have it. Whether anything changed."""
        version = run.version
        if run.ending:
            if not self._is_undoing:  # what blocked its work need not block its undos
                self._is_undoing, self._blocked = True, self._blocked and self._has_crashed
            self._undo(run, apply)
        elif run.verdict and run.held:  # a step that lands meanwhile may still need undoing
            for effect in self._plan(run, apply):
                if isinstance(effect, c.RegisterUndo):
                    apply(effect)
        elif run.begin_at is None and not run.verdict:
            for effect in self._plan(run, apply):
                self._take(effect, apply)
            while self._commands and not (run.held or run.ended or run.ending):
                apply(c.Wake())
                apply(self._commands.pop(next(iter(self._commands))))
            if run.held:
                self._apply_notes(apply)
        return run.version != version

    def landed(self, run: Run, report: c.RecordStep | c.WithdrawStep) -> None:
        """A worker is done with a step. If that settled nothing, the step is wanted again."""
        step = self.flying.pop(report.entry, None)
        if report.entry in self._orphans:
            self._orphans.remove(report.entry)
        elif step and step.mark and isinstance(report, c.RecordStep) and not report.mark:
            # It changed its arguments, which no replay will. So begin again, as a replay would.
            self._forget_plans()
        elif step and _unsettled(run, report.entry):
            self._steps[report.entry] = step

    def startable(self, run: Run) -> list[Step]:
        if run.ended or run.verdict or self._blocked:
            return []
        self._steps = {entry: step for entry, step in self._steps.items() if _unsettled(run, entry)}
        return [
            step
            for entry, step in self._steps.items()
            if allowed(step, run.safe_point if run.held else None)
            and entry not in run.timers
            and not (entry in run.entries and run.entries[entry].doubt)
        ]

    def start(self, run: Run, step: Step, apply: Apply) -> int | None:
        """The number of this attempt, or None if a person must first settle the last."""
        apply(c.Wake())
        if step.at_most_once or (step.entry in run.entries and run.entries[step.entry].begun):
            apply(c.BeginStep(step.entry, step.name, step.mark, step.approval))
        recorded = run.entries.get(step.entry)
        if recorded and recorded.doubt:
            return None
        step.approval = step.approval or run.approval
        self.flying[step.entry] = self._steps.pop(step.entry)
        return recorded.failures + 1 if recorded else 1

    def continuation(self, run: Run) -> c.Continue | None:
        """The command that would begin the run's next part, if now is the time."""
        if self.planner is None or self.flying or not is_ready(run):
            return None
        return self.planner.continuation()

    def begin_again(self) -> None:
        self._forget_plans()
        self.replayed = -1

    def _forget_plans(self) -> None:
        self.close()
        self._steps, self._commands = {}, {}

    def block(self, why: c.Block, apply: Apply) -> None:
        self._blocked, self._has_crashed = True, why.code == "actor_crashed"
        self.close()
        apply(why)

    def committed(self) -> None:
        if self.planner:
            self.planner.committed()

    def stop_all(self) -> None:
        self.stopped += self.flying
        self.flying.clear()
        self.close()

    def close(self) -> None:
        planner, self.planner = self.planner, None
        if planner:
            self._orphans = _orphans_in(self.flying)
            planner.close()

    def _undo(self, run: Run, apply: Apply) -> None:
        """The program is replayed only to get its undos back, and gets nothing else done."""
        cut_off = [entry for entry in self.flying if not entry.startswith(UNDO)]
        self.stopped += cut_off
        self.flying = {e: step for e, step in self.flying.items() if e not in cut_off}
        self._steps, self._commands = {}, {}
        if run.children or run.held or self.flying:
            return
        if not run.undos:
            apply(c.Finish())
            return
        self._plan(run, apply)
        entry = next(reversed(run.undos))
        if self.planner and (undo := self.planner.undos.get(entry)):
            own = replace(undo, entry=UNDO + entry, mark="", mark_now=None, to_json=_nothing)
            self._steps = {own.entry: own}
        elif self.planner:
            why = f"the undo {run.entries[entry].name!r} is gone"
            self.block(c.Block("code_changed", why), apply)

    def _plan(self, run: Run, apply: Apply) -> list[Effect]:
        if self._blocked or self._orphans:
            return []
        try:
            if self.planner is None:
                self.planner = self._catalog.of(run.start).planner(run)
                self.planner.settle_on(self._host)
            self.planner.replayed = self.replayed
            effects = self.planner.plan(run)
            self.replayed = len(run.journal)
        except (Mismatch, ProgramNotFound) as error:
            code = "code_changed" if isinstance(error, Mismatch) else "program_missing"
            self.block(c.Block(code, well_formed(str(error))), apply)
            return []
        except Exception as error:  # a fault of Tarry's own, which must leave the run readable
            logger.exception("the program of run %r crashed", run.id)
            why = f"its planner crashed with {type(error).__name__}; see the server's log"
            self.block(c.Block("actor_crashed", why), apply)
            return []
        if run.blocked and self.planner.caught_up:
            apply(c.Unblock())
        return effects

    def _take(self, effect: Effect, apply: Apply) -> None:
        match effect:
            case Step(entry):
                (self.flying if entry in self.flying else self._steps)[entry] = effect
            case c.Abandon(entry):  # even under a hold, lest a pause that lost its race time out
                self._steps.pop(entry, None)
                self._commands.pop(entry, None)
                if step := self.flying.pop(entry, None):
                    self.stopped.append(entry)
                apply(c.Abandon(entry, step.name if step else None))
            case c.RecordStep() | c.RegisterUndo():  # even under a hold, since the work is done
                apply(effect)
            case c.Complete() | c.Fail():
                self._steps.clear()
                self._commands = {e: n for e, n in self._commands.items() if isinstance(n, c.Note)}
                self._commands[""] = effect
            case _:
                self._commands[effect.entry] = effect

    def _apply_notes(self, apply: Apply) -> None:
        for entry, command in list(self._commands.items()):
            if isinstance(command, c.Note) and command.ends_iteration:
                apply(self._commands.pop(entry))


def allowed(step: Step, safe_point: str | None) -> bool:
    """Whether a step may start under a hold with this safe point, or under none."""
    return safe_point is None or (safe_point == "iteration" and step.ends_iteration)


def _nothing(result: object) -> Stored:
    """Nobody reads an undo's result, so one that could not be stored is no failure."""
    return Stored(None)


def _orphans_in(flying: Mapping[str, Step]) -> set[str]:
    return {entry for entry, step in flying.items() if step.needs_planner}


def _unsettled(run: Run, entry: str) -> bool:
    return entry not in run.entries or run.entries[entry].state == OPEN
