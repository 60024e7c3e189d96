import asyncio
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import orjson
import pytest

import tarry
from tarry.errors import (
    InvalidRequest,
    RunErased,
    RunNotEnded,
    RunNotFound,
    ScopeMismatch,
    Unavailable,
)
from tarry_domain.names import stream_of
from tarry_store import outlines, removal
from tarry_store.codec import Row
from tests.fixtures import format_1
from tests.harness.effects import outcome, parked
from tests.harness.processes import ServerProcess
from tests.harness.stores import (
    assert_rebuild_changes_nothing,
    at_rest,
    everything_in,
    log_of,
    rewrite,
)
from tests.keeping.planted import NEW, application, end, fill, ids, park, tarry_json

SECRET, OTHER = "Zelda-4711", "Link-0815"
FIRST_DIGEST = orjson.loads(Path(format_1.__file__).with_suffix(".json").read_bytes())["sqlite"][
    "digest"
]
ANN, ROOT = tarry.Identity("acme", "ann", "s"), tarry.Identity("acme", "root", "s", ["admin"])


@pytest.mark.parametrize("key", [None, NEW])
async def test_values_leave_and_the_history_still_verifies(store, key):
    digests = []
    async with tarry.open(application(), store, encryption_key=key) as client:
        await asyncio.gather(park(client, "a", SECRET), park(client, "b", OTHER))
    digests.append(tarry_json("verify", "--store", store)["digest"])

    async with tarry.open(application(), store, encryption_key=key) as client:
        await end(client, "a", SECRET)
        await client.runs()
        digests.append(tarry_json("verify", "--store", store)["digest"])
        assert (SECRET.encode() in at_rest(store)) == (key is None)
        for id in ids("a"):
            await client.erase(id)

        assert SECRET.encode() not in at_rest(store)
        assert {run.id for run in await client.runs()} == set(ids("b"))
        assert (await end(client, "b", OTHER))[1].output == OTHER
    for digest in digests:
        verdict = tarry_json("verify", "--store", store, "--digest", digest)
        assert (verdict["findings"], verdict["erased"], verdict["by_own_record"]) == ([], 8, False)
    with log_of(store, key) as log:
        assert_rebuild_changes_nothing(log)
        assert SECRET not in repr(log.follow(0, 10**6))
    with tarry.follow(store, live=False, encryption_key=key) as events:
        assert {it.run_id for it in events if it.type == "run.erased"} > set(ids("a"))


async def test_what_remains_and_what_is_refused(store):
    async with tarry.open(application(), store, identity=ROOT) as root:
        ann = root.acting_as(ANN)
        run = await parked(ann, "waits", SECRET, idempotency_key="k")
        with pytest.raises(RunNotEnded, match="cancel it first"):
            await root.erase(run.id)
        await ann.resume(token := run.pauses[0].token, "resume", SECRET)
        before = await ann.history((await ann.wait(run.id)).id)
        with pytest.raises(ScopeMismatch):
            await ann.erase(run.id)
        with pytest.raises(RunNotFound):
            await root.erase("nothing")
        assert (await root.erase(run.id, dry_run=True)).status == "would_erase"
        assert (await ann.get(run.id)).output == SECRET

        assert await root.erase(run.id) == await root.erase(run.id)
        *left, act = await ann.history(run.id)
        assert [(it.type, it.at, it.by) for it in left] == [
            (it.type, it.at, it.by) for it in before
        ]
        assert [it.data["decision"] for it in left if it.type == "pause.resumed"] == ["resume"]
        assert (act.type, act.by.user, act.gone) == ("run.erased", "root", "erased")
        for read in (
            ann.get(run.id),
            ann.status(token),
            ann.resume(token),
            ann.replay(run.id),
            ann.export(run.id),
            ann.call("tasks/get", task_id=run.id),
            root.fork(run.id),
            ann.start("waits", SECRET, id=run.id),
            ann.start("waits", SECRET, idempotency_key="k"),
        ):
            with pytest.raises(RunErased):
                await read
        assert SECRET.encode() not in at_rest(store)
    assert tarry_json("replay", run.id, "--store", store)["events"][-1]["by"]["user"] == "root"


async def test_a_family_goes_whole_and_forks_are_named(store):
    await fill(store, "a", SECRET)
    async with tarry.open(application(), store) as client:
        (child,) = await client.runs(parent_id="a-function")
        await client.fork("a-function", 3, new_id="fork")
        await client.fork("fork", new_id="fork of fork")
        await client.fork(child.id, 1, new_id="fork of child")
        with pytest.raises(InvalidRequest, match="erase the whole family, at 'a-function'"):
            await client.erase(child.id)

        await client.fork("a-function", new_id="a-function~again")
        await client.wait("a-function~again")
        assert (await client.erase("a-function~again")).runs == ["a-function~again"]
        told = await client.erase("a-function")
        assert told.runs == ["a-function", child.id]
        assert told.forks == ["fork", "fork of child", "fork of fork"]
        with pytest.raises(RunErased):
            await client.get(child.id)


def forged(row, change):
    """With a fresh check, as someone who knows the format would."""
    return outlines._checked(row, change(row.state)[: -outlines._TAIL]).state


async def two_ended(store):
    async with tarry.open(application(), store) as client:
        for id in "ab":
            await client.resume((await client.request("approval_required", id=id)).token, "reject")
            await client.wait(id)
        digest = tarry_json("verify", "--store", store)["digest"]
        await client.erase("a")
    return digest


