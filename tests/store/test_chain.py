"""The hash chain: as it is written, as it is read, and as `verify` judges it."""

from contextlib import closing
from hashlib import sha256

import pytest

from tarry_domain import events as e
from tarry_domain.errors import CorruptRecord, InvalidRequest, UnsupportedFormat
from tarry_domain.evolve import replay
from tarry_projections.audit.verify import Finding, verify
from tarry_store import codec
from tarry_store.address import open_database
from tarry_store.log import SNAPSHOT_EVERY, EventLog, chain
from tarry_store.outlines import fingerprint
from tests.domain.desk import ANA, refused
from tests.store.histories import edit, found, history, messages, move, put, remove, written

LONG = SNAPSHOT_EVERY + 5


@pytest.fixture
def log():
    with closing(open_database("memory:")) as database:
        yield EventLog(database)


def changed(version):
    return refused(CorruptRecord, "does not match its hash", version=version)


def test_a_whole_envelope_is_stored_as_documented_and_comes_back():
    command, then = e.CommandId("k", "f"), e.Standing("paused", True, None)
    record = e.Record("a", 2, 1.5, e.StepFailed("1", "pay", None, "m"), ANA.triple, command, then)
    row = codec.encode(record, "before")
    head = (
        b'{"format_version":1,"at":1.5,"by":{"tenant":"acme","user":"ana","session":"web"},'
        b'"command":{"key":"k","request":"f"},'
        b'"then":{"status":"paused","at_rest":true,"wake_at":null},'
        b'"data":{"entry":"1","name":"pay","error":null,"mark":"m"}'
    )
    digest = sha256(b"before\na\n2\nstep.failed\n" + head).hexdigest()
    assert row == ("a", 2, "step.failed", head + b',"hash":"%s"}' % digest.encode())
    assert record.hash == codec.stored_hash(row) == digest
    assert codec.decode(row, "before") == codec.decode(row) == record
    assert codec.may_change_standing(row)


def test_what_is_at_its_default_is_left_out():
    row = codec.encode(e.Record("a", 2, 1.5, e.RunCompleted()), "")
    assert row.state.startswith(b'{"format_version":1,"at":1.5,"data":{},"hash":')
    assert not codec.may_change_standing(row)


def test_a_hash_binds_an_event_to_its_run_place_topic_and_predecessor():
    row = codec.encode(e.Record("a", 2, 1.5, e.RunBegan()), "before")
    for other in ({"stream": "b"}, {"version": 3}, {"topic": "run.woke"}):
        with changed(other.get("version", 2)):
            codec.decode(row._replace(**other), "before")
    with changed(2):
        codec.decode(row, "another")


@pytest.mark.parametrize(("text", "value"), [(b"2", 2), (b"true", True), (b"1.0", 1.0)])
def test_another_format_is_not_guessed_at(log, text, value):
    written(log)
    edit(log, 2, b'"format_version":1', b'"format_version":' + text)
    with refused(UnsupportedFormat, "this release reads 1", version=2, format_version=value):
        log.read("a")


@pytest.mark.parametrize(
    ("state", "why"),
    [
        (b"rubbish", "JSONDecodeError"),
        (7, "AttributeError"),
        (b'{"format_version":1}', "KeyError"),
        ('{"format_version":1,"at":[]}', "TypeError"),
    ],
)
def test_an_unreadable_event_is_named(log, state, why):
    written(log)
    put(log, 2, state)
    with refused(CorruptRecord, f"event 2 (step.completed) cannot be read: {why}", version=2):
        log.read("a")


def test_any_stretch_of_a_run_can_be_read(log):
    records = written(log)
    assert log.read("a") == records
    assert log.read("a", limit=2) == records[:2]
    assert log.read("a", after=1) == records[1:]
    assert log.read("a", after=2, limit=2) == records[2:4]
    assert log.read("a", after=5) == log.read("a", after=9) == log.read("none") == []
    assert log.load("a") == (replay(records), 0)


