import re
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

import pytest
from fastmcp import FastMCP
from pydantic import BaseModel
from pydantic_ai import Agent, ApprovalRequired, CallDeferred, ModelRetry, RunContext, Tool
from pydantic_ai.durable_exec import JSON_CODEC
from pydantic_ai.exceptions import ToolFailed
from pydantic_ai.mcp import MCPToolset
from pydantic_ai.messages import ModelResponse, TextPart
from pydantic_ai.models.function import FunctionModel
from pydantic_ai.models.test import TestModel
from pydantic_ai.toolsets import AbstractToolset, FunctionToolset

import tarry
import tarry.testing
from tarry.errors import Misconfigured
from tests.harness.kits import kit_for, script
from tests.programs.adopted.shop import (
    LOOK_UP,
    adopting,
    answered,
    parked,
    refund,
    through_a_restart,
)
from tests.programs.agent.wires import Reply, wire  # noqa: F401

kit = kit_for("pydantic_ai")


class Receipt(BaseModel):
    amount: Decimal
    on: date


@dataclass
class Deps:
    secret: str
    spent: int = 0


async def test_structured_output_is_json(shop):
    final = ("final_result", {"amount": "1.10", "on": "2026-01-02"})
    agent = shop.agent(kit, [refund(1)], [final], output_type=Receipt)

    _, run, _ = await through_a_restart(adopting(agent))

    assert run.output == {"amount": "1.10", "on": "2026-01-02"}


async def test_deps_are_made_for_each_wake_and_never_stored(caplog):
    agent, made = kit.agent(script([refund(1)]), deps_type=Deps), []

    @agent.tool(name="refund", requires_approval=True)
    def pay(ctx: RunContext[Deps], cents: int) -> int:
        ctx.deps.spent += cents
        return len(ctx.deps.secret)

    async def deps(run):
        made.append(run.identity["tenant"])
        yield Deps("hunter2")

    _, run, stored = await through_a_restart(adopting(agent, deps=deps))

    assert (run.output, made) == ("Done: 7", ["local", "local"])
    assert "hunter2" not in str(stored)
    assert "'refund' of 'support' changed the agent's dependencies" in caplog.text


class OwnToolset(AbstractToolset):
    id = None

    def __init__(self, inner):
        self._inner = inner

    async def get_tools(self, ctx):
        return await self._inner.get_tools(ctx)

    async def call_tool(self, name, tool_args, ctx, tool):
        return await self._inner.call_tool(name, tool_args, ctx, tool)


def over_mcp(tool):
    server = FastMCP()
    server.tool(tool)
    return MCPToolset(server)


@pytest.mark.parametrize(
    "toolset",
    [
        lambda tool: FunctionToolset([tool]),
        lambda tool: FunctionToolset([tool], id="orders").filtered(lambda ctx, tool: True),
        lambda tool: lambda ctx: FunctionToolset([tool]),
        lambda tool: OwnToolset(FunctionToolset([tool])),
        over_mcp,
    ],
    ids=["unnamed", "wrapped", "dynamic", "a class of the user's", "MCP"],
)
async def test_every_kind_of_toolset_is_recorded(shop, toolset):
    look_up, pay = shop.tools
    paying = FunctionToolset([pay]).approval_required()
    agent = kit.agent(shop.model([LOOK_UP], [refund(1)]), toolsets=[toolset(look_up), paying])

    _, run, _ = await through_a_restart(adopting(agent))

    assert run.output == "Done: order 7 cost 129; refunded 1"
    assert shop.done == ["look_up 7", "model 0", "model 1", "model 2", "refund 1"]


async def test_a_tool_may_ask_for_approval_or_for_another_try(shop):
    agent = kit.agent(shop.model([refund(-1)], [refund(900)]))

    @agent.tool(name="refund")
    def pay(ctx: RunContext, cents: int) -> str:
        shop.log(f"refund {cents} {ctx.tool_call_approved}")
        if cents < 0:
            raise ModelRetry("not below zero")
        if not ctx.tool_call_approved:
            raise ApprovalRequired
        return "paid"

    _, run, _ = await through_a_restart(adopting(agent))

    assert run.output == "Done: not below zero; paid"
    assert shop.refunds == ["refund -1 False", "refund 900 False", "refund 900 True"]


