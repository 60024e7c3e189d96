"""The checks can fail: with a fault planted in the product, a story finds it.

Each fault is tried on the first seeds whose plots could show it, so a new kind of plot, which gives
every seed another story, needs no change here.
"""

import logging
from dataclasses import replace
from itertools import count, islice

import pytest

from tarry_bridge.operations.gateway import Gateway
from tarry_bridge.operations.handlers import batches, pauses, runs
from tarry_domain import commands as c
from tarry_domain.decide import _DECIDERS, answers, continuing, doubts, life
from tarry_programs.function.context import Context
from tarry_programs.schedule import program as scheduler
from tarry_programs.workflow.requests import Requests
from tarry_store.past import StoredPast
from tests.promise import findings, stage
from tests.promise.plots import Continue, Payments, Triage
from tests.promise.story import Story

_MOST_STORIES = 100


@pytest.fixture
def finds(monkeypatch, caplog):
    """Asserts that some story has all these findings, and has none once the fault is gone."""
    caplog.set_level(logging.CRITICAL, "tarry")

    async def finds(*kinds, where):
        stories = (story for story in map(Story, count()) if not story.has_office and where(story))
        for story in islice(stories, _MOST_STORIES):
            if set(kinds) <= dict((await story.tell()).findings).keys():
                break
        else:
            pytest.fail(f"no story found that {' and '.join(kinds)}")
        monkeypatch.undo()
        sound = await Story(story.seed).tell()
        assert not sound.findings, str(sound)

    return finds


def begins_with(kind, **terms):
    """Of a story whose program is of this kind, and whose first payments have these terms."""

    def fits(story):
        part = story.plot.parts[0]
        is_payments = story.plot.kind == kind and isinstance(part, Payments)
        return is_payments and all(getattr(part, name) == terms[name] for name in terms)

    return fits


def goes_on_after_an_undo(story, jams=False):
    """And soon gets there: one yes is enough."""
    parts = story.plot.parts
    fits = begins_with("function", undoable=True, jams=jams, fails=False, clerk=None)
    goes_on = fits(story) and len(parts) > 1 and not story.continues
    return goes_on and parts[0].gate.panel.quorum == 1


def begins_with_triage(story):
    return isinstance(story.plot.parts[0], Triage)


def has_triage_behind_approvers(story):
    first, last = story.plot.parts[0], story.plot.parts[-1]
    return isinstance(last, Triage) and isinstance(first, Payments) and first.gate.panel.approvers


# Undoing


async def test_an_undo_that_runs_twice(monkeypatch, finds):
    undo = Context.undo

    def twice(*args, **kwargs):
        undo(*args, **kwargs)
        undo(*args, **kwargs)

    monkeypatch.setattr(Context, "undo", twice)
    await finds("something was undone twice", where=goes_on_after_an_undo)


async def test_an_undo_that_is_forgotten(monkeypatch, finds):
    monkeypatch.setattr(Context, "undo", lambda *args, **kwargs: None)
    await finds("an undo did not run", where=goes_on_after_an_undo)


async def test_an_undo_of_a_block_that_never_ran(monkeypatch, finds):
    pause = Requests.pause

    def with_the_undo_ahead(self, node, *args):
        pause(self, node, *args)
        self.undo("ahead", f"give_back_{node.vertex.block.id}", None)

    monkeypatch.setattr(Requests, "pause", with_the_undo_ahead)
    where = begins_with("workflow", undoable=True)
    await finds("an undo ran that was not registered", where=where)


# Force


async def test_force_that_anyone_may_use(monkeypatch, finds):
    def as_nobody(run, command, facts):
        return life.cancel(run, command, replace(facts, by=None))

    monkeypatch.setitem(_DECIDERS, c.Cancel, as_nobody)
    await finds("took an answer though only an admin may force", where=goes_on_after_an_undo)


@pytest.fixture
def feeble_force(monkeypatch):
    def cancel(run, command, facts):
        life.cancel(run, command, facts)  # for its refusals
        return life.cancel(run, replace(command, force=False), facts)

    monkeypatch.setitem(_DECIDERS, c.Cancel, cancel)


async def test_force_that_lets_undos_run(feeble_force, finds):
    await finds("an undo ran in spite of force", where=goes_on_after_an_undo)


async def test_force_that_waits_for_an_undo(feeble_force, finds):
    await finds("the run is not cancelled", where=lambda it: goes_on_after_an_undo(it, jams=True))


# A failed step's result


async def test_a_failure_that_is_put_to_the_requester(monkeypatch, finds):
    monkeypatch.setattr(doubts, "_people_of", lambda gate: doubts.People([], 1, False))
    await finds("a failed step is put to the wrong people", where=has_triage_behind_approvers)


async def test_a_failure_that_anyone_may_settle(monkeypatch, finds):
    check = answers.check_decides

    def unless_it_failed(pause, by, override):
        return pause.is_about_failure or check(pause, by, override)

    monkeypatch.setattr(answers, "check_decides", unless_it_failed)
    kind = "took an answer though a failed step is not theirs to decide"
    await finds(kind, where=begins_with_triage)


async def test_a_result_that_the_requester_may_give_under_strict(monkeypatch, finds):
    monkeypatch.setattr(answers, "check_trusted", lambda by, policy, act: None)
    await finds(
        "took an answer though under strict a requester gives no result",
        "an action ran without a yes for that very input",
        where=lambda story: story.oracle.strict and begins_with_triage(story),
    )


# Retrying all that failed


