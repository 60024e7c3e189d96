import inspect
from datetime import timedelta

import pytest

import tarry
from tarry import errors
from tests.harness.effects import Gate
from tests.harness.servers import free_port


async def test_every_client_has_the_same_methods_and_errors(any_client):
    client = any_client
    run = await client.wait(
        (await client.start("asks", {"order": 7}, timeout=timedelta(hours=1))).id
    )
    [pause] = run.pauses
    assert (pause.payload, pause.identity.user, pause["state"]) == ({"order": 7}, "local", "paused")
    assert (await client.pauses(since=pause.paused_at, until=pause.paused_at)).snapshots == [pause]
    page = await client.pauses()
    assert (list(page), len(page), page[0], page["total_rows"]) == ([pause], 1, pause, 1)
    assert not await client.runs(status="failed")
    with pytest.raises(errors.InvalidRequest, match="did you mean 'states'"):
        await client.pauses(state="paused")
    await client.resume(pause.token, "approve", {"note": "ok"}, idempotency_key="é %41")
    assert (await client.wait(run.id)).output == {"note": "ok"}
    streamed = [event async for event in client.events(run.id) if isinstance(event, tarry.Event)]
    assert streamed == await client.history(run.id, page_size=2)

    for call, error, detail in [
        (client.resume(pause.token, "reject"), errors.AlreadyResumed, ("decision", "approve")),
        (client.get("nope"), errors.RunNotFound, ("code", "run_not_found")),
        (client.start("asks", {"a": [b""]}), errors.Unserializable, ("field", "input.a[0]")),
        (client.start("asks", (1, 2)), errors.Unserializable, ("field", "input")),
        (client.pauses(page_size=201), errors.InvalidPage, ("field", "page_size")),
    ]:
        with pytest.raises(error) as raised:
            await call
        assert getattr(raised.value, detail[0]) == detail[1]


async def test_a_steps_progress_is_streamed_while_it_runs(app, any_client):
    gate = Gate()

    async def think():
        tarry.current_step().stream("thought", 1)
        await gate.step()

    @app.function()
    async def thinks(ctx):
        await ctx.step(think)

    seen = []
    async for item in any_client.events((await any_client.start(thinks)).id):
        seen.append(item.type)
        if item.type == "thought":
            gate.opened.set()
    assert seen == ["run.started", "thought", "step.completed", "run.completed"]


def test_the_blocking_twin_has_every_method_and_needs_no_event_loop(app, asks, sqlite):
    def methods(cls):
        return {name for name, _ in inspect.getmembers(cls, callable) if not name.startswith("_")}

    assert methods(tarry.BlockingClient) == methods(tarry.Client)
    with tarry.open(app, sqlite) as client:
        run = client.wait(client.start("asks").id)
        with pytest.raises(errors.StoreInUse), tarry.open(app, sqlite):
            pass
    with tarry.open(app, sqlite) as client:
        client.resume(run.pauses[0].token, "approve", 42)
        assert [event.type for event in client.events(run.id)][-1] == "run.completed"
        assert client.get(run.id).output == 42


@pytest.mark.parametrize("scheme", ["http", "nats"])
async def test_a_server_that_is_not_there_is_unavailable(scheme):
    with pytest.raises(errors.Unavailable, match=r"127\.0\.0\.1"):
        async with tarry.connect(f"{scheme}://127.0.0.1:{free_port()}", retry_for=0) as client:
            await client.runs()
