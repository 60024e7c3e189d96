"""What an earlier release stored opens whole, and its runs go on."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest

import tarry
from tarry.errors import RunArchived, RunErased, StoreInUse
from tarry_projections.audit.verify import verify, verify_archives
from tests.fixtures import format_1, format_2
from tests.harness.effects import finish
from tests.harness.processes import tarry_cli
from tests.harness.stores import at_rest, everything_in, log_of

FIXTURES = Path(format_1.__file__).parent


@pytest.fixture(params=["sqlite", "postgres"])
def kept(request, sqlite):
    """A copy of the store of a format, and what was noted of it."""

    def copy(name):
        if request.param == "sqlite":
            store = shutil.copy(FIXTURES / f"{name}.sqlite", sqlite)
        else:
            store = request.getfixturevalue("postgres").new_database()
            with psycopg.connect(store) as connection:
                connection.execute((FIXTURES / f"{name}.sql").read_bytes())
        return store, json.loads((FIXTURES / f"{name}.json").read_text())[request.param]

    return copy


@pytest.mark.parametrize("key", [None, format_2.KEY])
async def test_format_1(kept, key):
    store, expected = kept("format_1")
    ran, clock = [], tarry.ManualClock(format_1.NOW + 3600)
    async with tarry.open(
        format_1.application(ran), store, clock=clock, identity=format_1.ANA, encryption_key=key
    ) as client:
        assert sorted(pause.token for pause in await client.pauses()) == expected["tokens"]
        assert (
            await client.start("refund", {"n": 1}, id="done", idempotency_key="start done")
        ).version == 1
        assert (await client.get("done")).output[0] == "paid 100"

        await format_1.voter(client, "cy").answer("voting", "approve")
        assert (await finish(client, "voting")).output == ["paid 100", expected["key"]]
        await client.release("family")
        for name in ("bo", "cy"):
            await format_1.voter(client, name).answer("family", "approve")
        assert (await finish(client, "family")).output[0][0] == "paid 200"
        await client.answer("agent", "approve")
        assert (await finish(client, "agent")).output == "Done."
        await client.answer("workflow", payload="second")
        assert (await finish(client, "workflow")).output == ["first", "second"]
        pause = (await client.answer("external", "approve")).pause
        assert (pause.payload, repr(pause.trajectory)) == ("é\x00", "{'z': 1, 'a': [0.1]}")
        assert len((await client.wait((await client.start("review", ["c"])).id)).pauses) == 1
    assert ran == ["pay"] * 3
    with log_of(store) as log:
        assert verify(log, expected["digest"]).findings == []


async def test_format_2(kept):
    store, expected = kept("format_2")
    ran, clock = [], tarry.ManualClock(format_2.NOW + 60)
    options = {"clock": clock, "identity": format_1.ANA, "encryption_key": format_2.KEY}
    async with tarry.open(format_2.application(ran), store, **options) as client:
        assert (await client.get("voting")).output[0] == "paid 100"
        assert (await client.history("done"))[-1].by.user == "root"
        for id, error in (("done", RunErased), ("external", RunArchived)):
            with pytest.raises(error):
                await client.get(id)
        (pause,) = await client.pauses(metadata={"k": 1})
        await client.resume(pause.token, payload=pause.payload["doc"])
        assert (await finish(client, "sealed")).output == ["é"]
        assert (await client.answer("continued", idempotency_key="month 1")).pause.payload == 1
        await client.answer("continued", payload="stop")
        assert (await finish(client, "continued")).output == 3
        await client.answer("agent", "approve")
        assert (await finish(client, "agent")).output == "Done."
        assert (await client.start("sealed", [])).kind == "workflow"
    assert ran == ["pay"]
    with log_of(store) as log:
        assert [verify(log, digest).findings for digest in expected["digests"]] == [[], []]
        assert verify_archives(log, FIXTURES / "format_2_archive") == []


def test_the_first_release_refuses_format_2_and_leaves_it_untouched(kept, tmp_path):
    tree = subprocess.run(
        ["git", "archive", "b5e18e4"], cwd=FIXTURES.parents[1], capture_output=True, check=False
    )
    if tree.returncode:
        pytest.skip("this copy of the repository lacks the first release")
    (first := tmp_path / "first").mkdir()
    subprocess.run(["tar", "x"], cwd=first, input=tree.stdout, check=True)
    folders = [
        str(first / it)
        for it in (".", "domain", "store", "programs", "projections", "actors", "bridge")
    ]
    store, _ = kept("format_2")
    program = (
        f"import sys; sys.path[:0] = {folders}; import tarry;"
        f"tarry.open(None, {store!r}).__enter__()"
    )

    before = at_rest(store)
    opened = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False
    )
    assert opened.stderr.endswith("is in format 2; this release reads 1\n")
    assert at_rest(store) == before


@contextmanager
def first_release_serving(store):
    """What shows of one of its nodes: a lease, or a lock on a file."""
    if "://" not in store:
        with closing(sqlite3.connect(f"{store}-lock", isolation_level=None)) as lock:
            lock.executescript("PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
            yield
        return
    with log_of(store) as log:
        lease = "INSERT INTO tarry_nodes VALUES ('old', now() + interval '1 hour', false)"
        log.database.execute(lease)
        yield
        log.database.execute("UPDATE tarry_nodes SET expires_at = now()")


async def test_a_store_that_the_first_release_still_serves_is_refused_untouched(kept):
    store, _ = kept("format_1")
    with first_release_serving(store):
        before = everything_in(store)
        with pytest.raises(StoreInUse):
            async with tarry.open(None, store, encryption_key=format_2.KEY):
                pass
        for command in ("rebuild", "rekey", "archive --keep-for 1 --dry-run", "erase done"):
            words = [*command.split(), *["--tenant", "acme"] * command.startswith("erase")]
            done = tarry_cli(*words, "--store", store, TARRY_ENCRYPTION_KEY=format_2.KEY)
            assert "first release" in done.stderr, (command, done.stderr)
        assert everything_in(store) == before

    async with tarry.open(format_1.application([]), store, identity=format_1.ANA) as client:
        assert (await client.get("done")).status == "completed"


async def test_lists_that_the_first_release_has_replaced_are_made_again(store):
    async with tarry.open(None, store) as client:
        pause = await client.request("await_input")
        await client.pauses()
        with log_of(store) as log:
            log.database.execute("CREATE TABLE tarry_view_position (position BIGINT)")
            log.database.execute("DROP TABLE tarry_view_pauses")
            log.database.execute("CREATE TABLE tarry_view_pauses (token TEXT)")
        assert [it.token for it in await client.pauses()] == [pause.token]
