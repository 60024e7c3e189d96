"""Compares what clients were told, the log, and the ledger of effects.

Each problem begins with the name of its check, and `planted.py` has a fault for each.
"""

import re
from collections import Counter, defaultdict
from datetime import datetime
from itertools import pairwise

from tarry_domain.names import SCHEDULE
from tests.chaos.clients import ADOPTED, PROGRAMS, SECRET, entitled

_EVENTS_OF = {
    "runs.start": ["run.started"],
    "runs.pause": ["run.paused"],
    "runs.resume": ["run.resumed"],
    "pause.resume": ["pause.resumed", "pause.voted"],
}
_FAIR_REFUSALS = {
    "runs.pause": {"not_pausable"},
    "pause.resume": {"already_resumed", "pause_expired"},
}
_ENDINGS = {"run.completed": "completed", "run.rejected": "rejected"}
_RESULT = re.compile("did-[0-9a-f]{32}")
_DOUBT = "constraints_conflict"
_TICK_SECONDS = 2


def problems(history, runs, faults):
    ran = defaultdict(list)
    for line in history.ledger:
        ran[line["run"], line["step"]].append(line)
    return [
        *_commands(history),
        *_pauses(history),
        *_steps(history, ran),
        *_payments(history, ran),
        *_undos(history, ran),
        *_holds(history),
        *_endings(history, ran),
        *_firings(history),
        *_keeping(history),
        *_progress(history, runs, faults),
    ]


def _root(run):
    return run.partition("~")[0]


def _commands(history):
    applied = Counter(
        (r.command.key, r.event.topic) for its in history.log.values() for r in its if r.command
    )
    for told in history.told:
        if told.method not in _EVENTS_OF:
            continue
        what = f"{told.method} of {told.run} by {told.user}"
        times = max(applied[told.key, topic] for topic in _EVENTS_OF[told.method])
        may = told.method != "pause.resume" or told.user in entitled(history.program(told.run))[0]
        if not may and (told.reply or times):
            yield f"intruder: {what} was accepted"
        elif times > 1:
            yield f"repeated: {what} was applied {times} times"
        elif told.reply and not times:
            yield f"lost: {what} was acknowledged, and is not in the log"
        elif told.reply or (told.error["code"] == "run_archived" and told.run in history.archived):
            continue  # a repeat that comes after the archiver cannot be told of the first try
        elif times:
            yield f"refused: {what} was refused, and yet applied"
        elif may and told.error["code"] not in _FAIR_REFUSALS.get(told.method, ()):
            yield f"refused: {what} met {told.error}"


def _pauses(history):
    decisions = defaultdict(list)
    for _, record in history.records("pause.resumed"):
        decisions[record.event.token].append(record.event.decision)
    yield from (
        f"twice: {token} was decided as {d}" for token, d in decisions.items() if len(d) > 1
    )
    for told in history.told:
        heard = told.method == "pause.resume" and (told.reply or told.error).get("decision")
        if heard and heard not in decisions[told.params["token"]]:
            yield f"misled: a client of {told.run} heard {heard}, which the log does not say"


def _steps(history, ran):
    recorded = {
        result: run
        for run, record in history.records("step.completed")
        for result in _RESULT.findall(repr(record.event))
    }
    for result in recorded.keys() - {line["result"] for line in history.ledger}:
        yield f"invented: {recorded[result]} has recorded a result that no step gave"
    for (run, name), lines in ran.items():
        if any(line["result"] in recorded for line in lines[:-1]):
            yield f"again: {name} of {run} ran after it was recorded"
        if len({line["key"] for line in lines}) > 1:
            yield f"key: {name} of {run} ran under several idempotency keys"


