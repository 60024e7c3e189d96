"""Reading and verifying events that are sealed, erased or archived."""

from base64 import b64encode
from contextlib import closing
from hashlib import sha256

import pytest

from tarry_domain.errors import CorruptRecord, RunArchived, RunErased, UnsupportedFormat
from tarry_projections.audit.verify import verify
from tarry_store import codec, outlines, removal
from tarry_store.address import open_database
from tarry_store.database import EARLIER_RELEASES
from tarry_store.digests import as_first_release
from tarry_store.log import EventLog, chain
from tests.domain.desk import ROOT, refused
from tests.store.histories import found, history, move, put, written

KEY = b64encode(bytes(32)).decode()


@pytest.fixture
def log():
    with closing(open_database("memory:")) as database:
        yield EventLog(database)


@pytest.fixture
def sealed():
    """A log that has one run, encrypted."""
    with closing(open_database("memory:", key=KEY)) as database:
        database.append([outlines.sealed(row, database.keys) for row in chain(history(), "")])
        yield EventLog(database)


def stored(log, version):
    return log.stored(["a"])[version - 1][1]


def erase(log):
    removal.erase(log, [log.stored(["a"])], ROOT.triple, 9.5)


def test_sealed_events_are_stored_in_format_2_and_reach_readers_opened(sealed):
    records = [codec.decode(row) for row in chain(history(), "")]
    assert stored(sealed, 2).state.startswith(b'{"format_version":2,')
    assert sealed.read("a") == [codec.decode(row) for _, row in sealed.follow(0, 9)] == records
    assert found(sealed) == []


def test_an_edit_to_a_sealed_event_is_caught(sealed):
    put(sealed, 2, stored(sealed, 2).state.replace(b'"at":1.5', b'"at":2.5'))
    with refused(CorruptRecord, "event 2 (step.completed) cannot be decrypted", version=2):
        sealed.read("a")
    assert found(sealed) == [("edited", 2)]


def test_swapped_sealed_events_are_traced_to_their_places(sealed):
    move(sealed, (2, 99), (4, 2), (99, 4))
    assert found(sealed) == [("reordered", 2), ("reordered", 4)]


def test_a_later_format_is_not_taken_for_an_outline(sealed):
    put(sealed, 2, stored(sealed, 2).state.replace(b'"format_version":2', b'"format_version":3'))
    with refused(UnsupportedFormat, "reads 1 and 2", version=2, format_version=3):
        sealed.read("a")


def test_reading_an_erased_run_says_that_it_was_erased(log):
    written(log)
    erase(log)
    with refused(RunErased, "the run was erased"):
        log.read("a")


@pytest.mark.parametrize("after", [0, 3])
def test_reading_an_archived_run_from_any_event_says_that_it_has_left(log, after):
    written(log)
    removal.archive(log, [log.stored(["a"])], None, 9.5)
    with refused(RunArchived, "has left the store"):
        log.read("a", after)


@pytest.mark.parametrize("count", [3, 5])
def test_an_earlier_releases_digest_holds_after_an_erasure_by_the_stores_own_record(log, count):
    written(log)
    with log.database.transaction() as run:
        log.database.note(run, EARLIER_RELEASES, b"%d" % log.head())
    whole = b"".join(map(as_first_release, log.rows("a", limit=count)))
    digest = f"{count}:{sha256(whole).hexdigest()}"
    assert not verify(log, digest).by_own_record
    erase(log)
    verdict = verify(log, digest)
    assert (verdict.findings, verdict.by_own_record) == ([], True)
    assert found(log, f"{count}:{'0' * 64}") == [("rewritten", None)]
