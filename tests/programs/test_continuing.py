import asyncio
from contextlib import closing
from itertools import count

import pytest
from pydantic import BaseModel

import tarry
import tarry.testing
from tarry.errors import AlreadyResumed, KeyReused, PauseNotFound, RunExists, ScopeMismatch
from tarry.settings import Settings
from tarry_domain.evolve import replay
from tarry_domain.names import stream_of
from tarry_projections.audit.verify import verify
from tarry_store.address import open_database
from tests.harness.effects import Gate, outcome, parked, types
from tests.harness.stores import assert_rebuild_changes_nothing, log_of, rewrite
from tests.harness.waiting import eventually
from tests.promise.stage import Crash, Power


def rounds(app, keys=None, last=None, version=1):
    def work(number):
        if keys is not None:
            keys.append((number, tarry.current_step().key))

    @app.function("rounds", version=version)
    async def rounds(ctx, number: int):
        await ctx.step(work, number)
        answer = await ctx.pause("await_input", number, key="next")
        if number == last:
            return [version, answer.payload]
        return await ctx.continue_as(number + 1)

    return app


async def go_round(client, id, times):
    tokens = []
    for _ in range(times):
        tokens.append((await client.wait(id)).pauses[0].token)
        await client.resume(tokens[-1], "resume", len(tokens))
    return tokens, await client.wait(id)


async def test_it_keeps_its_id_and_all_its_history(app, store):
    rounds(app, keys := [], last=11)
    async with tarry.open(app, store) as client:
        await client.start("rounds", 0, id="r")
        tokens, run = await go_round(client, "r", 12)

        assert (run.status, run.input, run.output) == ("completed", 11, [1, 12])
        assert len(set(tokens)) == len({key for _, key in keys}) == len(keys) == 12
        assert (await types(client, "r")).count("run.continued") == 11
        assert [(await client.status(token)).answer for token in tokens] == list(range(1, 13))
        assert (await client.replay("r", 4)).run.input == 0
        assert (await client.runs()).total_rows == 1
        assert (await client.start("rounds", 0, id="r")).status == "completed"
        with pytest.raises(RunExists):
            await client.start("rounds", 11, id="r")
    with log_of(store) as log:
        assert verify(log).findings == []
        assert_rebuild_changes_nothing(log)


async def test_a_load_from_any_point_equals_the_whole_fold(app, store):
    async with tarry.open(rounds(app), store) as client:
        await client.start("rounds", 0, id="r")
        await client.answer("r", key="later", payload=1, idempotency_key="early")
        await client.pause("r", after=9999)
        await go_round(client, "r", 10)
    with log_of(store) as log:
        records = log.read(stream := stream_of("local", "r"))
        for version in range(1, len(records) + 1):
            loaded, whole = log.state(stream, version), replay(records[:version])
            assert loaded == whole, version
        assert loaded.kept
        assert loaded.scheduled_hold


async def test_waking_reads_nothing_older(app, store):
    async with tarry.open(rounds(app, last=10), store) as client:
        await client.start("rounds", 0, id="r")
        await go_round(client, "r", 10)
        events = await client.history("r")
    last = max(it.version for it in events if it.type == "run.continued")
    for version in range(2, last):
        rewrite(store, stream_of("local", "r"), version, lambda state: b"[" + state[1:])

    async with tarry.open(app, store) as client:
        await client.answer("r", payload="x", idempotency_key="new")
        assert (await client.wait("r")).output == [1, "x"]
    with log_of(store) as log:
        assert verify(log).findings


async def test_it_goes_on_as_the_newest_version():
    async with tarry.testing.open(rounds(tarry.App())) as client:
        await parked(client, "rounds", 0, id="r")
        await client.restart(rounds(rounds(tarry.App()), last=1, version=2))
        _, run = await go_round(client, "r", 1)
        assert run.program_version == (await client.runs())[0].program_version == "2"

        await client.restart(rounds(tarry.App(), last=1, version=2))
        assert (await go_round(client, "r", 1))[1].output == [2, 1]


async def test_it_is_blocked_until_the_newest_version_takes_its_input():
    newer = rounds(tarry.App())

    @newer.function("rounds", version=2)
    async def listed(ctx, numbers: list[int]):
        return numbers

    async with tarry.testing.open(rounds(tarry.App())) as client:
        await parked(client, "rounds", 0, id="r")
        await client.restart(newer)
        _, run = await go_round(client, "r", 1)
        assert "cannot continue as version 2" in run.blocked.message

        await client.restart(rounds(tarry.App()))
        await client.settle()
        assert (await client.get("r")).pauses[0].payload == 1


