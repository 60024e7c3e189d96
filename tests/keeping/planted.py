"""Runs of every kind, with a value of the caller's in every place that can hold one."""

import base64
import json
import os

from typer.testing import CliRunner

import tarry
from tarry.cli import cli
from tests.harness.effects import finish

OLD, NEW = (base64.b64encode(bytes([n]) * 32).decode() for n in (1, 2))
KINDS = ("function", "agent", "workflow", "external", "task", "failed", "cancelled")
FLOW = {
    "blocks": [
        {"id": "ask", "type": "pause", "response": {"about": "${input}"}},
        {"id": "say", "type": "response", "response": "${ask}"},
    ],
    "edges": [["ask", "say"]],
}


def application():
    app = tarry.App()

    def same(value):
        return value

    def fails(value):
        raise ValueError(value)

    @app.function()
    async def child(ctx, value):
        return await ctx.step(same, value)

    @app.function()
    async def function(ctx, given):
        value, again = given
        if again:
            await ctx.pause("await_input", value, key=value)
            return await ctx.continue_as([value, False])
        ctx.emit("seen", value)
        for _ in range(210):  # so that it gets a snapshot
            await ctx.step(same, value)
        texts = {"title": value, "description": value, "key": f"{value} again"}
        answer = await ctx.pause("approval_required", {value: value * 5000}, **texts)
        return [await ctx.child(child, value), answer.payload]

    @app.function()
    async def failed(ctx, value):
        await ctx.step(fails, value, on_failure="ask")

    @app.function()
    async def waits(ctx, value):
        return (await ctx.pause("await_input", value)).payload

    def pay(to: str):
        return to

    def script(messages):
        said = messages[-1]
        return (
            said["text"]
            if said["role"] == "tool"
            else tarry.ScriptedModel.call("pay", to=said["text"])
        )

    app.agent("agent", tarry.ScriptedModel(script), tools=[tarry.tool(pay, needs_approval=True)])
    app.workflow({"id": "workflow", **FLOW})

    @app.notify
    def never_delivered(notice):
        raise ConnectionError

    return app


def ids(group):
    return [f"{group}-{kind}" for kind in KINDS]


async def park(client, group, value):
    """Each run is left waiting for an answer."""
    about = {"metadata": {"customer": value, value: 1, "context_id": value}}
    for kind, program, given in [
        ("function", "function", [value, True]),
        ("agent", "agent", value),
        ("workflow", "workflow", value),
        ("task", "waits", value),
        ("failed", "failed", value),
        ("cancelled", "waits", value),
    ]:
        id = f"{group}-{kind}"
        await client.start(program, given, id=id, idempotency_key=f"{value} {id}", **about)
        await client.wait(id)
    await client.request("await_input", value, id=f"{group}-external", trajectory=value, **about)
    await client.answer(f"{group}-function", key=value)
    await client.wait(f"{group}-function")


async def end(client, group, value):
    await client.answer(f"{group}-function", "approve", value)
    await client.answer(f"{group}-agent", "approve")
    await client.answer(f"{group}-workflow", payload=value)
    await client.answer(f"{group}-external", payload=value)
    await client.answer(f"{group}-failed", "reject", value)
    message = {"role": "user", "message_id": value, "parts": [{"kind": "text", "text": value}]}
    await client.call("message/send", message={**message, "task_id": f"{group}-task"})
    await client.pause(f"{group}-cancelled", value)
    await client.cancel(f"{group}-cancelled", value)
    return [await finish(client, id) for id in ids(group)]


async def fill(store, group, value, **settings):
    """Across a restart, which leaves a snapshot."""
    async with tarry.open(application(), store, **settings) as client:
        await park(client, group, value)
    async with tarry.open(application(), store, **settings) as client:
        return await end(client, group, value)


def tarry_json(*words, key=None, exits=0):
    """What a command prints with `--json`."""
    env = {"TARRY_ENCRYPTION_KEY": key}
    result = CliRunner().invoke(
        cli, [*map(os.fspath, words), "--json"], env=env, catch_exceptions=False
    )
    assert result.exit_code == exits, result.output
    return json.loads(result.stdout)
