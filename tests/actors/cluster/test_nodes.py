import asyncio
import math
import uuid
from contextlib import AsyncExitStack

import pytest

import tarry
from tarry import errors
from tarry_domain.names import stream_of
from tarry_store.database import Fenced
from tests.harness.effects import Gate, finish, parked, types
from tests.harness.served import SECRET, balanced, bearer, owned, served
from tests.harness.servers import Postgres
from tests.harness.waiting import eventually


@pytest.fixture
def asks(app):
    @app.function()
    async def asks(ctx, given):
        return (await ctx.pause("await_input", given, timeout=60)).payload


@pytest.fixture
def node(app, postgres, nats_url):
    store, prefix = postgres.new_schema(), f"t{uuid.uuid4().hex[:8]}"
    return lambda app=app, **settings: served(app, store, nats_url, nats_prefix=prefix, **settings)


def id_on(server):
    ownership = server.server.node.ownership
    return next(id for n in range(10_000) if ownership.owns(stream_of("local", id := f"r{n}")))


async def test_any_node_takes_any_command_list_stream_or_artifact(node, asks):
    async with (
        node(jwt_secret=SECRET) as a,
        node(jwt_secret=SECRET) as b,
        node(jwt_secret=SECRET) as c,
    ):
        await balanced(a, b, c)
        nodes, admin = [a, b, c], bearer("local", "local", "local")
        for n in range(12):
            first, second, third = (nodes[(n + shift) % 3] for shift in range(3))
            run = await parked(first.client, "asks", "x" * 40_000 + str(n))
            [pause] = (await second.client.pauses()).snapshots
            assert await third.client.payload(pause) == run.input
            await third.client.resume(pause.token, payload=n)
            assert (await first.client.pauses()).total_rows == 0
            assert (
                "event: run_completed"
                in (await second.http.get(f"/runs/{run.id}/events", headers=admin)).text
            )


async def test_partitions_and_deadlines_move_as_nodes_come_and_go(node, asks, clock):
    async with node(clock=clock) as a:
        for n in range(20):
            await parked(a.client, "asks", id=f"r{n}")
        async with node(clock=clock) as b:
            await balanced(a, b)
            await b.client.answer(id := id_on(b))
            assert (await finish(a.client, id)).status == "completed"
        clock.advance(60)

        async def all_timed_out():
            return (await a.client.runs(status="rejected")).total_rows == 19

        await eventually(all_timed_out)
        await balanced(a)


async def test_an_identity_that_cannot_be_signed_is_not_passed_on_as_the_admin(node):
    async with node() as a, node() as b:
        await balanced(a, b)
        pause = await b.client.request("approval_required", id=id_on(b))
        with pytest.raises(errors.Misconfigured, match="TARRY_JWT_SECRET"):
            await a.client.acting_as(tarry.Identity("other", "eve", "s")).resume(pause.token)


async def test_rebalancing_cuts_off_no_step(app, node):
    gate = Gate()

    @app.function()
    async def slow(ctx):
        return await ctx.step(gate.step, "done")

    async with node() as a:
        runs = [await a.client.start(slow, id=f"r{n}") for n in range(100)]
        async with node() as b:
            await eventually(lambda: owned(b) and a.server.node.ownership.draining)
            gate.opened.set()
            await balanced(a, b)
            assert {(await finish(b.client, run.id)).output for run in runs} == {"done"}
    assert gate.calls == 100


