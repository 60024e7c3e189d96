import asyncio
import base64
from pathlib import Path

import pytest

import tarry
from tarry.errors import CorruptRecord, Misconfigured, Unavailable
from tarry_domain.names import stream_of
from tarry_store.keys import Keys, Undecryptable
from tests.harness.effects import parked
from tests.harness.stores import (
    assert_rebuild_changes_nothing,
    at_rest,
    everything_in,
    log_of,
    rewrite,
)
from tests.harness.waiting import eventually
from tests.keeping.planted import FLOW, NEW, OLD, application, end, fill, park, tarry_json

SECRET = "Zelda-4711"


async def put_workflow(client):
    await client.call("workflows.put", id="kept", definition={**FLOW, "description": SECRET})


def counts(store):
    with log_of(store) as log:
        tables = ("tarry_outbox", "tarry_run_snapshots", "tarry_workflows", "tarry_view_labels")
        return [log.database.query(f"SELECT count(*) FROM {name}")[0][0] for name in tables]


@pytest.mark.parametrize("key", [None, NEW])
async def test_no_value_rests_in_the_clear(store, key):
    async with tarry.open(application(), store, encryption_key=key) as client:
        await put_workflow(client)
        await park(client, "a", SECRET)
        await client.runs()
        await eventually(lambda: counts(store)[0])
    assert all(counts(store))
    assert (SECRET.encode() in at_rest(store)) == (key is None)

    async with tarry.open(application(), store, encryption_key=key) as client:
        assert (await client.pauses(metadata={"customer": SECRET})).total_rows == 7
        assert (await client.runs(metadata={"customer": "another"})).total_rows == 0
        assert (await client.call("tasks/search", context_id=SECRET))["total_size"] == 7
        assert SECRET in repr(await client.call("workflows.list"))
        runs = await end(client, "a", SECRET)
        assert [run.output for run in runs[:3]] == [[SECRET, SECRET], SECRET, SECRET]
    assert (SECRET.encode() in at_rest(store)) == (key is None)
    assert tarry_json("verify", "--store", store)["findings"] == []
    with log_of(store, key) as log:
        assert_rebuild_changes_nothing(log)
        assert log.database.format() == (2 if key else 1)


async def test_deadlines_and_notifications_outlive_a_restart(app, store, clock):
    heard, is_up = [], False

    @app.notify
    def hook(notice):
        assert is_up
        heard.append(notice.pause and notice.pause.payload)

    async with tarry.open(app, store, clock=clock, encryption_key=NEW) as client:
        pause = await client.request("await_input", SECRET, timeout=60)
    is_up = True
    clock.advance(61)
    async with tarry.open(app, store, clock=clock, encryption_key=NEW) as client:
        await eventually(lambda: heard.count(SECRET) == 2)
        assert (await client.status(pause.token)).decision == "timeout"


@pytest.mark.parametrize(("key", "complaint"), [(None, "was given none"), (OLD, "older keys too")])
async def test_a_wrong_or_missing_key_stops_the_start_and_changes_nothing(store, key, complaint):
    async with tarry.open(None, store, encryption_key=NEW) as client:
        await client.request("await_input")
    before = at_rest(store)
    with pytest.raises(Misconfigured, match=complaint) as refusal:
        async with tarry.open(None, store, encryption_key=key):
            pass
    with pytest.raises(Misconfigured, match=complaint):
        tarry.follow(store, encryption_key=key)
    assert at_rest(store) == before
    assert not {OLD, NEW} & {*str(refusal.value).split()}


@pytest.mark.parametrize("key", ["secret", "ab" * 32, f"{NEW},", "", "é"])
async def test_what_is_no_key_is_refused_before_a_store_is_made(sqlite, key):
    with pytest.raises(Misconfigured, match="base64 of 32 bytes"):
        async with tarry.open(None, sqlite, encryption_key=key):
            pass
    assert not Path(sqlite).exists()


def test_a_key_may_be_spelt_in_the_usual_ways():
    raw = bytes(range(224, 256))
    usual, safe = base64.b64encode(raw).decode(), base64.urlsafe_b64encode(raw).decode()
    assert len({Keys(it).ids[0] for it in (usual, safe, f" {usual}\n", safe.rstrip("="))}) == 1


def test_a_value_is_bound_to_its_place():
    keys = Keys(NEW)
    sealed = keys.seal("here", b"value")
    assert (keys.unseal("here", sealed), sealed == keys.seal("here", b"value")) == (b"value", False)
    with pytest.raises(Undecryptable):
        keys.unseal("there", sealed)