def test_a_run_that_does_not_exist_has_no_state(log):
    assert log.load("none") == (None, 0)


@pytest.mark.parametrize("version", [3, LONG - 1])
def test_a_run_can_be_loaded_as_of_an_earlier_event(log, version):
    records = written(log, LONG)
    log.snapshots.save(replay(records))
    assert log.load("a", version) == (replay(records[:version]), 0)


@pytest.mark.parametrize("version", [1, 2, 5], ids=["first", "middle", "last"])
def test_an_edit_to_any_event_is_caught_by_every_reader(log, version):
    written(log)
    edit(log, version)
    for read in (log.read, log.load, lambda stream: log.read(stream, after=version - 1)):
        with changed(version):
            read("a")
    assert found(log) == [("edited", version)]


@pytest.mark.parametrize("version", [1, 3])
def test_a_missing_event_is_caught_by_every_reader(log, version):
    written(log)
    remove(log, version)
    for read in (log.read, log.load):
        with refused(CorruptRecord, f"event {version} is missing", version=version):
            read("a")
    assert verify(log).findings[0].message == f"event {version} was removed"


def test_a_long_run_grows_from_its_snapshot_and_the_rest_is_checked(log):
    records = written(log, LONG)
    assert log.load("a") == (replay(records), 0)
    log.snapshots.save(replay(records[:-3]))
    run, since = log.load("a")
    assert (run.hash, run.journal, since) == (records[-1].hash, replay(records).journal, LONG - 3)
    edit(log, LONG - 2)
    with changed(LONG - 2):
        log.load("a")


def test_a_snapshot_spares_reading_most_of_a_long_run(log, monkeypatch):
    log.snapshots.save(replay(written(log, LONG)[:-3]))
    select, fetched = log.database.events.select_events, []

    def counting(*arguments, **keywords):
        fetched.extend(events := select(*arguments, **keywords))
        return events

    monkeypatch.setattr(log.database.events, "select_events", counting)
    assert log.load("a")[0].version == LONG
    assert 0 < len(fetched) < LONG / 2


@pytest.mark.parametrize("length", [LONG - 3, LONG, LONG + 3])
def test_a_snapshot_of_another_history_is_ignored(log, length):
    records, other = written(log, LONG), history(length, at=9.5)
    list(chain(other, ""))
    log.snapshots.save(replay(other))
    assert log.load("a") == (replay(records), 0)


def test_a_snapshot_that_the_log_does_not_follow_from_gives_way_to_the_log(log):
    records = written(log, LONG)
    snapshot = replay(records[:-3])
    log.snapshots.save(snapshot)
    put(log, LONG - 3, b"rubbish")
    edit(log, 2)
    with changed(2):
        log.load("a")


def test_a_short_run_is_read_whole_whatever_snapshot_it_has(log):
    records = written(log)
    log.snapshots.save(replay(records[:3]))
    assert log.load("a")[1] == 0


def test_followers_get_rows_in_commit_order(log):
    written(log, 2), written(log, 2, "b")
    assert [(at, row[:2]) for at, row in log.follow(1, 2)] == [(2, ("a", 2)), (3, ("b", 1))]
    assert [at for at, _ in log.follow(0, 9, ["run.started"])] == [1, 3]


def test_a_sound_log_has_a_digest_of_all_its_events(log):
    written(log, 3), written(log, 2, "b")
    whole = b"".join(
        f"{row.stream}\n{row.version}\n{row.topic}\n{len(row.state)}\n".encode() + row.state
        for row in log.rows("a") + log.rows("b")
    )
    reached = []
    verdict = verify(log, progress=reached.append)
    assert (verdict.events, verdict.runs, verdict.findings, reached) == (5, 2, [], [5])
    marks = b"".join(map(fingerprint, log.rows("a") + log.rows("b")))
    assert verdict.digest == f"5:{sha256(marks).hexdigest()}"
    assert verify(log, f"5:{sha256(whole).hexdigest()}").findings == []