async def test_a_deferred_call_waits_for_its_result():
    def look_up(order: int):
        raise CallDeferred

    app = adopting(kit.agent(script([LOOK_UP]), [look_up]))

    pause, run, _ = await through_a_restart(app, "resume", "it is lost")

    assert (pause.reason, pause.call.name, run.output) == (
        "external_event",
        "look_up",
        "Done: it is lost",
    )


async def test_its_own_test_model_works(shop):
    agent = Agent(TestModel(), tools=[Tool(shop.tools[1], requires_approval=True)])

    _, run, _ = await through_a_restart(adopting(agent))

    assert run.output == '{"refund":"refunded 0"}'


async def test_a_history_comes_after_the_system_prompt():
    async def think(messages, info):
        return ModelResponse(
            [TextPart(str([part.content for it in messages for part in it.parts]))]
        )

    said = [{"role": role, "content": role} for role in ("user", "assistant", "user")]
    async with tarry.testing.open(
        adopting(Agent(FunctionModel(think), system_prompt="Be kind"))
    ) as client:
        run = await parked(client, {"messages": said})

    assert run.output == str(["Be kind", "user", "assistant", "user"])


async def test_real_wire_formats(wire, shop):  # noqa: F811
    wire.script = [Reply("One moment.", [("c1", "refund", {"cents": 5})]), Reply("All done.")]
    agent = Agent(wire.model, tools=[Tool(shop.tools[1], requires_approval=True)])

    _, run, _ = await through_a_restart(adopting(agent))

    assert (run.output, shop.refunds, len(wire.requests)) == ("All done.", ["refund 5"], 2)
    assert wire.ids() == (["c1"], ["c1"])


async def test_a_stream_that_is_cut_is_no_reply(wire, shop):  # noqa: F811
    whole = Reply("We will not refund you.")
    wire.script = [replace(whole, cut=len("".join(wire.frames(whole)[: -wire.frames_from_finish])))]
    async with tarry.testing.open(adopting(Agent(wire.model))) as client:
        run = await parked(client)

    assert (run.status, run.error["step"]) == ("failed", "model")


async def test_what_an_upgrade_cannot_read_blocks_the_run_intact(shop, monkeypatch):
    def load(kind, payload):
        raise ValueError("no such part")

    async with tarry.testing.open(shop.app(kit, [refund(1)])) as client:
        (pause,) = (await parked(client)).pauses
        with monkeypatch.context() as upgrade:
            upgrade.setattr(JSON_CODEC, "load", load)
            await client.restart()
            blocked = await answered(client, pause)
        await client.restart()
        await client.get(pause.run_id)
        await client.settle()

        assert (await client.get(pause.run_id)).output == "Done: refunded 1"
    assert re.fullmatch(
        r"pydantic-ai 2.* cannot read what 2.* stored: .*no such part", blocked.blocked["message"]
    )


def test_what_cannot_work_is_refused_by_name(shop):
    with pytest.raises(
        Misconfigured, match="the tool 'refund' cannot be adopted: with durable=False"
    ):
        adopting(Agent(TestModel(), tools=[Tool(shop.tools[1], durable=False)]))
    with pytest.raises(Misconfigured, match="needs to have a `model`"):
        adopting(Agent())
    with pytest.raises(Misconfigured, match="run_options cannot have 'message_history'"):
        adopting(Agent(TestModel()), run_options={"message_history": []})


async def test_what_steers_a_run_is_no_failure_to_ask_about():
    signals = [ModelRetry("again"), ToolFailed("no stock"), CallDeferred(), ApprovalRequired()]

    def refund(cents: int) -> str:
        if signals:
            raise signals.pop(0)
        return "refunded"

    agent = kit.agent(script(*[[("refund", {"cents": 1})]] * 4), [refund], retries=3)
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        run, reasons = await parked(client), []
        while run.pauses:
            reasons.append(run.pauses[0].reason)
            run = await answered(client, run.pauses[0])

    assert (reasons, run.status) == (["external_event", "approval_required"], "completed")
