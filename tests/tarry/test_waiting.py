"""`wait` on a start or an answer."""

import asyncio
from datetime import timedelta
from functools import partial

import pytest

import tarry
from tarry import errors
from tarry_domain.identity import WRITE
from tests.harness.effects import Gate, finish, types
from tests.harness.waiting import eventually


@pytest.fixture
def gate(app):
    gate = Gate()

    @app.function()
    async def twice(ctx):
        first = await ctx.pause("await_input", 1)
        await ctx.step(gate.step)
        return [first.payload, (await ctx.pause("await_input", 2)).payload]

    @app.function()
    async def slow(ctx):
        return await ctx.step(gate.step, "done")

    @app.function()
    async def parent(ctx):
        return {"child": await ctx.child(twice)}

    return gate


@pytest.mark.parametrize(
    ("program", "output"), [("twice", ["a", "b"]), ("parent", {"child": ["a", "b"]})]
)
async def test_each_reply_has_the_next_pause_or_the_result(gate, any_client, program, output):
    gate.opened.set()
    run = await any_client.start(program, wait=timedelta(seconds=30))
    assert [pause.payload for pause in run.pauses] == [1]

    reply = await any_client.answer(run.id, "resume", "a", wait=30)
    assert (reply.pause.answer, reply.run.id) == ("a", run.id)
    assert [pause.payload for pause in reply.run.pauses] == [2]

    assert (await any_client.answer(run.id, "resume", "b", wait=30)).run.output == output


async def test_a_repeat_may_wait_for_another_time_and_answers_nothing_more(gate, client):
    run = await client.start("twice", wait=30, idempotency_key="start")
    assert (await client.start("twice", idempotency_key="start")).id == run.id

    reply = await client.answer(run.id, "resume", "a", wait=0.01, idempotency_key="answer")
    assert reply.run.status == "running"
    gate.opened.set()
    for wait in (30, 20):
        reply = await client.answer(run.id, "resume", "a", wait=wait, idempotency_key="answer")
        assert (reply.pause.payload, reply.run.pauses[0].payload) == (1, 2)
    assert (await types(client, run.id)).count("pause.resumed") == 1


async def test_a_waiting_answer_whose_repeat_could_decide_another_pause_is_refused(gate, s):
    gate.opened.set()
    run = await s.client.start("twice", wait=30)
    send = partial(s.http.post, f"/runs/{run.id}/answer?wait=30", json={"decision": "resume"})

    refused = await send()
    assert (refused.status_code, refused.json()["error"]["field"]) == (400, "wait")
    assert (await s.client.get(run.id)).pauses == run.pauses
    for _ in range(2):
        reply = (await send(headers={"Idempotency-Key": "once"})).json()
        assert (reply["pause"]["payload"], reply["run"]["pauses"][0]["payload"]) == (1, 2)


async def test_who_may_not_read_is_refused_before_anything_is_done(gate, client):
    writer = client.acting_as(tarry.Identity("local", "local", "local", scopes=[WRITE]))
    run = await client.start("twice", wait=30)
    for call in (writer.start("twice", wait=1), writer.answer(run.id, wait=1)):
        with pytest.raises(errors.ScopeMismatch, match="wait"):
            await call
    assert [it.status for it in await client.runs()] == ["paused_checkpoint"]
    assert (await writer.answer(run.id)).run is None


async def test_a_stop_during_the_wait_is_no_error_since_the_command_is_done(app, gate, sqlite):
    async with tarry.open(app, sqlite, drain=0) as client:
        await client.start("twice", id="asked", wait=30)
        calls = asyncio.gather(client.start("slow", wait=30), client.answer("asked", wait=30))
        await eventually(lambda: gate.calls == 2)
    started, answered = await calls
    assert (started.status, answered.status, answered.run) == ("running", "resumed", None)

    gate.opened.set()
    async with tarry.open(app, sqlite) as client:
        assert (await finish(client, started.id)).output == "done"
