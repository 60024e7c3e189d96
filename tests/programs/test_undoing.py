import asyncio
import threading
from contextlib import closing
from dataclasses import dataclass
from itertools import count

import pytest

import tarry
import tarry.testing
from tarry.errors import InvalidDefinition, InvalidRequest, ScopeMismatch
from tarry.examples import booking
from tarry.settings import Settings
from tarry_store.address import open_database
from tests.harness.processes import ServerProcess
from tests.harness.waiting import eventually, until
from tests.promise.stage import Crash, Power


class Desk:
    def __init__(self):
        self.log, self.broken = [], set()

    async def take(self, what):
        self.log.append(f"take {what}")
        return what

    async def give(self, what):
        self.log.append(f"give {what}")
        if what in self.broken:
            raise ConnectionError("closed")
        return object()

    async def took(self, ctx, *things):
        for what in things:
            await ctx.step(self.take, what)
            ctx.undo(self.give, what)

    @property
    def given(self):
        return [line.split()[1] for line in self.log if line.startswith("give")]


@pytest.fixture
def desk():
    return Desk()


def trip(desk, things=("a", "b")):
    app = tarry.App()

    @app.function(timeout=600)
    async def trip(ctx):
        await desk.took(ctx, *things)
        answer = await ctx.pause("await_input", timeout=3600)
        if answer.payload == "sleep":
            await ctx.sleep(9999)
        return 1 / answer.payload

    return app


async def waiting(client, program="trip"):
    id = (await client.start(program)).id
    await client.settle()
    return await client.get(id)


async def held_then_cancelled(client, run):
    await client.pause(run.id)
    await client.cancel(run.id)


async def out_of_time(client, run):
    await client.resume(run.pauses[0].token, "resume", "sleep")
    await client.advance(601)


@pytest.mark.parametrize(
    ("end", "status", "given"),
    [
        (lambda client, run: client.resume(run.pauses[0].token, "resume", 1), "completed", []),
        (lambda client, run: client.resume(run.pauses[0].token, "resume", 0), "failed", ["b", "a"]),
        (lambda client, run: client.resume(run.pauses[0].token, "reject"), "rejected", ["b", "a"]),
        (lambda client, run: client.advance(3601), "rejected", ["b", "a"]),
        (lambda client, run: client.cancel(run.id, "enough"), "cancelled", ["b", "a"]),
        (held_then_cancelled, "cancelled", ["b", "a"]),
        (out_of_time, "failed", ["b", "a"]),
    ],
)
async def test_undos_run_in_reverse_unless_it_completes(desk, end, status, given):
    async with tarry.testing.open(trip(desk)) as client:
        run = await waiting(client)
        await client.restart()
        await end(client, run)
        await client.settle()
        run, (listed,) = await client.get(run.id), (await client.runs()).runs
        entries = (await client.replay(run.id)).entries

    assert (run.status, run.ending, run.pauses, desk.given) == (status, None, [], given)
    assert (listed.status, listed.ending, listed.error) == (status, None, run.error)
    assert (run.error is None) == (status in ("completed", "cancelled"))
    assert sum(name.startswith("undo:") for name in entries) == len(given)


@pytest.mark.parametrize("middle_has_one", [True, False])
async def test_unfinished_children_go_first_and_completed_ones_keep_theirs(
    app, desk, middle_has_one
):
    @app.function
    async def kept(ctx):
        await desk.took(ctx, "kept")

    @app.function
    async def leaf(ctx):
        await desk.took(ctx, "leaf")
        await ctx.pause("await_input")

    @app.function
    async def middle(ctx):
        await desk.took(ctx, *["middle"] * middle_has_one)
        await ctx.child(leaf)

    @app.function
    async def trip(ctx):
        await desk.took(ctx, "root")
        await ctx.child(kept)
        await ctx.child(middle)

    desk.broken = {"leaf"}
    async with tarry.testing.open(app) as client:
        run = await client.cancel((await waiting(client)).id)
        await client.advance(1)
        await client.restart()
        (question,) = (await client.get(run.id)).pauses
        assert desk.given == ["leaf"] * 3
        await client.resume(question.token, "resume")
        await client.settle()
        statuses = sorted(it.status for it in (await client.runs()).runs)

    assert (run.status, run.ending) == ("running", "cancelled")
    assert desk.given[3:] == [*["middle"] * middle_has_one, "root"]
    assert statuses == ["cancelled"] * 3 + ["completed"]


