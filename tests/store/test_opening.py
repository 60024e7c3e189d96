import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import tarry
from tarry import errors
from tarry_store.address import open_database
from tests.harness.servers import free_port
from tests.harness.stores import log_of


async def test_a_second_process_without_nats_is_told_so(app, store):
    async with tarry.open(app, store):
        with pytest.raises(errors.StoreInUse, match="another process is serving"):
            await tarry.open(app, store).__aenter__()
    async with tarry.open(app, store) as client:
        assert (await client.runs()).total_rows == 0


async def test_a_store_from_a_later_release_is_refused(app, store):
    open_database(store).close()
    with log_of(store) as log:
        log.database.execute("UPDATE tarry_format SET version = 3")
    with pytest.raises(errors.UnsupportedFormat, match="format 3"):
        await tarry.open(app, store).__aenter__()


async def test_nodes_that_meet_an_empty_database_together_all_open_it(postgres):
    url = postgres.new_database()
    opened = await asyncio.gather(*(asyncio.to_thread(open_database, url) for _ in range(5)))
    for database in opened:
        assert database.query("SELECT count(*) FROM tarry_partitions") == [(64,)]
        database.close()


@pytest.mark.parametrize("name", ["a b/é #1?x=%41.db", "file:mode=memory.db"])
def test_any_path_is_a_file(tmp_path, name):
    open_database(str(tmp_path / name)).close()
    with closing(sqlite3.connect(tmp_path / name)) as database:
        assert database.execute("SELECT version FROM tarry_format").fetchall() == [(1,)]


def test_a_bad_address_names_its_fault_and_never_its_password(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, and not to be harmed\n" * 50)
    for address, named in [
        ("mysql://u:hunter2@localhost/db", "not 'mysql'"),
        (f"postgresql://u:hunter2@127.0.0.1:{free_port()}/db", "PostgreSQL is unavailable"),
        ("postgresql://u:hunter2@127.0.0.1/db?nonsense=1", "cannot be parsed"),
        (str(tmp_path / "notes.txt"), "not a database"),
        (str(tmp_path), "cannot open"),
    ]:
        with pytest.raises(tarry.TarryError, match=named) as refusal:
            open_database(address)
        assert "hunter2" not in str(refusal.value)
    assert (tmp_path / "notes.txt").read_text().startswith("not a database")


def test_the_whole_dsn_counts(postgres):
    with pytest.raises(errors.Unavailable, match="SSL"):
        open_database(f"{postgres.url()}?sslmode=require")
    lax = f"{postgres.new_database()}?options=-csynchronous_commit%3Doff"
    with closing(open_database(lax)) as database:
        assert database.query("SHOW synchronous_commit") == [("on",)]


def test_closing_sqlite_lets_a_read_in_another_thread_finish(sqlite):
    database = open_database(sqlite)
    with database._datastore.transaction(commit=False) as cursor:
        cursor.execute("VALUES (1), (2), (3)")
        with ThreadPoolExecutor(1) as other:
            other.submit(database.close).result()
        assert [row[0] for row in cursor.fetchall()] == [1, 2, 3]
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        cursor.execute("VALUES (1)")
    with pytest.raises(errors.Unavailable, match="closed"):
        database.query("VALUES (1)")