@pytest.mark.parametrize("how", ["edit", "forge", "remove", "remove the act", "empty one event"])
async def test_tampering_is_told_from_erasure(store, how):
    await two_ended(store)
    stream = stream_of("local", "b" if how == "empty one event" else "a")
    with log_of(store) as log:
        rows = log.rows(stream)
        row = rows[-1] if how == "remove the act" else next(r for r in rows if "resumed" in r.topic)
        if how.startswith("remove"):
            sql = "DELETE FROM tarry_events WHERE originator_id = ? AND originator_version = ?"
            log.database.execute(sql, row[:2])

    def approved(state):
        return state.replace(b'"reject"', b'"approve"')

    changes = {
        "edit": approved,
        "forge": lambda state: forged(row, approved),
        "empty one event": lambda state: outlines.emptied(row, outlines.ERASED).state,
    }
    if how in changes:
        rewrite(store, stream, row.version, changes[how])
    [finding] = tarry_json("verify", "--store", store, exits=1)["findings"]
    assert finding["run_id"] == ("b" if how == "empty one event" else "a")


async def test_a_digest_shows_a_decision_that_was_changed_under_cover_of_an_erasure(store):
    digest = await two_ended(store)
    with log_of(store) as log:
        rows = log.stored([stream_of("local", "b")])
        lies = [(at, Row(*r[:3], r.state.replace(b'"reject"', b'"approve"'))) for at, r in rows]
        removal.erase(log, [lies], ROOT.triple, 0.0)
    assert tarry_json("verify", "--store", store)["findings"] == []
    [finding] = tarry_json("verify", "--store", store, "--digest", digest, exits=1)["findings"]
    assert finding["problem"] == "rewritten"


async def test_a_digest_of_the_first_release_still_passes_and_still_can_fail(sqlite):
    fixture = format_1.__file__.removesuffix(".py")
    shutil.copy(f"{fixture}.sqlite", sqlite)
    digest = FIRST_DIGEST
    tarry_json("erase", "done", "--store", sqlite)
    tarry_json("rekey", "--store", sqlite, key=NEW)

    verdict = tarry_json("verify", "--store", sqlite, "--digest", digest)
    assert (verdict["findings"], verdict["by_own_record"]) == ([], True)
    with log_of(sqlite) as log:
        log.database.execute(
            "DELETE FROM tarry_events WHERE originator_id = ?", [stream_of("acme", "external")]
        )
    assert tarry_json("verify", "--store", sqlite, "--digest", digest, exits=1)["findings"]


async def test_the_files_are_scrubbed_at_the_next_start_if_they_were_not(sqlite):
    async with tarry.open(application(), sqlite) as client:
        await outcome(client, "child", SECRET * 2000, id="a")
        await client.erase("a", scrub=False)
        assert SECRET.encode() in at_rest(sqlite)
    assert SECRET.encode() not in everything_in(sqlite).encode()
    with log_of(sqlite) as log:
        assert removal.is_scrub_owed(log.database)
        async with tarry.open(None, sqlite):
            assert not removal.is_scrub_owed(log.database)
            assert SECRET.encode() not in at_rest(sqlite)


@pytest.mark.parametrize("way", ["--store", "--url"])
async def test_the_command_erases_by_user_tenant_or_metadata(store, way, tmp_path):
    async with tarry.open(application(), store) as client:
        for id in ("acme ann 1", "acme ann 2", "acme bo 1", "acme bo 2", "other ann 1"):
            tenant, user, order = id.split()
            theirs = client.acting_as(tarry.Identity(tenant, user, "s"))
            past_the_index = {"items": list(range(9000 if user == "bo" else 0))}
            await outcome(
                theirs, "child", id=id, metadata={**past_the_index, "of": {"order": int(order)}}
            )
        await client.acting_as(ANN).request("await_input", id="open")

    def erased(*words, exits=0):
        told = tarry_json("erase", *words, way, where, exits=exits)
        return sorted(it["run_id"] for it in told["erased"]), [
            it["run_id"] for it in told["refused"]
        ]

    with ServerProcess("tarry.examples.refund", store, tmp_path) as server:
        where = server.url if way == "--url" else store
        anns = ("--tenant", "acme", "--user", "ann")
        for options in (["--dry-run"], []):
            assert erased(*anns, *options, exits=1) == (["acme ann 1", "acme ann 2"], ["open"])
        assert erased("--tenant", "acme", "--metadata", "of.order=2") == (["acme bo 2"], [])
        assert erased("--tenant", "other") == (["other ann 1"], [])
        assert erased("acme bo 1", "--tenant", "acme") == (["acme bo 1"], [])
        for words in ([], ["--user", ""], ["x", "--user", "ann"]):
            with pytest.raises(InvalidRequest):
                erased(*words)
    assert tarry_json("verify", "--store", store)["erased"] == 5


async def test_a_long_reader_is_named_and_a_second_try_finishes(sqlite):
    async with tarry.open(application(), sqlite) as client:
        await outcome(client, "child", SECRET, id="a")
        with closing(sqlite3.connect(sqlite)) as reader:
            reader.executescript("BEGIN; SELECT count(*) FROM tarry_events")
            with pytest.raises(Unavailable, match="a long read"):
                await client.erase("a")
        await client.erase("a")
        assert SECRET.encode() not in at_rest(sqlite)
