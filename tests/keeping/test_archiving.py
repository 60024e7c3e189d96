import asyncio
import gzip
import os
import subprocess
import sys
from datetime import timedelta
from itertools import count

import pytest

import tarry
import tarry.testing
from tarry.errors import Misconfigured, RunArchived, Unavailable
from tarry_projections.retention import archiving
from tarry_store import archives
from tests.harness.effects import outcome
from tests.harness.served import balanced, served
from tests.harness.stores import assert_rebuild_changes_nothing, at_rest, everything_in, log_of
from tests.harness.waiting import eventually
from tests.keeping.planted import NEW, application, end, fill, ids, park, tarry_json

SECRET, DAY = "Zelda-4711", 86400


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "archive"


async def has_runs(client, number):
    return (await client.runs()).total_rows == number


@pytest.mark.parametrize("key", [None, NEW])
async def test_old_runs_leave_beside_live_traffic_and_can_still_be_read(store, folder, clock, key):
    settings = {"clock": clock, "encryption_key": key, "keep_for": DAY, "archive_to": folder}
    async with tarry.open(application(), store, **settings) as client:
        await asyncio.gather(park(client, "old", SECRET), park(client, "open", "o"))
        digests = [tarry_json("verify", "--store", store)["digest"]]
        await end(client, "old", SECRET)
        before = tarry_json("replay", "old-agent", "--store", store, key=key)
        digests.append(tarry_json("verify", "--store", store)["digest"])
        clock.advance(DAY - 1)
        await outcome(client, "child", id="young")
        assert await has_runs(client, 16)

        clock.advance(DAY / 2)
        await asyncio.gather(park(client, "new", "n"), eventually(lambda: has_runs(client, 15)))
        await eventually(lambda: has_runs(client, 15))
        assert {run.id for run in await client.runs()} == {"young", *ids("open"), *ids("new")}
    async with tarry.open(application(), store, **settings) as client:
        with pytest.raises(RunArchived):
            await client.start("agent", SECRET, id="old-agent")
        with pytest.raises(RunArchived, match="in the archive 0"):
            await client.erase("old-agent")
        await client.erase("young")
        assert (await end(client, "open", "o"))[1].output == "o"

    for digest in digests:
        verdict = tarry_json("verify", "--store", store, "--digest", digest, "--archive", folder)
        assert (verdict["findings"], verdict["archived"]) == ([], 8)
    assert tarry_json("verify", "--store", folder)["runs"] == 8
    for source in (["--store", folder], ["--store", store, "--archive", folder]):
        assert tarry_json("replay", "old-agent", *source, key=key) == before
    with pytest.raises(RunArchived, match="--archive"):
        tarry_json("replay", "old-agent", "--store", store, key=key)
    packed = b"".join(gzip.decompress(file.read_bytes()) for file in folder.iterdir())
    assert (SECRET.encode() in packed) == (key is None)
    with log_of(store, key) as log:
        assert_rebuild_changes_nothing(log)
    assert (
        tarry_json("check", "tarry.examples.refund", "--store", store, key=key, exits=1)["checked"]
        == 7
    )


async def test_what_stays_of_a_run_is_small(store):
    async def after(runs):
        async with tarry.open(application(), store) as client:
            for _ in range(runs):
                await outcome(client, "child", os.urandom(5000).hex())
        assert tarry_json("archive", "--store", store, "--keep-for", "0")["archived"] == runs
        return len(everything_in(store))

    first = await after(5)
    assert (await after(60) - first) / 60 < 1500


async def test_a_followers_place_outlasts_its_event(store):
    await fill(store, "a", SECRET)
    with tarry.follow(store, live=False) as events:
        *_, last = events
    assert tarry_json("archive", "--store", store, "--keep-for", "0", "--dry-run")["archived"] == 0
    tarry_json("archive", "--store", store, "--keep-for", "0")
    with tarry.follow(store, after=last.position, after_hash=last.hash, live=False) as events:
        assert [event.type for event in events] == ["run.archived"] * 8


@pytest.mark.parametrize("harm", ["delete", "cut", "edit"])
async def test_verify_finds_a_damaged_archive(sqlite, folder, harm):
    await fill(sqlite, "a", SECRET)
    tarry_json("archive", "--store", sqlite, "--keep-for", "0", "--to", folder)
    (file,) = folder.iterdir()
    edited = gzip.compress(gzip.decompress(file.read_bytes()).replace(b"Zelda", b"Ganon"))
    file.write_bytes(edited if harm == "edit" else file.read_bytes()[:-99])
    if harm == "delete":
        file.unlink()
    assert tarry_json("verify", "--store", sqlite, "--archive", folder, exits=1)["findings"]


@pytest.mark.parametrize("fault", ["disk full", "reads back wrong"])
async def test_nothing_leaves_unless_its_file_is_good(sqlite, folder, monkeypatch, fault):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    await fill(sqlite, "a", SECRET)
    if fault == "disk full":
        monkeypatch.setattr(archives.os, "fsync", full)
    else:
        monkeypatch.setattr(archives.gzip, "compress", lambda *_, **__: b"")
    with pytest.raises(Unavailable, match="nothing was archived"):
        tarry_json("archive", "--store", sqlite, "--keep-for", "0", "--to", folder)
    assert (tarry_json("verify", "--store", sqlite)["archived"], list(folder.iterdir())) == (0, [])


