import asyncio
from itertools import accumulate
from typing import Annotated, Any

import pytest
from pydantic import AfterValidator

import tarry
from tarry import errors
from tarry_actors.run import reports
from tests.harness.effects import Gate, finish, outcome, parked, types
from tests.harness.stores import log_of
from tests.harness.waiting import eventually


@pytest.fixture
def nested(app, effects):
    @app.function()
    async def nested(ctx, depth):
        await ctx.step(effects.do, f"before {depth}")
        if depth:
            result = await ctx.child(nested, depth - 1)
        else:
            result = (await ctx.pause("approval_required")).payload
        return await ctx.step(effects.do, f"after {depth}", result)

    return nested


async def statuses(client):
    return [run.status for run in (await client.runs()).runs]


@pytest.mark.parametrize("depth", range(4))
async def test_a_pause_at_any_depth_is_answered_from_the_root_and_nothing_repeats(
    app, nested, store, effects, depth
):
    async with tarry.open(app, store) as client:
        run = await parked(client, nested, depth)
    async with tarry.open(app, store) as client:
        [pause] = (await client.get(run.id)).pauses
        assert [[p.token for p in listed.pauses] for listed in (await client.runs()).runs] == [
            [pause.token]
        ] * (depth + 1)
        await client.resume(pause.token, "approve", "yes")
        assert (await client.wait(run.id)).output == "yes"
    assert list(effects.values()) == [1] * 2 * (depth + 1)


async def test_a_childs_error_after_its_wait_reaches_the_parent(app, client):
    @app.function()
    async def child(ctx):
        await ctx.pause("await_input")
        raise ValueError("too late")

    @app.function()
    async def parent(ctx, catch):
        try:
            return await ctx.child("child")
        except tarry.ChildFailed as failure:
            if catch:
                return [failure.status, failure.error["message"]]
            raise

    caught, uncaught = await parked(client, parent, True), await parked(client, parent, False)
    for run in (caught, uncaught):
        await client.resume(run.pauses[0].token)
    assert (await finish(client, caught.id)).output == ["failed", "too late"]
    error = (await finish(client, uncaught.id)).error
    assert (error.code, error.cause["message"]) == ("child_failed", "too late")


async def test_a_rejection_rejects_the_whole_family(nested, client):
    run = await parked(client, nested, 2)
    await client.resume(run.pauses[0].token, "reject")
    assert (await finish(client, run.id)).error.code == "constraints_conflict"
    assert await statuses(client) == ["rejected"] * 3


async def test_cancelling_ends_the_descendants_and_closes_their_pauses(nested, client):
    run = await parked(client, nested, 2)
    await client.cancel(run.id)
    assert await statuses(client) == ["cancelled"] * 3
    assert (await client.status(run.pauses[0].token)).state == "closed"


async def test_a_hold_covers_the_descendants(app, nested, store, effects):
    async with tarry.open(app, store) as client:
        run = await parked(client, nested, 2)
        await client.pause(run.id)
        assert await statuses(client) == ["paused"] * 3
        await client.resume(run.pauses[0].token, "approve", "yes")
        with pytest.raises(errors.NotResumable, match="held with its parent"):
            await client.release(run.pauses[0].run_id)
    async with tarry.open(app, store) as client:
        assert (await client.wait(run.id)).status == "paused"
        assert "after 0" not in effects
        await client.release(run.id)
        assert (await client.wait(run.id)).output == "yes"


async def test_a_held_parent_is_not_quiet_until_its_child_is(app, client):
    gate = Gate()

    @app.function()
    async def child(ctx):
        return await ctx.step(gate.step)

    @app.function()
    async def parent(ctx):
        return await ctx.child(child)

    run = await client.start(parent)
    await gate.entered.wait()
    await client.pause(run.id)
    assert (await client.get(run.id)).in_flight == 1
    gate.opened.set()

    async def quiet():
        return (await client.get(run.id)).in_flight == 0

    await eventually(quiet)
    assert await statuses(client) == ["paused"] * 2


async def test_a_child_that_loses_a_race_is_cancelled(app, nested, client):
    @app.function()
    async def races(ctx):
        await ctx.race(ctx.child(nested, 0), ctx.pause("await_input", key="stop"))
        await ctx.pause("external_event")

    run = await parked(client, races)
    await client.answer(run.id, key="stop")
    assert await statuses(client) == ["cancelled", "paused_checkpoint"]