@pytest.mark.parametrize(("decision", "tries"), [("approve", 4), ("reject", 3)])
async def test_one_that_keeps_failing_asks(desk, decision, tries):
    desk.broken = {"b"}
    async with tarry.testing.open(trip(desk)) as client:
        run = await client.cancel((await waiting(client)).id)
        await client.advance(1)
        again = await client.cancel(run.id)
        desk.broken.clear()
        await client.restart()
        await client.resume(again.pauses[0].token, decision)

        assert (await client.wait(run.id)).status == "cancelled"
    assert (again.status, again.ending) == ("paused_checkpoint", "cancelled")
    assert desk.given == ["b"] * tries + ["a"]


@pytest.mark.parametrize("held", [False, True])
async def test_only_an_admin_forces_the_end(desk, held):
    desk.broken = {"b"}
    async with tarry.testing.open(trip(desk)) as client:
        ana = client.acting_as(tarry.Identity("local", "ana", "web"))
        run = await ana.wait((await ana.start("trip")).id)
        await ana.resume(run.pauses[0].token, "reject")
        await client.advance(1)
        if held:
            await client.pause(run.id)
        with pytest.raises(ScopeMismatch, match="only an admin may end a run without its undos"):
            await ana.cancel(run.id, force=True)
        run = await client.cancel(run.id, force=True)

    assert (run.status, run.error["decision"], run.pauses) == ("rejected", "reject", [])
    assert "a" not in desk.given


async def test_other_code_blocks_the_undoing_and_runs_nothing(desk):
    async with tarry.testing.open(app := trip(desk)) as client:
        run = await waiting(client)
        await client.restart(trip(desk, ("a", "c")))
        await client.cancel(run.id)
        assert ((await client.wait(run.id)).blocked["code"], desk.given) == ("code_changed", [])
        await client.restart(app)
        await client.get(run.id)

        assert (await client.wait(run.id)).status == "cancelled"
    assert desk.log == ["take a", "take b", "give b", "give a"]


async def test_an_undo_comes_after_the_sync_step_that_was_cut_off(app, client, desk):
    door = threading.Event()

    def slowly():
        desk.log.append("begin")
        door.wait()
        desk.log.append("take a")

    @app.function
    async def trip(ctx):
        ctx.undo(desk.give, "a")
        await ctx.step(slowly)
        await desk.took(ctx, "b")

    id = (await client.start("trip")).id
    await eventually(lambda: desk.log)
    await client.cancel(id)
    await client.get(id)
    door.set()

    assert (await client.wait(id)).status == "cancelled"
    assert desk.log == ["begin", "take a", "give a"]


async def test_a_step_that_lands_between_a_held_rejection_and_the_release_is_undone(app, desk):
    door = asyncio.Event()

    async def slowly():
        await door.wait()

    async def branch(ctx):
        await ctx.step(slowly)
        ctx.undo(desk.give, "a")

    @app.function
    async def trip(ctx):
        await ctx.gather(branch(ctx), ctx.pause("approval_required"))

    async with tarry.testing.open(app, patience=0.1) as client:
        run = await waiting(client)
        await client.pause(run.id)
        await client.resume(run.pauses[0].token, "reject")
        door.set()
        await eventually(lambda: is_quiet(client, run.id))
        await client.release(run.id)

        assert ((await client.wait(run.id)).status, desk.given) == ("rejected", ["a"])


async def is_quiet(client, id):
    return not (await client.get(id)).in_flight


async def test_a_fork_does_not_take_what_was_undone_as_done(desk):
    async with tarry.testing.open(trip(desk)) as client:
        run = await waiting(client)
        await client.resume(run.pauses[0].token, "resume", 0)
        await client.wait(run.id)
        with pytest.raises(InvalidRequest, match="has undone its steps"):
            await client.fork(run.id)
        fork = await client.wait((await client.fork(run.id, at=1)).id)

    assert (fork.status, desk.log.count("take a")) == ("paused_checkpoint", 2)


