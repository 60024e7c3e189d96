"""Writing a run's events to a log, damaging them, and asking what `verify` finds."""

from tarry_domain import events as e
from tarry_projections.audit.verify import verify
from tarry_store.log import chain
from tests.domain.desk import ANA

ONE = "WHERE originator_id = 'a' AND originator_version = ?"


def history(length=5, stream="a", at=1.5):
    events = [e.RunStarted(f"run {stream}", "p", "1", "function", ANA.triple, "seed")]
    events += [e.StepCompleted(str(n), "pay") for n in range(2, length + 1)]
    return [e.Record(stream, n, at, event) for n, event in enumerate(events, 1)]


def written(log, *arguments, **keywords):
    records = history(*arguments, **keywords)
    log.database.append(list(chain(records, "")))
    return records


def put(log, version, state):
    log.database.execute(f"UPDATE tarry_events SET state = ? {ONE}", [state, version])


def edit(log, version, old=b'"at":1.5', new=b'"at":2.5'):
    put(log, version, log.rows("a", version - 1, 1)[0].state.replace(old, new))


def remove(log, *versions):
    for version in versions:
        log.database.execute(f"DELETE FROM tarry_events {ONE}", [version])


def move(log, *moves):
    for old, new in moves:
        log.database.execute(f"UPDATE tarry_events SET originator_version = ? {ONE}", [new, old])


def found(log, digest=None):
    return [(finding.problem, finding.version) for finding in verify(log, digest).findings]


def messages(log, digest=None):
    return [finding.message for finding in verify(log, digest).findings]
