import asyncio
import copy
from dataclasses import replace

import pytest

from tests.chaos.checker import problems
from tests.chaos.cluster import FAULTS
from tests.chaos.trial import trial

RUNS = 120


def told(history, method):
    return next(told for told in history.told if told.method == method and told.reply)


def record(history, topic):
    return next(
        (run, r) for run, records in history.log.items() for r in records if r.event.topic == topic
    )


def lose_an_answer(history):
    key = told(history, "pause.resume").key
    history.log = {
        run: [r for r in rs if not r.command or r.command.key != key]
        for run, rs in history.log.items()
    }


def decide_twice(history):
    run, decided = record(history, "pause.resumed")
    history.log[run].append(replace(decided, command=None))


def run_a_recorded_step_again(history):
    _, completed = record(history, "step.completed")
    line = next(line for line in history.ledger if line["nonce"] == completed.event.result[1])
    history.ledger.append({**line, "at": completed.at + 1})


def pay_twice(history):
    history.ledger += [next(line for line in history.ledger if line["step"] == "pay")] * 5


def step_under_a_hold(history):
    hold = told(history, "runs.pause")
    history.ledger.append(
        {"run": hold.run, "step": "x", "key": "", "at": hold.told_at + 1e-6, "nonce": ""}
    )


def never_end(history):
    run, ending = record(history, "run.completed")
    history.log[run].remove(ending)


PLANTED = {
    lose_an_answer: "lost",
    decide_twice: "twice",
    run_a_recorded_step_again: "again",
    pay_twice: "unapproved",
    step_under_a_hold: "held",
    never_end: "unfinished",
    lambda history: history.told.clear(): "progress",
    lambda history: history.finished_after_each_fault.append(0): "progress",
    lambda history: setattr(history, "projections_match", False): "projections",
}


@pytest.mark.timeout(500)
def test_nothing_is_lost_under_each_fault_and_the_checker_would_have_noticed(tmp_path):
    history, figures = asyncio.run(
        trial(tmp_path, seed=1, runs=RUNS, faults=len(FAULTS), callers=8, TARRY_LEASE=3)
    )
    assert problems(history, RUNS, len(FAULTS)) == []
    assert (figures["faults"], figures["tracebacks"]) == (dict.fromkeys(FAULTS, 1), 0)

    for plant, kind in PLANTED.items():
        plant(spoiled := copy.deepcopy(history))
        assert kind in [problem.split(":")[0] for problem in problems(spoiled, RUNS, len(FAULTS))]