async def test_a_workflow_s_block_names_its_undo(app, desk):
    app.step(name="take")(desk.take), app.step(name="give")(desk.give)
    blocks = [
        {"id": "each", "type": "loop", "items": ["a", "b"], "blocks": ["take"]},
        {"id": "take", "type": "step", "call": "take", "input": "${item}", "undo": "give"},
        {"id": "ask", "type": "pause"},
    ]
    app.workflow({"id": "trip", "blocks": blocks, "edges": [["each", "ask"]]})
    async with tarry.testing.open(app) as client:
        run = await waiting(client)
        await client.restart()
        await client.resume(run.pauses[0].token, "reject")

        assert (await client.wait(run.id)).status == "rejected"
    assert desk.log == ["take a", "take b", "give b", "give a"]


async def test_a_stored_workflow_cannot_reach_a_private_step_as_an_undo(app, client, desk):
    app.step(name="take")(desk.take), app.step(name="give", private=True)(desk.give)
    block = {"id": "take", "type": "step", "call": "take", "undo": "give"}
    with pytest.raises(InvalidDefinition, match="there is no step 'give'"):
        await client.call("workflows.put", id="trip", definition={"blocks": [block]})


async def refused_booking(client, id):
    await client.start("booking", "Lisbon", id=id)
    while (run := await client.wait(id)).pauses:
        await client.resume(run.pauses[0].token, "reject")
    return run


@pytest.mark.parametrize("when", ["before", "after"])
async def test_the_booking_gives_everything_back_after_a_crash_at_any_commit(
    store, when, tmp_path, monkeypatch
):
    monkeypatch.setattr(booking, "FOLDER", folder := tmp_path / "reservations")
    power, settings = Power(), Settings.load(drain=0, sweep_interval=1e9)
    with closing(open_database(store)) as database:
        power.wire(database)
        client = tarry.testing.TestClient(booking.app, database, tarry.ManualClock(), settings, 60)
        for commit in count(1):
            await client.restart()
            if not await power.cuts(
                Crash(when, commit), refused_booking(client, id := f"b{commit}")
            ):
                break
            await client._process.aclose()
            power.restore()
            await client.restart()
            run = await refused_booking(client, id)
            done = [
                it.data["name"] for it in await client.history(id) if it.type == "step.completed"
            ]

            assert (run.status, list(folder.iterdir())) == ("rejected", []), commit
            assert done == ["reserve", "reserve", "release", "release"]
        await client._process.aclose()
    assert commit > 6


def test_the_booking_through_kill_9(sqlite, tmp_path):
    folder = tmp_path / "reservations"
    with (
        ServerProcess("tarry.examples.booking", sqlite, tmp_path) as server,
        tarry.connect(server.url) as client,
    ):
        run = client.wait(client.start("booking", "Porto").id)
        assert sorted(it.read_text() for it in folder.iterdir()) == [
            "flight in Porto",
            "hotel in Porto",
        ]
        server.kill(), server.start()
        client.resume(run.pauses[0].token, "reject")
        server.kill(), server.start()
        until(lambda: client.get(run.id).status == "rejected")

    assert list(folder.iterdir()) == []


@dataclass
class Wish:
    seats: list


@pytest.mark.parametrize("restarts", [False, True])
async def test_an_undo_gets_its_arguments_as_they_were_registered(app, desk, restarts):
    def release(its_desk, request, *, wish):
        its_desk.log.append((request["seat"], *wish.seats))

    @app.function()
    async def seats(ctx):
        request, wish = {}, Wish([])
        for seat in ("1A", "1B"):
            request["seat"] = wish.seats[:] = [seat]
            ctx.undo(release, desk, request, wish=wish)
        await ctx.pause("await_input")

    async with tarry.testing.open(app) as client:
        run = await waiting(client, "seats")
        if restarts:
            await client.restart()
        await client.cancel(run.id)
        await client.settle()
    assert desk.log == [(["1B"], "1B"), (["1A"], "1A")]
