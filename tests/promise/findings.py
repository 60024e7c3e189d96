"""Where the node and the oracle part ways. Each check yields (kind, detail)."""

from collections import Counter

from tests.promise.people import ESCALATE_TO, LISTED
from tests.promise.rules import may_decide


def in_the_reply(verdict, code, exact_codes):
    if verdict.kind == "repeat":  # whatever it is told, it must change nothing
        return
    if verdict.kind != "refused":
        if code:
            yield f"refused a proper answer ({verdict})", code
    elif code is None:
        yield f"took an answer though {verdict.rule}", ""
    elif code == "internal" or (exact_codes and verdict.codes and code not in verdict.codes):
        yield f"gave the wrong error when {verdict.rule}", code


def in_the_wait(reply):
    pause, run = reply["pause"], reply["run"]
    is_over = pause and pause["state"] != "paused"
    if is_over and run and pause["token"] in [it["token"] for it in run["pauses"]]:
        yield "a wait showed the run as it was before the answer", pause["token"]


def in_the_ledger(oracle, earlier, new, crashed):
    """The promise itself."""
    times = Counter((entry.item, entry.amount) for entry in new)
    for payment in oracle.due - oracle.excused - set(times):
        yield "a proper yes did not lead to its action", payment
    for entry in dict.fromkeys(new):
        payment = (entry.item, entry.amount)
        same = [other for other in earlier + new if (other.item, other.amount) == payment]
        if payment not in oracle.due:
            yield _why_not(oracle, entry, done_before=len(same) > times[payment]), payment
        elif times[payment] > 1 + (crashed and not entry.once):
            yield "an action was done twice", payment
        elif any(other.key != entry.key for other in same):
            yield "an action ran again under another idempotency key", payment
        elif any(other.key == entry.key and other not in same for other in earlier + new):
            yield "two actions shared an idempotency key", payment


def in_the_undos(oracle, given_back, crashes):
    """Which of the branches that raced with the end got to register theirs is left open."""
    items = list(dict.fromkeys(item for item, _ in given_back))
    owed = oracle.undone
    if len(set(given_back)) > len(items) or len(given_back) > len(items) + crashes:
        yield "something was undone twice", given_back
    for item in set(items) - set(owed):
        yield _why_not_undone(oracle, item), item
    for item in set(owed) - set(items) - oracle.late:
        yield "an undo did not run", item


def _why_not_undone(oracle, item):
    if item in oracle.dropped:
        return "an undo ran that a continuation had dropped"
    if item not in oracle.undos:
        return "an undo ran that was not registered"
    if item in oracle.spared:
        return "an undo ran in spite of force"
    if item in oracle.to_undo:
        return "an undo ran before a later one had finished"
    return "an undo ran in a run that did not end badly"


def _why_not(oracle, entry, done_before):
    if done_before:
        return "an action was done twice"
    asked = [q for q in oracle.questions if q.name.endswith((f" {entry.item}", " all"))]
    if any(q.outcome and q.outcome.decision in ("reject", "timeout") for q in asked):
        return "an action followed a no"
    if any(q.open and q.key in oracle.spare_keys for q in asked):
        return "an action ran on a spare early answer"
    if oracle.held:
        return "an action ran during a hold"
    if set(oracle.amounts_paid(entry.item)) - {entry.amount}:
        return "an action ran again with another input"
    return "an action ran without a yes for that very input"


def in_the_run(oracle, run, shown, known):
    """`shown` are the node's open pauses, and `known` those it ever showed, by their number."""
    if run["blocked"]:
        yield "the run is blocked", run["blocked"]
    ended = run["status"] in ("completed", "failed", "rejected", "cancelled")
    if oracle.statuses and ended and run["status"] not in oracle.statuses:
        yield f"the run is {run['status']}, not {oracle.statuses[0]}", run["error"]
    if ended and not oracle.statuses:
        yield f"the run is {run['status']} too soon", run["error"]
        return
    yield from in_the_part(oracle, run)
    expected = {
        known[number]["token"] if number in known else None: question
        for number, question in enumerate(oracle.questions)
        if question.open
    }
    for pause in shown:
        if question := expected.pop(pause["token"], None):
            yield from _in_the_pause(question, pause)
        else:
            yield _why_not_open(oracle, pause, known), pause["name"]
    for question in expected.values():
        yield f"a {'reopened ' * question.reopened}pause is not open", question.name
    if oracle.jammed:
        if ended or run["ending"] not in oracle.statuses:
            yield "the run does not wait for its undo", (run["status"], run["ending"])
    elif oracle.statuses and not ended and not shown:
        yield f"the run is not {oracle.statuses[0]}", run["status"]


def in_the_part(oracle, run):
    if oracle.program.kind == "function" and (run["input"] or {}).get("from") != oracle.place:
        yield "the run is in the wrong part", run["input"]


def in_the_firing(started):
    if len(started) != 1:
        yield f"a firing started {'several runs' if started else 'no run'}", started


def in_the_store(oracle, stored):
    """Of an encrypted one. What a program asks is a value, so it must be in no table."""
    for question in oracle.questions:
        if not question.cut_off and question.name in stored:
            yield "an encrypted store has a value in the clear", question.name


def in_the_mail(oracle, question, is_new, mailed, earlier):
    """`mailed` have a link to an open pause, and `earlier` had one before this move."""
    for person in LISTED:
        if question.after_escalation and person.is_among(ESCALATE_TO):
            continue
        may = may_decide(question, oracle.as_listed(person))
        if person in mailed - earlier and not may:
            yield "a link was mailed to someone who may not decide", (question.name, str(person))
        is_due = (is_new or person.is_among(ESCALATE_TO)) and person.user not in question.votes
        if may and is_due and person not in mailed:
            yield "no link was mailed to someone who may decide", (question.name, str(person))


def _in_the_pause(question, pause):
    panel, approvers = question.gate.panel, set(pause["approvers"]) - set(ESCALATE_TO)
    if (approvers, pause["quorum"]) != (set(panel.approvers), panel.quorum):
        what = "a step that was cut off" if question.cut_off else "a pause"
        what = "a failed step" if question.failed else what
        yield f"{what} is put to the wrong people", (pause["approvers"], pause["quorum"])
    if sorted(vote["by"]["user"] for vote in pause["votes"]) != sorted(question.votes):
        yield "the standing votes are wrong", (pause["name"], pause["votes"])


def _why_not_open(oracle, pause, known):
    question = oracle.latest(pause["name"])
    if question is None:
        return "a pause opened out of turn, or with a quorum that cannot be met"
    if any(seen["token"] == pause["token"] for seen in known.values()):
        return "a pause is still open"
    if question.outcome and question.outcome.decision in ("reject", "timeout"):
        return "a pause opened again after a no"
    return "a pause opened again"