def retry_also(monkeypatch, is_meant):
    """Only a retry is changed: the answer of `pause.resume_many` has a payload, if only None."""
    answer_each = batches._answer_each

    async def with_more(call, answer, subjects):
        if "payload" not in answer:
            listed = await call.send("pause.list", {"states": ["paused"]}, call.caller)
            more = {it["token"]: it["token"] for it in listed["snapshots"] if is_meant(it)}
            subjects = more | subjects
        return await answer_each(call, answer, subjects)

    monkeypatch.setattr(batches, "_answer_each", with_more)


async def test_a_retry_that_approves_approvals(monkeypatch, finds):
    retry_also(monkeypatch, lambda pause: pause["reason"] == "approval_required")
    await finds(
        "took an answer though a retry leaves out any other pause",
        "an action ran without a yes for that very input",
        where=lambda story: (
            begins_with_triage(story) and story.plot.parts[0].gate.panel.quorum == 1
        ),
    )


async def test_a_retry_of_an_at_most_once_step(monkeypatch, finds):
    retry_also(monkeypatch, lambda pause: pause["kind"] == "step")
    await finds(
        "took an answer though a retry leaves out an at-most-once step",
        where=begins_with("function", fails=True, once=True),
    )


# Continuing


def continues_between_two_pauses(story):
    """And soon gets there: one yes is enough for the first."""
    first, *rest = story.plot.parts
    fits = begins_with("function", fails=False, clerk=None)(story) and first.gate.panel.quorum == 1
    has_more = fits and (len(first.items) > 1 or any(not isinstance(it, Continue) for it in rest))
    return has_more and (first.continues or any(isinstance(it, Continue) for it in rest[:1]))


@pytest.mark.parametrize(
    "kind",
    ["took an answer though its key has been decided", "refused a proper answer (decision: a yes)"],
    ids=["a pause's key", "a request that is sent again after a crash"],
)
async def test_an_earlier_part_that_is_forgotten(monkeypatch, finds, kind):
    monkeypatch.setattr(StoredPast, "parts_with", lambda *args: iter(()))
    await finds(kind, where=continues_between_two_pauses)


@pytest.mark.parametrize(
    "step, terms",
    [
        ("a failed step", {"fails": True}),
        ("a step that was cut off", {"fails": False, "once": True}),
    ],
    ids=["failed", "cut off"],
)
async def test_approvers_who_are_forgotten_at_a_continuation(monkeypatch, finds, step, terms):
    monkeypatch.setattr(continuing, "lasting_people", lambda run: None)
    fits = begins_with("function", continues="before", pays_in_child=False, **terms)
    await finds(
        f"{step} is put to the wrong people",
        where=lambda story: fits(story) and story.plot.parts[0].gate.panel.approvers,
    )


async def test_an_early_answer_that_is_lost_at_a_continuation(monkeypatch, finds):
    def go_on(*args):
        return [replace(event, kept=()) for event in continuing.go_on(*args)]

    monkeypatch.setitem(_DECIDERS, c.Continue, go_on)
    await finds(
        "a proper yes did not lead to its action",
        where=lambda story: continues_between_two_pauses(story) and story.plot.parts[0].waits,
    )


@pytest.fixture
def one_part_only(monkeypatch):
    async def go_on_in_the_same_part(ctx, input):
        pass

    monkeypatch.setattr(Context, "continue_as", go_on_in_the_same_part)


async def test_an_undo_that_outlives_its_part(one_part_only, monkeypatch, finds):
    # A story stops at its first finding, which would be this other one.
    monkeypatch.setattr(findings, "in_the_part", lambda oracle, run: ())
    fits = begins_with("function", undoable=True, jams=False, fails=False, continues="after")
    await finds("an undo ran that a continuation had dropped", where=fits)


async def test_a_function_that_does_not_continue(one_part_only, finds):
    await finds("the run is in the wrong part", where=lambda story: story.continues)


# Schedules and encryption


async def test_a_firing_that_starts_another_run_after_a_crash(monkeypatch, finds):
    id_beside, tries = scheduler.id_beside, count()
    monkeypatch.setattr(scheduler, "id_beside", lambda *args: f"{id_beside(*args)}-{next(tries)}")
    await finds("a firing started several runs", where=lambda story: story.is_scheduled)


async def test_a_firing_that_is_lost(monkeypatch, finds):
    monkeypatch.setattr(scheduler.Schedule, "due", lambda *args: None)
    await finds("a firing started no run", where=lambda story: story.is_scheduled)


async def test_a_store_that_ignores_its_key(monkeypatch, finds):
    open_database = stage.open_database
    monkeypatch.setattr(stage, "open_database", lambda address, key: open_database(address))
    await finds("an encrypted store has a value in the clear", where=lambda it: it.is_encrypted)


# Waiting


def plant_in_answer(monkeypatch, **changes):
    dispatch = Gateway._dispatch

    def changed(self, operation, call):
        is_answer = operation.method == "runs.answer"
        return dispatch(self, replace(operation, **changes) if is_answer else operation, call)

    monkeypatch.setattr(Gateway, "_dispatch", changed)


async def test_a_waiting_answer_with_no_key_that_is_taken(monkeypatch, finds):
    plant_in_answer(monkeypatch, unkeyed=None)
    await finds("took a waiting answer that had no key", where=begins_with("function"))


async def test_a_repeat_that_is_refused_for_its_other_wait(monkeypatch, finds):
    monkeypatch.setattr(pauses, "before_waiting", lambda call, wait: None)
    await finds("refused a proper answer (decision: a yes)", where=begins_with("function"))


async def test_a_wait_that_shows_the_run_as_it_was(monkeypatch, finds):
    async def too_soon(call, params):
        before = await runs.after_waiting(call, params.wait)
        return {**await pauses.answer(call, params), "run": before}

    plant_in_answer(monkeypatch, handler=too_soon)
    await finds("a wait showed the run as it was before the answer", where=begins_with("function"))