@pytest.mark.parametrize("index", ["kept", "lost"])
async def test_what_was_said_to_an_earlier_part_decides_no_later_pause(app, store, index):
    async with tarry.open(rounds(app), store) as client:
        token = (await parked(client, "rounds", 0, id="r")).pauses[0].token
        link = (await client.link(token)).link
        first = await client.answer("r", payload="once", idempotency_key="k")
        await go_round(client, "r", 8)
    if index == "lost":
        with log_of(store) as log:
            log.database.execute("DROP TABLE tarry_run_parts")

    async with tarry.open(app, store) as client:
        assert await client.answer("r", payload="once", idempotency_key="k") == first
        with pytest.raises(KeyReused):
            await client.answer("r", payload="other", idempotency_key="k")
        with pytest.raises(AlreadyResumed):
            await client.resume(token)
        with pytest.raises(AlreadyResumed):
            await client.call("links.resume", link=link, decision="resume")
        with pytest.raises(PauseNotFound):
            await client.status(token[:24] + "0" * 12)
        assert (await client.get("r")).pauses[0].payload == 9


async def test_a_repeated_callback_loses_to_its_first_delivery(app, client):
    gate = Gate()

    @app.function()
    async def paid(ctx, again):
        if again:
            await ctx.step(gate.step)
        await ctx.pause("external_event", key="payment")
        return await ctx.continue_as(True)

    await parked(client, "paid", id="r")
    await client.answer("r", key="payment")
    await gate.entered.wait()
    with pytest.raises(AlreadyResumed):
        await client.answer("r", key="payment")


async def test_a_steps_link_answers_only_the_next_pause_with_its_key(app, client):
    links = []

    def send():
        links.append(tarry.current_step().link("go").rpartition("/")[2])

    @app.function()
    async def linked(ctx, number):
        if number % 2:
            await ctx.pause("await_input", number, key="go")
        else:
            await ctx.step(send)
        return await ctx.continue_as(number + 1)

    await parked(client, "linked", 0, id="r")
    for number in range(3):
        await client.call("links.resume", link=links[number], decision="resume")
        assert (await client.wait("r")).pauses[0].payload == 2 * number + 3
    for number in range(3):
        shown = await client.call("links.get", link=links[number])
        assert (shown["status"], shown["pause"]["payload"]) == ("resumed", 2 * number + 1)
        with pytest.raises(AlreadyResumed):
            await client.call("links.resume", link=links[number], decision="resume")


async def test_an_early_answer_waits_for_a_later_part(app, client):
    @app.function()
    async def later(ctx, key):
        answer = await ctx.pause("await_input", key=key)
        return answer.payload if key == "b" else await ctx.continue_as("b")

    await parked(client, "later", "a", id="r")
    await client.answer("r", key="b", payload="early")
    await client.answer("r", key="a")
    assert (await client.wait("r", until="ended")).output == "early"


async def test_an_approvals_people_settle_the_steps_of_later_parts(app, client):
    def pay():
        raise ConnectionError

    @app.function()
    async def pays(ctx, number):
        if number == 0:
            await ctx.pause("approval_required", approvers=["role:finance"], exclude_requester=True)
        if number < 3:
            return await ctx.continue_as(number + 1)
        return await ctx.step(pay, on_failure="ask")

    ann = client.acting_as(tarry.Identity("acme", "ann", "s"))
    bo = client.acting_as(tarry.Identity("acme", "bo", "s", roles=["finance"]))
    await bo.resume((await parked(ann, "pays", 0, id="r")).pauses[0].token, "approve")
    (pause,) = (await ann.wait("r")).pauses

    with pytest.raises(ScopeMismatch):
        await ann.resume(pause.token, "resume", "paid")
    await bo.resume(pause.token, "resume", "paid")
    assert (await ann.wait("r")).output == "paid"


async def test_what_is_open_is_given_up_and_finally_runs(app, client, effects):
    gate = Gate()

    @app.function()
    async def child(ctx):
        await ctx.pause("await_input")

    @app.function()
    async def parent(ctx, again):
        if again:
            await ctx.pause("await_input", "again")
            raise ValueError
        ctx.undo(effects.do, "undo")
        waits = [ctx.child(child), ctx.pause("await_input"), ctx.sleep(9), ctx.step(gate.step)]
        tasks = [asyncio.ensure_future(it) for it in waits]
        await ctx.pause("await_input", key="go")
        try:
            await ctx.continue_as(len(tasks))
        except Exception:
            await ctx.step(effects.do, "except")
        finally:
            await ctx.step(effects.do, "finally")
        await ctx.step(effects.do, "after")

    await client.start("parent", id="r")
    await eventually(lambda: _has_pauses(client, 3))
    await client.answer("r", key="go")
    await eventually(lambda: _has_pauses(client, 1))
    gate.opened.set()

    assert [it.payload for it in (await client.wait("r")).pauses] == ["again"]
    assert (await client.runs(parent_id="r"))[0].status == "cancelled"
    await client.answer("r")
    assert (await client.wait("r")).status == "failed"
    assert effects == {"finally": 1}


async def _has_pauses(client, number):
    return (await client.pauses()).total_rows == number


async def test_a_child_continues_and_its_parent_gets_the_last_output(app, client):
    class Count(BaseModel):
        ids: list[str]

    @app.function()
    async def leaf(ctx):
        return ctx.run_id

    @app.function()
    async def counts(ctx, so_far: Count):
        ids = [*so_far.ids, await ctx.child(leaf), ctx.uuid()]
        return ids if len(ids) == 8 else await ctx.continue_as(Count(ids=ids))

    @app.function()
    async def parent(ctx):
        return await ctx.child(counts, Count(ids=[]))

    assert len(set((await outcome(client, "parent")).output)) == 8