def _payments(history, ran):
    """A payment needs a yes in the log, which enough of the right people had sent by then."""
    approved = {
        run: record.event.token
        for run, record in history.records("pause.resumed")
        if record.event.decision == "approve" and record.event.reason != _DOUBT
    }
    yeses = defaultdict(list)
    for told in history.told:
        if told.params.get("decision") == "approve":
            yeses[told.params["token"]].append(told)
    for (run, name), lines in ran.items():
        if name != "pay":
            continue
        users, needed = entitled(program := history.program(run))
        sent = {told.user for told in yeses[approved.get(run)] if told.sent_at < lines[0]["at"]}
        if run not in approved:
            yield f"unapproved: {run} paid with no approval"
        elif len(sent.intersection(users)) < needed:
            yield f"early: {run} paid on the word of {sorted(sent)}"
        if len(lines) > 1 and program not in ADOPTED:  # whose steps may repeat, under their key
            yield f"paid twice: {run} paid {len(lines)} times"


def _undos(history, ran):
    for run, ending in history.records(*_ENDINGS):
        if history.program(run) != "booking":
            continue
        order = ["reserve flight", "reserve hotel", "release hotel", "release flight"]
        lines = [ran.get((run, name)) for name in order]
        if ending.event.topic == "run.completed":
            if any(lines[2:]):
                yield f"undone: {run} completed, and yet released what it had reserved"
        elif not all(lines) or any(a[-1]["at"] > b[0]["at"] for a, b in pairwise(lines)):
            yield f"not undone: {run} did not release all that it had reserved, latest first"


def _holds(history):
    starts, held_at = defaultdict(list), {}
    for line in history.ledger:
        starts[_root(line["run"])].append(line["at"])
    for told in history.told:
        if told.method == "runs.pause" and told.reply:
            held_at[told.run] = told.told_at
        elif told.method == "runs.resume" and any(
            held_at[told.run] < at < told.sent_at for at in starts[told.run]
        ):
            yield f"held: a step of {told.run} started under its hold"


def _endings(history, ran):
    ends = dict(history.records(*_ENDINGS))
    paid = {_root(run) for run, name in ran if name == "pay"}
    refused = {
        _root(run)
        for run, record in history.records("pause.resumed")
        if record.event.decision in ("reject", "timeout")
    }
    for run in history.log.keys() - ends.keys():
        if history.program(run) != SCHEDULE:
            yield f"unfinished: {run} did not end well"
    for told in history.told:
        if told.method == "runs.get" and (end := ends.get(told.run)):
            logged = _ENDINGS[end.event.topic], getattr(end.event, "output", None)
            seen = told.reply["status"], told.reply.get("output")
            if seen not in (logged, ("archived", None)):
                yield f"misled: a client saw {told.run} end otherwise than the log says"
            is_paid = told.run in paid and logged[0] == "completed"
            if not (is_paid or told.run in refused):  # an adopted agent hears a no, and completes
                yield f"unpaid: {told.run} is {logged[0]}, with neither a payment nor a no"


def _firings(history):
    ticks = [its[0].event for run, its in history.log.items() if history.program(run) == "tick"]
    times = sorted(datetime.fromisoformat(start.metadata["scheduled_for"]) for start in ticks)
    for earlier, later in pairwise(times):
        if earlier == later:
            yield f"fired twice: the schedule started two runs for {later}"
        elif (later - earlier).total_seconds() != _TICK_SECONDS:
            yield f"not fired: the schedule started nothing between {earlier} and {later}"


def _keeping(history):
    if not history.projections_match:
        yield "projections: rebuilt ones differ from live ones"
    if not history.chains_hold:
        yield "chains: the log does not verify"
    if not history.archives_hold:
        yield "archives: a run that left the store is not whole in its file"
    # What the first release stored may have been archived before `tarry rekey` came to it.
    if SECRET.encode() in history.in_store or f"{SECRET}, of run-".encode() in history.in_archives:
        yield "plain: a user's value is stored unencrypted"


def _progress(history, runs, faults):
    finished, after = (
        sum(t.method == "runs.get" for t in history.told),
        history.finished_after_each_fault,
    )
    if finished < runs or len(after) < faults:
        yield f"progress: only {finished} runs and {len(after)} faults"
    if any(later <= earlier for earlier, later in pairwise([0, *after])):
        yield "progress: no run finished between two faults"
    completed = {history.program(run) for run, _ in history.records("run.completed")}
    if missing := {*PROGRAMS, "tick"} - completed:
        yield f"unreached: no run of {sorted(missing)} completed"
    if not history.archived:
        yield "unreached: no run was archived"