async def test_a_run_that_is_erased_as_it_is_archived_stays_in_no_file(sqlite, folder, monkeypatch):
    await fill(sqlite, "a", SECRET)
    write = archives.write

    def then_erase(*arguments):
        name = write(*arguments)
        tarry_json("erase", "--tenant", "local", "--store", sqlite)
        return name

    monkeypatch.setattr(archiving.archives, "write", then_erase)
    assert (
        tarry_json("archive", "--store", sqlite, "--keep-for", "0", "--to", folder)["archived"] == 0
    )
    assert (list(folder.iterdir()), SECRET.encode() in at_rest(sqlite)) == ([], False)


KILLED = """
import os, sys
from itertools import count
from tarry.cli.keeping import archive
from tarry_projections.retention import archiving

store, folder, first = sys.argv[1:]
archiving._RUNS = 2

def kill_at(line):
    lines = count(1)
    def trace(frame, event, argument):
        if frame.f_code.co_name not in ("write", "_move", "_replace", "archive"):
            return None
        if "tarry_" in frame.f_code.co_filename and next(lines) == line:
            os.kill(os.getpid(), 9)
        return trace
    sys.settrace(trace)

for line in count(int(first), 3):
    if not (child := os.fork()):
        kill_at(line)
        archive(store, 0, folder)
        os._exit(0)
    if (status := os.waitpid(child, 0)[1]) != 9:
        print(line)
        sys.exit(status != 0)
"""


async def test_kill_9_at_any_point_loses_nothing(store, folder):
    async with tarry.open(application(), store) as client:
        for number in range(30):
            await outcome(client, "child", number, id=f"r{number}")
    before = tarry_json("verify", "--store", store)

    command = [sys.executable, "-c", KILLED, store, str(folder), "1"]
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, check=True)
    assert int(done.stdout.split()[-1]) > 60

    after = tarry_json(
        "verify", "--store", store, "--digest", before["digest"], "--archive", folder
    )
    assert (after["findings"], after["archived"]) == ([], 30)
    assert tarry_json("verify", "--store", folder)["digest"] == before["digest"]
    assert not list(folder.glob("*.draft"))
    with log_of(store) as log:
        assert_rebuild_changes_nothing(log)


async def test_only_one_node_archives(postgres, nats_url, clock, folder, monkeypatch):
    rounds, batches = [], archiving.Archiving.batches
    monkeypatch.setattr(
        archiving.Archiving, "batches", lambda self, *a: rounds.append(self) or batches(self, *a)
    )
    store = postgres.new_schema()
    options = {"nats": nats_url, "nats_prefix": "archiving", "clock": clock, "keep_for": 60}
    async with (
        served(application(), store, **options) as first,
        served(application(), store, **options) as second,
    ):
        await balanced(first, second)
        for number in range(10):
            await outcome(second.client, "child", number)
        rounds.clear()
        ticks = count()

        async def emptied():
            clock.advance(61 if next(ticks) % 20 == 0 else 0)
            return await has_runs(first.client, 0)

        await eventually(emptied)
    assert len({id(it) for it in rounds}) == 1


async def test_a_schedule_outlives_its_archived_runs():
    app = application()
    app.schedule("child", "@daily", overlap="skip")
    async with tarry.testing.open(app, keep_for=timedelta(hours=1)) as client:
        await client.advance(3 * DAY)
        (schedule,) = await client.schedules()
        assert (schedule.last.skipped, (await client.runs()).total_rows <= 1) == (None, True)
        assert (client.now - schedule.last.at) < timedelta(days=1)


async def test_a_folder_that_cannot_be_written_stops_the_start(sqlite):
    with pytest.raises(Misconfigured, match="cannot write to"):
        async with tarry.open(None, "memory:", keep_for=1, archive_to=f"{os.devnull}/x"):
            pass


@pytest.mark.parametrize("name", ["archive_to", "encryption_key"])
async def test_an_empty_variable_is_not_taken_for_none(monkeypatch, name):
    monkeypatch.setenv(f"TARRY_{name.upper()}", "")
    with pytest.raises(Misconfigured, match="it is empty"):
        async with tarry.open(None, "memory:", keep_for=1):
            pass


async def test_a_misspelt_variable_and_a_missing_folder_are_warned_of(monkeypatch, caplog):
    for name in ("ARCHIVE_DIR", "ENCRYPT_KEY", "URL", "TOKEN", "APP", "JSON", "DIGEST"):
        monkeypatch.setenv(f"TARRY_{name}", "x")
    async with tarry.open(None, "memory:", keep_for=1):
        pass
    assert [it.split()[-1] for it in caplog.messages] == [
        "TARRY_ARCHIVE_TO?",
        "TARRY_ENCRYPTION_KEY?",
        "kept",
    ]