async def test_a_hold_keeps_it_from_continuing_and_a_busy_loop_can_be_cancelled(app, client):
    @app.function()
    async def spins(ctx, number):
        return await ctx.continue_as(number + 1)

    await client.start("spins", 0, id="r")
    await eventually(lambda: _has_input_over(client, 5))
    await client.pause("r")
    held = (await client.get("r")).input
    assert (await client.wait("r")).input == held
    await client.release("r")
    await eventually(lambda: _has_input_over(client, held))
    assert (await client.cancel("r")).status == "cancelled"


async def _has_input_over(client, number):
    return (await client.get("r")).input > number


async def test_its_time_limit_covers_every_part(app):
    @app.function(timeout=100)
    async def ticks(ctx, number):
        await ctx.sleep(30)
        return await ctx.continue_as(number + 1)

    async with tarry.testing.open(app) as client:
        await client.start("ticks", 0, id="r")
        await client.advance(200)
        run = await client.get("r")
    assert (run.error.code, run.input) == ("time_limit", 3)


@pytest.mark.parametrize("returns", [False, True])
async def test_a_forgotten_await_fails_the_run(app, client, returns):
    @app.function()
    async def forgets(ctx):
        going_on = ctx.continue_as(1)
        return going_on if returns else None

    assert "never awaited" in (await outcome(client, "forgets")).error.message


async def test_a_fork_and_an_import_go_on_from_a_later_part(app, client):
    rounds(app, last=9)
    await client.start("rounds", 0, id="r")
    tokens, _ = await go_round(client, "r", 7)
    await client.fork("r", new_id="f")
    others, fork = await go_round(client, "f", 3)
    assert fork.output == [1, 3]
    assert not set(tokens) & set(others)

    async with tarry.open(app, "memory:") as elsewhere:
        await elsewhere.import_run(await client.export("r"))
        assert (await elsewhere.status(tokens[0])).answer == 1
        assert (await go_round(elsewhere, "r", 3))[1].status == "completed"


async def test_hooks_hear_of_every_parts_pauses(app, sqlite):
    heard = []

    @app.notify
    def hook(notice):
        if notice.type == "pause.resumed":
            heard.append(notice.pause.payload)

    async with tarry.open(rounds(app), sqlite) as client:
        await client.start("rounds", 0, id="r")
        await go_round(client, "r", 10)
        await eventually(lambda: len(heard) == 10)
    assert sorted(heard) == list(range(10))


@pytest.mark.parametrize("when", ["before", "after"])
async def test_a_crash_at_any_commit(app, store, when):
    async def through(id):
        await client.start("rounds", 0, id=id)
        while (run := await client.wait(id)).pauses:
            await client.resume(run.pauses[0].token, "resume", run.input)
        return run

    power, settings, keys = Power(), Settings.load(drain=0, sweep_interval=1e9), []
    with closing(open_database(store)) as database:
        power.wire(database)
        rounds(app, keys, last=2)
        client = tarry.testing.TestClient(app, database, tarry.ManualClock(), settings, 60)
        for commit in count(1):
            keys.clear()
            await client.restart()
            if not await power.cuts(Crash(when, commit), through(id := f"r{commit}")):
                break
            await client._process.aclose()
            power.restore()
            await client.restart()

            assert (await through(id)).output == [1, 2], commit
            assert sorted(number for number, _ in set(keys)) == [0, 1, 2]
            assert (await types(client, id)).count("run.continued") == 2
        await client._process.aclose()
    assert commit > 8


async def test_a_run_that_is_blocked_at_its_continuation_still_undoes(app, effects):
    @app.function()
    async def stuck(ctx, number: int):
        ctx.undo(effects.do, "undo")
        await ctx.pause("await_input")
        return await ctx.continue_as("no number")

    async with tarry.testing.open(app) as client:
        await parked(client, "stuck", 1, id="r")
        await client.answer("r")
        assert (await client.wait("r")).blocked
        await client.cancel("r")
        await client.settle()
        assert ((await client.get("r")).status, effects) == ("cancelled", {"undo": 1})


@pytest.mark.parametrize(("approved", "settler"), [(True, "user:cfo"), (False, "user:clerk")])
async def test_a_mere_question_does_not_outrank_a_parents_approval(app, client, approved, settler):
    @app.function()
    async def child(ctx, again):
        if again:
            await ctx.step(lambda: 1 / 0, on_failure="ask")
        await ctx.pause("await_input", approvers=["user:clerk"])
        return await ctx.continue_as(True)

    @app.function()
    async def parent(ctx):
        if approved:
            await ctx.pause("approval_required", approvers=["user:cfo"])
        await ctx.child(child)

    await client.start("parent", id="r")
    while (pause := (await client.wait("r")).pauses[0]).kind != "step":
        await client.resume(pause.token, "approve", override=True)
    assert pause.approvers == [settler]