def test_a_digest_still_holds_when_the_log_has_grown(log):
    empty = verify(log).digest
    assert found(log) == found(log, empty) == []
    written(log)
    digest = verify(log).digest
    assert found(log, f" {digest.upper()}\n") == []
    written(log, 2, "b")
    assert found(log, empty) == found(log, digest) == []


def test_only_a_digest_shows_a_cut_or_a_rewrite(log):
    written(log)
    digest = verify(log).digest
    remove(log, 5)
    cut = Finding("cut", "the log has 4 events, and had 5 when the digest was taken")
    assert (found(log), verify(log, digest).findings) == ([], [cut])
    assert (cut.tenant, cut.run_id, cut.version) == (None, None, None)
    remove(log, 1, 2, 3, 4)
    written(log, at=9.5)
    assert (found(log), found(log, digest)) == ([], [("rewritten", None)])
    assert "the first 5 events" in messages(log, digest)[0]


@pytest.mark.parametrize("digest", ["", "5", "5:abc", f"5:{'0' * 65}"])
def test_a_malformed_digest_is_refused_and_not_ignored(log, digest):
    with refused(InvalidRequest, "a count, a colon and 64 hex digits", field="digest"):
        verify(log, digest)


def test_findings_name_their_run_or_else_its_stream(log):
    written(log), written(log, 2, "b")
    edit(log, 3)
    message = "event 3 (step.completed) was edited, or the one before it was replaced"
    assert verify(log).findings == [Finding("edited", message, "acme", "run a", 3)]
    remove(log, 1)
    assert {(f.tenant, f.run_id) for f in verify(log).findings} == {(None, "stream a")}


def test_each_fault_is_found_and_its_sound_neighbours_are_not_blamed(log):
    written(log, 12)
    put(log, 2, b"\xff" * 80)
    remove(log, 5, 6)
    edit(log, 9), edit(log, 10)
    assert found(log) == [("edited", 2), ("removed", 5), ("edited", 9), ("edited", 10)]
    assert messages(log)[1] == "event 5 was removed, and all up to 6"


def test_an_event_that_was_replaced_with_a_fresh_hash_shows_at_the_next(log):
    records = written(log)
    put(log, 3, codec.encode(history(at=9.5)[2], records[1].hash).state)
    assert found(log) == [("edited", 4)]


@pytest.mark.parametrize(("one", "other"), [(1, 2), (2, 4)])
def test_swapped_events_are_traced_to_their_places(log, one, other):
    written(log)
    move(log, (one, 99), (other, one), (99, other))
    assert found(log) == [("reordered", one), ("reordered", other)]
    assert messages(log)[1] == f"event {other} (step.completed) was moved to place {one}"


def test_an_event_that_was_committed_before_its_predecessor_is_out_of_order(log):
    first, second, third, fourth = chain(history(4), "")
    log.database.append([first, third, second, fourth])
    assert found(log) == [("reordered", 3)]
    assert "before an earlier event" in messages(log)[0]


def test_a_gap_shows_though_the_hashes_were_made_to_span_it(log):
    records = history()
    del records[2]
    log.database.append(list(chain(records, "")))
    assert found(log) == [("removed", 3)]


def test_every_broken_run_is_reported(log):
    written(log), written(log, 3, "b")
    log.database.execute("DELETE FROM tarry_events WHERE originator_version = 2")
    assert [finding.run_id for finding in verify(log).findings] == ["run a", "run b"]


def test_an_event_that_was_slipped_in_shows_by_the_one_that_it_displaced(log):
    written(log)
    move(log, (5, 6))
    log.database.append([codec.encode(history(at=9.5)[4], "forged")])
    assert messages(log) == ["event 5 (step.completed) was moved to place 6"]


def test_reading_on_from_an_event_that_is_gone_names_it(log):
    written(log)
    remove(log, 3)
    with refused(CorruptRecord, "event 3 is missing", version=3):
        log.read("a", after=3)