def flipped(state):
    at = state.index(b'"sealed":"') + 60
    return state[:at] + (b"B" if state[at : at + 1] == b"A" else b"A") + state[at + 1 :]


@pytest.mark.parametrize(
    "change", [flipped, lambda state: state.replace(b'"reject"', b'"approve"')]
)
async def test_a_change_shows_without_the_key_and_harms_only_its_run(store, change):
    async with tarry.open(None, store, encryption_key=NEW) as client:
        for id in "ab":
            await client.resume((await client.request("approval_required", id=id)).token, "reject")
        [version] = [it.version for it in await client.history("a") if it.type == "pause.resumed"]
    rewrite(store, stream_of("local", "a"), version, change)

    [finding] = tarry_json("verify", "--store", store, exits=1)["findings"]
    assert (finding["run_id"], finding["version"], finding["problem"]) == ("a", version, "edited")
    async with tarry.open(None, store, encryption_key=NEW) as client:
        assert (await client.get("b")).status == "rejected"
        with pytest.raises(CorruptRecord):
            await client.get("a")


async def test_no_hash_is_left_to_test_a_guess_against(store):
    async with tarry.open(None, store, encryption_key=NEW) as client:
        await client.request("await_input", id="a")
        hashes = [event.hash for event in await client.history("a")]
    assert not any(hash[:16] in everything_in(store) for hash in hashes)


async def test_a_key_is_turned_on_and_rotated_while_the_store_is_served(store):
    await fill(store, "plain", SECRET)
    async with tarry.open(application(), store) as client:
        await put_workflow(client)
        await park(client, "mixed", SECRET)
        with pytest.raises(Misconfigured, match="writes under no key"):
            await asyncio.to_thread(tarry_json, "rekey", "--store", store, key=OLD)
    digest = tarry_json("verify", "--store", store)["digest"]

    async with tarry.open(application(), store, encryption_key=OLD) as client:
        await end(client, "mixed", SECRET)
        await park(client, "old", SECRET)
        assert tarry_json("verify", "--store", store, "--digest", digest)["findings"] == []
        done = await asyncio.to_thread(tarry_json, "rekey", "--store", store, key=OLD)
        assert (done["events"] > 400, done["retired"]) == (True, [])
        assert SECRET.encode() not in at_rest(store)
        with pytest.raises(Misconfigured, match="Restart it with key"):
            await asyncio.to_thread(tarry_json, "rekey", "--store", store, key=f"{NEW},{OLD}")

    async with tarry.open(application(), store, encryption_key=[NEW, OLD]) as client:
        rekeying = asyncio.to_thread(tarry_json, "rekey", "--store", store, key=f"{NEW},{OLD}")
        done, _ = await asyncio.gather(rekeying, park(client, "new", SECRET))
        assert done["retired"] == Keys(OLD).ids

    async with tarry.open(application(), store, encryption_key=NEW) as client:
        for group in ("old", "new"):
            assert (await end(client, group, SECRET))[1].output == SECRET
        assert (await client.get("plain-agent")).output == SECRET
        assert (await client.runs(metadata={"customer": SECRET})).total_rows == 28
        assert (await parked(client, "kept", 1)).pauses
    assert tarry_json("rekey", "--store", store, key=NEW)["other_values"] == 0
    assert tarry_json("verify", "--store", store, "--digest", digest)["findings"] == []
    with tarry.follow(store, live=False, encryption_key=NEW, types="run.completed") as events:
        assert SECRET in [event.data.get("output") for event in events]


async def test_rekey_seals_no_damage(store):
    async with tarry.open(None, store) as client:
        await client.request("await_input", "yes", id="a")
    rewrite(store, stream_of("local", "a"), 2, lambda state: state.replace(b"yes", b"no"))
    with pytest.raises(CorruptRecord, match="Mend it first"):
        tarry_json("rekey", "--store", store, key=NEW)
    assert tarry_json("verify", "--store", store, exits=1)["findings"]


async def test_a_process_that_lacks_a_newer_key_says_so_and_marks_nothing_corrupt(store):
    async with tarry.open(None, store, encryption_key=OLD):
        pass
    with log_of(store, OLD) as behind:
        async with tarry.open(None, store, encryption_key=[NEW, OLD]) as client:
            await client.request("await_input")
        with pytest.raises(Unavailable, match="this process lacks"):
            behind.follow(0, 10)