@pytest.mark.parametrize("clock_is_wrong", [False, True])
async def test_a_stale_owner_cannot_commit_and_starts_no_more_steps(
    app, node, effects, clock_is_wrong
):
    gates = {"stale": Gate(), "new": Gate()}

    def application(name):
        app = tarry.App()

        @app.function()
        async def works(ctx):
            return [
                await ctx.step(lambda: gates[name].step(name)),
                await ctx.step(lambda: effects.do(name)),
            ]

        return app

    async with node(application("stale"), lease=1, drain=0) as stale:
        run = await stale.client.start("works")
        await gates["stale"].entered.wait()
        frozen, log = stale.server.node, stale.server.node.log
        frozen.sharding._beating.cancel()
        if clock_is_wrong:
            frozen.ownership.valid_until = math.inf
        await frozen._service.own(frozenset())  # as a frozen node answers nothing
        async with node(application("new")) as new:
            await gates["new"].entered.wait()
            gates["stale"].opened.set()
            await eventually(lambda: not frozen.directory.entity(stream_of("local", run.id)))
            with pytest.raises(Fenced):
                log.database.append([log.rows(stream_of("local", run.id))[0]._replace(version=99)])
            gates["new"].opened.set()
            assert (await finish(new.client, run.id)).output == ["new", "new"]
    assert effects == {"new": 1}


async def test_a_command_that_a_silent_owner_took_is_sent_again_to_the_next(node, asks):
    async with node(lease=1) as silent, node(command_timeout=120) as other:
        await balanced(silent, other)
        run = await parked(other.client, "asks", id=id_on(silent))
        frozen = silent.server.node
        frozen.sharding._beating.cancel()
        frozen.gateway.call = lambda *request: asyncio.Event().wait()
        assert (await other.client.answer(run.id, payload="heard")).status == "resumed"
        assert (await finish(other.client, run.id)).output == "heard"


async def test_a_node_without_the_program_leaves_the_run_for_one_that_has_it(node, asks):
    async with node() as has_it:
        run = await parked(has_it.client, "asks")
    async with AsyncExitStack() as older:
        lacks_it = await older.enter_async_context(node(tarry.App()))
        await lacks_it.client.resume(run.pauses[0].token, payload="kept")
        assert (await lacks_it.client.wait(run.id)).blocked.code == "program_missing"
        async with node() as has_it:
            await older.aclose()
            await balanced(has_it)
            assert (await finish(has_it.client, run.id)).output == "kept"


async def test_deployments_share_a_nats_by_their_prefixes(app, asks, nats_url):
    async with (
        served(app, nats=nats_url) as a,
        served(app, nats=nats_url) as b,
        a.connect("nats") as client,
    ):
        for _ in range(5):
            await client.start("asks")
        assert [(await s.client.runs()).total_rows for s in (a, b)] == [5, 0]


async def test_an_outage_of_postgres_is_reported_outlived_and_costs_no_result(app, nats_url):
    gate = Gate()

    @app.function()
    async def slow(ctx):
        return await ctx.step(gate.step, "kept")

    with Postgres() as postgres:
        async with served(app, postgres.url(), nats_url, lease=1) as s:
            run = await s.client.start(slow)
            await gate.entered.wait()
            await asyncio.to_thread(postgres.crash)
            gate.opened.set()
            replies = await asyncio.gather(
                s.http.post("/runs", json={"program": "slow"}), s.http.get("/pauses")
            )
            assert [(r.status_code, r.json()["error"]["code"]) for r in replies] == [
                (503, "unavailable")
            ] * 2
            health = await s.http.get("/healthz")
            assert (health.status_code, health.json()["store"]) == (503, "away")
            await eventually(lambda: not s.server.node.ownership.valid)
            await asyncio.to_thread(postgres.start)

            async def healthy():
                return (await s.http.get("/healthz")).status_code == 200

            await eventually(healthy)
            async with s.connect("http", retry_for=30) as client:
                assert ((await finish(client, run.id)).output, gate.calls) == ("kept", 1)
                assert await types(client, run.id) == [
                    "run.started",
                    "step.completed",
                    "run.completed",
                ]


async def test_a_node_without_nats_cannot_join_others(app, postgres, nats_url):
    store = postgres.new_schema()
    async with served(app, store, nats_url):
        with pytest.raises(errors.StoreInUse, match="same NATS"):
            await tarry.open(app, store).__aenter__()
