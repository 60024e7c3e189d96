"""For each check, a fault that is planted in a sound history, and that the check must name."""

from dataclasses import replace

from tests.chaos.clients import SECRET, STRANGER

PLANTED = []


def found_as(check):
    return lambda plant: PLANTED.append((check, plant))


def told(history, method, program=None):
    return next(
        it
        for it in history.told
        if it.method == method and it.reply and program in (None, history.program(it.run))
    )


def record(history, topic, program=None):
    return next(it for it in history.records(topic) if program in (None, history.program(it[0])))


def line(history, step, program=None):
    return next(
        it
        for it in history.ledger
        if it["step"] == step and program in (None, history.program(it["run"]))
    )


def ticks(history):
    runs = [run for run in history.log if history.program(run) == "tick"]
    return sorted(runs, key=lambda run: history.log[run][0].event.metadata["scheduled_for"])


def without(history, is_lost):
    history.log = {run: [r for r in its if not is_lost(r)] for run, its in history.log.items()}


@found_as("lost")
def _an_answer_is_lost_as_in_a_failover(history):
    key = told(history, "pause.resume").key
    without(history, lambda it: it.command and it.command.key == key)


@found_as("repeated")
def _a_hold_is_applied_twice(history):
    run, held = record(history, "run.paused", "approval")
    history.log[run].append(held)


@found_as("refused")
def _a_refused_answer_counts(history):
    answer = told(history, "pause.resume")
    answer.reply, answer.error = None, {"code": "already_resumed"}


@found_as("intruder")
def _a_stranger_votes(history):
    told(history, "pause.resume", "quorum").user = STRANGER


@found_as("twice")
def _a_pause_is_decided_twice(history):
    run, decided = record(history, "pause.resumed")
    history.log[run].append(replace(decided, command=None))


@found_as("misled")
def _a_client_hears_another_decision(history):
    told(history, "pause.resume").reply["decision"] = "another"


@found_as("invented")
def _a_result_comes_from_nowhere(history):
    history.ledger = [it for it in history.ledger if it["step"] != "price"]


@found_as("again")
def _a_recorded_step_runs_again(history):
    run, _ = record(history, "run.completed", "workflow")
    price = next(it for it in history.ledger if it["run"] == run)
    history.ledger.append({**price, "result": "another"})


@found_as("key")
def _an_adopted_agent_pays_under_a_second_key(history):
    history.ledger.insert(0, {**line(history, "pay", "langgraph"), "key": "other", "result": ""})


@found_as("unapproved")
def _an_agent_pays_with_no_approval(history):
    without(history, lambda it: it.event.topic == "pause.resumed")


@found_as("early")
def _a_quorum_is_met_by_one(history):
    for it in history.told:
        if it.method == "pause.resume" and history.program(it.run) == "quorum":
            it.user = "ann"


@found_as("paid twice")
def _a_payment_is_repeated(history):
    history.ledger.insert(0, {**line(history, "pay", "agent"), "result": ""})


@found_as("unpaid")
def _a_run_completes_without_its_payment(history):
    history.ledger = [it for it in history.ledger if it["step"] != "pay"]


@found_as("undone")
def _a_paid_booking_is_released(history):
    run, _ = record(history, "run.completed", "booking")
    history.ledger.append({**line(history, "release hotel"), "run": run})


@found_as("not undone")
def _a_seat_is_never_released(history):
    history.ledger = [it for it in history.ledger if it["step"] != "release flight"]


@found_as("not undone")
def _undos_run_in_the_wrong_order(history):
    line(history, "release flight")["at"] = 0


@found_as("held")
def _a_step_starts_under_a_hold(history):
    hold = told(history, "runs.pause")
    history.ledger.append(
        {"run": hold.run, "step": "x", "key": "", "at": hold.told_at + 1e-6, "result": ""}
    )


@found_as("unfinished")
def _a_run_never_ends(history):
    run, ending = record(history, "run.completed")
    history.log[run].remove(ending)


@found_as("fired twice")
def _a_firing_is_repeated_as_by_a_wrong_clock(history):
    history.log["another"] = history.log[ticks(history)[0]]


@found_as("not fired")
def _a_firing_is_missed(history):
    del history.log[ticks(history)[1]]


@found_as("plain")
def _a_value_is_stored_unencrypted(history):
    history.in_store += SECRET.encode()


@found_as("plain")
def _a_value_is_archived_unencrypted(history):
    history.in_archives += told(history, "runs.start", "booking").params["input"].encode()


@found_as("progress")
def _nothing_finishes_after_a_fault(history):
    history.finished_after_each_fault.append(0)


@found_as("unreached")
def _nothing_is_archived(history):
    history.archived.clear()


for _check, _fact in (
    ("projections", "projections_match"),
    ("chains", "chains_hold"),
    ("archives", "archives_hold"),
):
    found_as(_check)(lambda history, fact=_fact: setattr(history, fact, False))
