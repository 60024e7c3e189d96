"""On PostgreSQL, appends have a connection of their own."""

import asyncio
from contextlib import ExitStack, closing

import pytest

from tarry_domain.errors import Unavailable
from tarry_store.address import open_database
from tarry_store.codec import Row
from tarry_store.log import EventLog
from tests.harness.servers import Postgres
from tests.harness.stores import log_of, writable
from tests.harness.waiting import eventually, until

ROW = Row("ab" * 12, 1, "topic", b"{}")


def test_an_append_goes_through_while_lists_have_the_whole_pool(postgres):
    with closing(writable(open_database(postgres.new_schema()))) as database:
        with ExitStack() as lists:
            for _ in range(database._datastore.pool.max_size):
                lists.enter_context(database._datastore.get_connection())
            database.append([ROW])
        assert EventLog(database).rows(ROW.stream) == [ROW]


def test_reads_follow_appends_from_a_server_that_was_demoted():
    with Postgres() as old, Postgres() as new:
        store = f"postgresql://postgres@127.0.0.1:{old.port},127.0.0.1:{new.port}/postgres"
        open_database(new.url()).close()
        with closing(open_database(store)) as database:
            for server in (old, new):
                server.sql(f"UPDATE tarry_partitions SET node = '{database.node}'")
            old.sql("ALTER SYSTEM SET default_transaction_read_only = on")
            old.sql("SELECT pg_reload_conf()")
            until(lambda: database.query("SHOW transaction_read_only") == [("on",)])

            (log := EventLog(database)).committer.commit([ROW])

            assert log.rows(ROW.stream) == [ROW]


async def test_closing_does_not_wait_for_an_append_that_is_stuck(postgres):
    database = writable(open_database(store := postgres.new_schema()))
    with log_of(store) as other, other.database.transaction() as run:
        other.database.lock_log(run)
        stuck = asyncio.create_task(asyncio.to_thread(database.append, [ROW]))
        waiting = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
        await eventually(lambda: run(waiting, ()))
        database.close()
        assert run(waiting, ())
    await stuck
    with pytest.raises(Unavailable, match="closed"):
        database.append([ROW._replace(version=2)])
