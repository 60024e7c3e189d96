"""`decide`: the events that a command causes, or the error that refuses it. It changes nothing."""

from collections.abc import Callable
from typing import Any

from tarry_domain import commands as c
from tarry_domain.access import visible, visible_pause
from tarry_domain.decide import (
    answers,
    clock,
    continuing,
    doubts,
    family,
    holds,
    life,
    pauses,
    work,
)
from tarry_domain.events import Event
from tarry_domain.run import Run

_DECIDERS: dict[type[c.Command], Callable[[Run, Any, c.Facts], list[Event]]] = {
    c.Hold: holds.hold,
    c.Release: holds.release,
    c.Cancel: life.cancel,
    c.Answer: answers.answer,
    c.Signal: life.signal,
    c.Annotate: life.annotate,
    c.RequestPause: pauses.request,
    c.BeginStep: work.begin_step,
    c.WithdrawStep: work.withdraw_step,
    c.RecordStep: work.record_step,
    c.Sleep: work.sleep,
    c.StartChild: family.start_child,
    c.Note: work.note,
    c.RegisterUndo: life.register_undo,
    c.Finish: life.finish,
    c.Abandon: work.abandon,
    c.Complete: life.complete,
    c.Continue: continuing.go_on,
    c.Fail: life.fail,
    c.Tick: clock.tick,
    c.TakeAnswer: answers.take,
    c.RestrictDoubts: doubts.restrict,
    c.AskAboutFailure: doubts.ask_about_failure,
    c.Park: life.park,
    c.Wake: life.wake,
    c.Block: life.block,
    c.Unblock: life.unblock,
    c.Recover: holds.recover,
    c.HandOver: life.hand_over,
    c.Direct: family.direct,
    c.Report: family.report,
    c.Delivered: family.delivered,
}


def decide(run: Run | None, command: c.Command, facts: c.Facts) -> list[Event]:
    if isinstance(command, c.Start):
        return life.start(run, command, facts)
    if isinstance(command, c.Answer) and command.token is not None:
        visible_pause(run, command.token, facts.by)
    # These act for someone who was let in earlier.
    caller = None if isinstance(command, c.TakeAnswer | c.Tick) else facts.by
    return _DECIDERS[type(command)](visible(run, caller), command, facts)