async def test_many_children_return_in_order(app, client):
    @app.function()
    async def double(ctx, n):
        return await ctx.step(lambda: n * 2)

    @app.function()
    async def fans(ctx):
        return await ctx.gather(*(ctx.child(double, n) for n in range(150)))

    assert (await outcome(client, fans, id="x" * 200)).output == list(range(0, 300, 2))
    child = (await client.runs(page_size=1)).runs[0]
    assert (await client.get(child.id)).parent_id == "x" * 200


@pytest.mark.parametrize(
    ("program", "cause"), [("nope", "no program 'nope'"), ("calls", "32 deep")]
)
async def test_a_child_that_cannot_start_fails_its_parent(app, client, program, cause):
    @app.function()
    async def calls(ctx, _):
        await ctx.child(program)

    assert cause in (await outcome(client, calls)).error.cause["message"]


async def test_a_hold_right_after_a_release_is_not_acknowledged_before_the_child_has_it(
    app, client, effects
):
    @app.function()
    async def child(ctx):
        while True:
            await ctx.step(effects.do, "work")

    @app.function()
    async def parent(ctx):
        await ctx.child(child)

    run = await client.start(parent)
    await client.pause(run.id)
    for _ in range(10):
        await asyncio.gather(client.release(run.id), client.pause(run.id))
        [kid] = (await client.runs(parent_id=run.id)).runs
        assert (await client.get(run.id)).status == kid.status == "paused"
        events = [
            e for e in await client.history(run.id) if e.type in ("run.paused", "child.directed")
        ]
        assert events[-1].data.get("directive") == "held"


async def test_a_validator_that_raises_anything_refuses_the_input(app, client):
    Trimmed = Annotated[Any, AfterValidator(lambda value: value.strip())]

    @app.function()
    async def child(ctx, name: Trimmed):
        pass

    @app.function()
    async def parent(ctx):
        await ctx.child(child, 7)

    with pytest.raises(errors.InvalidRequest, match="AttributeError"):
        await client.start(child, 7)
    assert (await outcome(client, parent)).error.cause["field"] == "input"


async def test_an_answer_to_the_root_reaches_a_childs_pause_and_a_repeat_no_other(app, client):
    @app.function()
    async def child(ctx):
        return (await ctx.pause("approval_required", key="ok")).payload

    @app.function()
    async def parent(ctx):
        return [await ctx.child(child), await ctx.child(child)]

    run = await parked(client, parent)
    first = await client.answer(run.id, "approve", 1, idempotency_key="k")
    second = await client.wait(run.id)
    assert await client.answer(run.id, "approve", 1, idempotency_key="k") == first
    assert (await client.get(run.id)).pauses == second.pauses != []
    await client.answer(run.id, "approve", 2, key="ok")
    assert (await finish(client, run.id)).output == [1, 2]


@pytest.fixture
def crowd(app, effects, monkeypatch):
    monkeypatch.setattr(reports, "_CHILDREN_AT_ONCE", 3)

    @app.function()
    async def one(ctx, number):
        await ctx.sleep(60)
        return await ctx.step(effects.do, number)

    @app.function()
    async def crowd(ctx):
        return await ctx.gather(*(ctx.child(one, number) for number in range(20)))

    return crowd


async def test_many_children_start_a_few_at_a_time(app, crowd, sqlite, clock):
    async with tarry.open(app, sqlite, clock=clock) as client:
        run = await client.start(crowd)

        async def directed():
            return (await types(client, run.id)).count("child.directed") == 20

        await eventually(directed)
        clock.advance(60)
        assert (await finish(client, run.id)).output == list(range(20))
    with log_of(sqlite) as log:
        _, *rows = log.follow(0, 1000, ["run.started", "child.directed"])
    assert max(accumulate(1 if row.topic == "run.started" else -1 for _, row in rows)) == 3


async def test_a_hold_reaches_the_children_that_wait_their_turn(crowd, client):
    run = await client.start(crowd)
    await client.pause(run.id)
    assert await statuses(client) == ["paused"] * 21
    await client.release(run.id)
    assert await statuses(client) == ["running"] * 21
