"""Compares what clients were told, the log, and the ledger of effects."""

from collections import Counter, defaultdict
from dataclasses import dataclass

_EVENT_OF = {
    "runs.start": "run.started",
    "runs.pause": "run.paused",
    "runs.resume": "run.resumed",
    "pause.resume": "pause.resumed",
}
_FAIR_REFUSALS = {
    "runs.pause": {"not_pausable"},
    "pause.resume": {"already_resumed"},
}
_ENDINGS = {"run.completed": "completed", "run.rejected": "rejected"}


@dataclass
class History:
    told: list
    log: dict
    """Each run's records, by its id."""
    ledger: list
    finished_after_each_fault: list
    projections_match: bool
    chains_hold: bool


def problems(history, runs, faults):
    return [
        *_commands(history),
        *_pauses(history),
        *_steps(history),
        *_holds(history),
        *_endings(history),
        *_progress(history, runs, faults),
        *(["projections: rebuilt ones differ from live ones"] * (not history.projections_match)),
        *(["chains: the log does not verify"] * (not history.chains_hold)),
    ]


def _records(history, topic):
    return [
        (run, r) for run, records in history.log.items() for r in records if r.event.topic == topic
    ]


def _commands(history):
    applied = defaultdict(list)
    for records in history.log.values():
        for record in records:
            if record.command:
                applied[record.command.key, record.event.topic].append(record.event)
    for told in history.told:
        if told.method not in _EVENT_OF:
            continue
        events = applied[told.key, _EVENT_OF[told.method]]
        if told.reply and len(events) != 1:
            yield f"lost: {told.method} of {told.run} was acknowledged; applied: {len(events)}"
        elif told.error and events:
            yield f"refused: {told.method} of {told.run} was refused, and yet applied"
        elif told.error and told.error["code"] not in _FAIR_REFUSALS.get(told.method, ()):
            yield f"refused: {told.method} of {told.run} met {told.error}"


def _pauses(history):
    decisions = defaultdict(list)
    for _, record in _records(history, "pause.resumed"):
        decisions[record.event.token].append(record.event.decision)
    yield from (
        f"twice: {token} was decided as {d}" for token, d in decisions.items() if len(d) > 1
    )
    for told in history.told:
        heard = told.method == "pause.resume" and (told.reply or told.error).get("decision")
        if heard and heard not in decisions[told.params["token"]]:
            yield f"misled: a client of {told.run} heard {heard}, which the log does not say"


def _steps(history):
    ran = defaultdict(list)
    for line in history.ledger:
        ran[line["run"], line["step"]].append(line)
    for run, record in _records(history, "step.completed"):
        name, nonce = record.event.result
        if nonce not in [line["nonce"] for line in ran[run, name]]:
            yield f"invented: {name} of {run} is recorded with a result that no step gave"
        if any(line["at"] > record.at for line in ran[run, name]):
            yield f"again: {name} of {run} ran after it was recorded"
    approvals = Counter(
        run for run, r in _records(history, "pause.resumed") if _permits_payment(r.event)
    )
    for (run, name), lines in ran.items():
        if len({line["key"] for line in lines}) > 1:
            yield f"key: {name} of {run} ran under several idempotency keys"
        if name == "pay" and len(lines) > approvals[run]:
            yield f"unapproved: {run} paid {len(lines)} times on {approvals[run]} approvals"


def _permits_payment(event):
    """The approval itself, or a person's word that a payment which was cut off may run again."""
    return event.decision == "approve"


def _holds(history):
    starts, held_at = defaultdict(list), {}
    for line in history.ledger:
        starts[line["run"].partition("~")[0]].append(line["at"])
    for told in history.told:
        if told.method == "runs.pause" and told.reply:
            held_at[told.run] = told.told_at
        elif told.method == "runs.resume" and any(
            held_at[told.run] < at < told.sent_at for at in starts[told.run]
        ):
            yield f"held: a step of {told.run} started under its hold"


def _endings(history):
    ends = {run: r for topic in _ENDINGS for run, r in _records(history, topic)}
    yield from (f"unfinished: {run} did not end well" for run in history.log if run not in ends)
    for told in history.told:
        if told.method == "runs.get" and (end := ends.get(told.run)):
            logged = _ENDINGS[end.event.topic], getattr(end.event, "output", None)
            if (told.reply["status"], told.reply["output"]) != logged:
                yield f"misled: a client saw {told.run} end otherwise than the log says"


def _progress(history, runs, faults):
    finished, after = (
        sum(t.method == "runs.get" for t in history.told),
        history.finished_after_each_fault,
    )
    if finished < runs or len(after) < faults:
        yield f"progress: only {finished} runs and {len(after)} faults"
    if any(later <= earlier for earlier, later in zip([0, *after], after, strict=False)):
        yield "progress: no run finished between two faults"
