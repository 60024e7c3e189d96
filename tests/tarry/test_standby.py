"""A new node beside the first release's."""

import pytest

import tarry
from tarry.standby import Succession
from tarry_domain.errors import StoreInUse, Unavailable
from tarry_store.address import open_database, open_locked
from tests.harness.processes import ServerProcess, tarry_cli
from tests.harness.servers import free_port
from tests.harness.stores import log_of
from tests.harness.waiting import until

JOIN = "INSERT INTO tarry_nodes VALUES ('0ddba11', now() + interval '1 hour', false)"
LAPSE = "UPDATE tarry_nodes SET expires_at = now()"
RENEW = "UPDATE tarry_nodes SET expires_at = now() + interval '1 hour'"


@pytest.fixture
def served_by_first(postgres):
    """The address and the database of a store on which it holds a lease."""
    open_locked(store := postgres.new_schema(), serve=True).close()
    with log_of(store) as log:
        log.database.execute(JOIN)
        yield store, log.database


def test_a_node_stands_by_with_the_store_untouched_and_then_takes_over(served_by_first, tmp_path):
    store, database = served_by_first
    tables = database.tables(database.query)
    node = ServerProcess("tarry.examples.refund", store, tmp_path)

    def stand_by():
        node.log.write_text("")
        node.start(wait=False)
        until(lambda: not node.ready() and "stands by" in node.log.read_text())

    try:
        stand_by()
        assert node.stop() == 0
        stand_by()
        assert database.tables(database.query) == tables
        database.execute("DELETE FROM tarry_nodes")
        until(node.ready)
    finally:
        node.kill()


def test_a_lapsed_lease_counts_only_once_its_node_has_had_time_to_renew_it(served_by_first):
    _, database = served_by_first
    succession = Succession(database)
    assert not any(map(succession.is_due, (0, 100)))
    database.execute(LAPSE)
    assert not any(map(succession.is_due, (200, 229)))
    database.execute(RENEW)
    assert not succession.is_due(230)
    database.execute(LAPSE)
    assert [*map(succession.is_due, (231, 260, 261))] == [False, False, True]


def test_time_with_the_store_away_does_not_count(served_by_first, monkeypatch):
    def away(*arguments):
        raise Unavailable("it is away")

    _, database = served_by_first
    succession = Succession(database)
    database.execute(LAPSE)
    assert not succession.is_due(0)
    with monkeypatch.context() as outage:
        outage.setattr(database, "query", away)
        assert not succession.is_due(50)
    assert [*map(succession.is_due, (100, 130))] == [False, True]


def test_a_wrong_address_of_nats_shows_while_the_old_nodes_still_serve(served_by_first, tmp_path):
    nowhere = f"nats://127.0.0.1:{free_port()}"
    node = ServerProcess("tarry.examples.refund", served_by_first[0], tmp_path, nowhere)
    done = tarry_cli(*node.arguments)
    assert done.returncode == 1
    assert "cannot reach NATS" in done.stderr


async def test_the_first_release_is_known_even_after_a_later_one_has_served(served_by_first):
    store, database = served_by_first
    database.execute("DELETE FROM tarry_nodes")
    async with tarry.open(None, store):
        assert Succession(database).is_due(0)
    database.execute(JOIN)
    assert not Succession(database).is_due(0)
    with pytest.raises(StoreInUse, match="first release"):
        open_database(store)
    assert "first release" in tarry_cli("rebuild", "--store", store).stderr
