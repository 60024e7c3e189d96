import json

import pytest

import tarry
from tarry_domain import events as e
from tarry_domain.names import stream_of
from tarry_projections.audit.verify import verify
from tarry_store.log import chain
from tests.harness.effects import parked
from tests.harness.processes import tarry_cli
from tests.harness.stores import log_of, rewrite

STREAM = stream_of("local", "r")
OF_RUN = f"WHERE originator_id = '{STREAM}' AND originator_version"


@pytest.fixture
async def log(app, store):
    @app.function()
    async def pays(ctx):
        for amount in (10, 20, 30):
            await ctx.step(str, amount)
        await ctx.pause("approval_required")

    async with tarry.open(app, store) as client:
        await parked(client.acting_as(tarry.Identity("acme", "ana", "s")), pays, id="other")
        await parked(client, pays, id="r")
    with log_of(store) as opened:
        yield opened


def found(log, digest=None):
    return [(f.problem, f.run_id, f.version) for f in verify(log, digest).findings]


def replace_run(log, records):
    log.database.execute(f"DELETE FROM tarry_events {OF_RUN} > 0")
    for row in chain(records, ""):
        columns = "originator_id, originator_version, topic, state"
        log.database.execute(f"INSERT INTO tarry_events ({columns}) VALUES (?, ?, ?, ?)", row)


@pytest.mark.parametrize("change", [lambda b: b.replace(b'"20"', b'"99"'), lambda b: b"rubbish"])
def test_an_edited_event_is_named(log, store, change):
    rewrite(store, STREAM, 3, change)
    assert found(log) == [("edited", "r", 3)]


def test_a_removed_event_is_named(log):
    log.database.execute(f"DELETE FROM tarry_events {OF_RUN} = 3")
    assert found(log) == [("removed", "r", 3)]


def test_reordered_events_are_named(log):
    for old, new in ((2, 99), (3, 2), (99, 3)):
        log.database.execute(f"UPDATE tarry_events SET originator_version = {new} {OF_RUN} = {old}")
    assert found(log) == [("reordered", "r", 2), ("reordered", "r", 3)]


def test_only_a_digest_shows_a_cut_tail(log):
    digest = verify(log).digest
    log.database.execute(f"DELETE FROM tarry_events {OF_RUN} > 4")
    assert (found(log), found(log, digest)) == ([], [("cut", None, None)])


def test_only_a_digest_shows_a_full_rewrite_and_growth_is_no_change(log):
    digest, records = verify(log).digest, log.read(STREAM)
    replace_run(log, [*records, e.Record(STREAM, len(records) + 1, 1.0, e.RunCancelled())])
    assert found(log, digest) == []
    records[2].event = e.StepCompleted("2", "str", result="99")
    replace_run(log, records)
    assert (found(log), found(log, digest)) == ([], [("rewritten", None, None)])


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_the_command_line_verifies_and_exports(log, store):
    first = tarry_cli("verify", "--store", store)
    assert (first.returncode, first.stdout.splitlines()[0]) == (
        0,
        "12 events in 2 runs are intact.",
    )
    lines = [
        json.loads(line)
        for line in tarry_cli("export", "--store", store, "--tenant", "acme").stdout.splitlines()
    ]
    assert [(line["run_id"], line["version"]) for line in lines] == [
        ("other", n) for n in range(1, 7)
    ]
    assert lines[0]["by"]["user"] == "ana"

    rewrite(store, STREAM, 3, lambda state: state.replace(b'"20"', b'"99"'))
    second = tarry_cli("verify", "--store", store, "--digest", first.stdout.split()[-1])
    assert second.returncode == 1
    assert "event 3 (step.completed) was edited" in second.stdout
