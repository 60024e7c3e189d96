import asyncio
from dataclasses import dataclass, replace

import agents
import pytest
from agents import Agent, GuardrailFunctionOutput, RunContextWrapper, Runner, function_tool, handoff
from pydantic import BaseModel

import tarry
import tarry.testing
from tarry.errors import InvalidAnswer, Misconfigured
from tests.harness.kits import kit_for, script
from tests.programs.adopted.shop import (
    LOOK_UP,
    adopting,
    answered,
    parked,
    refund,
    through_a_restart,
)
from tests.programs.agent.wires import Chat, Reply, Responses

kit = kit_for("openai_agents")


class Receipt(BaseModel):
    cents: int


@dataclass
class Customer:
    secret: str


async def test_structured_output_and_context():
    @function_tool(name_override="refund", needs_approval=True)
    def pay(ctx: RunContextWrapper[Customer], cents: int) -> Receipt:
        return Receipt(cents=len(ctx.context.secret))

    think = script([refund(1)], closing=lambda seen: f'{{"cents": {seen.results[0][-1]}}}')
    app = adopting(
        kit.agent(think, [pay], output_type=Receipt), context=lambda: Customer("hunter2")
    )

    _, run, stored = await through_a_restart(app)

    assert run.output == {"cents": 7}
    assert "hunter2" not in str(stored)


async def test_hand_offs_in_a_circle_are_each_made_once(shop):
    think = shop.model(
        [("transfer_to_billing", {})],
        [refund(1)],
        [("transfer_to_triage", {})],
        closing=lambda seen: "Bye",
    )
    triage, billing = (
        kit.agent(think, name="triage"),
        kit.agent(think, shop.tools, ["refund"], name="billing"),
    )
    triage.handoffs = [handoff(billing, on_handoff=lambda ctx: shop.log("handed over"))]
    billing.handoffs = [triage]

    _, run, _ = await through_a_restart(adopting(triage))

    assert run.output == "Bye"
    assert shop.done == ["handed over", *(f"model {n}" for n in range(4)), "refund 1"]
    assert billing.handoffs == [triage]


async def test_guardrails_and_their_agents_are_recorded(shop):
    judge = kit.agent(shop.model(name="judge", closing=lambda seen: seen.asked[0]), name="judge")

    @agents.input_guardrail(run_in_parallel=False)
    async def polite(ctx, agent, input):
        verdict = await Runner.run(judge, input)
        return GuardrailFunctionOutput(verdict, tripwire_triggered="rude" in verdict.final_output)

    @agents.tool_input_guardrail
    def known(data):
        shop.log("guard")
        return agents.ToolGuardrailFunctionOutput.allow()

    look_up = function_tool(shop.tools[0], tool_input_guardrails=[known])
    think = shop.model([LOOK_UP], [refund(1)])
    app = adopting(
        kit.agent(think, [look_up, shop.tools[1]], ["refund"], input_guardrails=[polite])
    )

    _, run, _ = await through_a_restart(app)
    assert run.status == "completed"
    assert shop.done == [
        "guard",
        "judge 0",
        "look_up 7",
        "model 0",
        "model 1",
        "model 2",
        "refund 1",
    ]
    async with tarry.testing.open(app) as client:
        assert (await parked(client, "rude")).error["type"] == "InputGuardrailTripwireTriggered"


@pytest.mark.parametrize("cents", [900, "900"])
async def test_a_test_for_approval_is_asked_once_and_cannot_be_slipped_past(shop, cents):
    async def is_large(ctx, given, id):
        shop.log(f"test {given['cents']}")
        return given["cents"] == 900

    pay = function_tool(shop.tools[1], needs_approval=is_large)

    pause, _, _ = await through_a_restart(
        adopting(kit.agent(script([refund(1)], [refund(cents)]), [pay]))
    )

    assert pause.call.input == {"cents": cents}
    assert shop.done == ["refund 1", "refund 900", "test 1", *["test 900"] * (cents == 900)]


@pytest.mark.parametrize("fault", ["raises", "hangs"])
async def test_what_the_model_is_told_of_a_failure_is_recorded(shop, fault):
    @function_tool(timeout=0.05 if fault == "hangs" else None)
    async def look_up(order: int) -> Receipt:
        shop.log("look_up")
        await (asyncio.Event().wait() if fault == "hangs" else 1 / 0)

    agent = kit.agent(script([LOOK_UP], [refund(1)]), [look_up, shop.tools[1]], ["refund"])

    _, run, _ = await through_a_restart(adopting(agent))

    assert shop.done == ["look_up", "refund 1"]
    assert run.output == await kit.alone(agent, "Refund order 7", lambda given: None)


@pytest.fixture(params=[Chat, Responses])
def wire(request, monkeypatch):
    with request.param() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server


def over(wire, agent, **options):
    provider = agents.OpenAIProvider(use_responses=isinstance(wire, Responses))
    return adopting(
        agent, run_options={"run_config": agents.RunConfig(model_provider=provider)}, **options
    )


@pytest.mark.parametrize("stream", [True, False])
async def test_real_wire_formats(wire, shop, stream):
    wire.script = [Reply("One moment.", [("c1", "refund", {"cents": 5})]), Reply("All done.")]
    agent = Agent(
        "support", model="gpt-4o", tools=[function_tool(shop.tools[1], needs_approval=True)]
    )

    _, run, _ = await through_a_restart(over(wire, agent, stream=stream))

    assert (run.output, shop.refunds, len(wire.requests)) == ("All done.", ["refund 5"], 2)
    assert wire.ids() == (["c1"], ["c1"])


@pytest.mark.parametrize("wire", [Responses], indirect=True)
async def test_a_stream_that_is_cut_is_no_reply(wire):
    whole = Reply("We will not refund you.")
    wire.script = [replace(whole, cut=len("".join(wire.frames(whole)[: -wire.frames_from_finish])))]
    async with tarry.testing.open(over(wire, Agent("support", model="gpt-4o"))) as client:
        run = await parked(client)

    assert run.status == "failed"


@pytest.mark.parametrize(
    "option", ["on_stream", "session", "conversation_id", "previous_response_id"]
)
def test_a_sub_agent_that_cannot_be_recorded_is_refused_by_name(option):
    value = {"on_stream": print, "session": agents.SQLiteSession("s")}.get(option, "id_1")
    boss = Agent("boss", tools=[Agent("helper").as_tool("ask", "Ask.", **{option: value})])
    complaint = rf"the {option} of the sub-agent 'helper' \(tool 'ask'\) cannot be adopted"
    for agent in (
        boss,
        Agent("a", handoffs=[handoff(boss)]),
        Agent("a", tools=[boss.as_tool("b", "")]),
    ):
        with pytest.raises(Misconfigured, match=complaint):
            adopting(agent)


@pytest.mark.parametrize("how", ["run_streamed", "conversation_id", "on_stream"])
async def test_a_sub_agent_that_cannot_be_recorded_ends_the_run(shop, how):
    """Where its tool decides that as it runs, so that `adopt` cannot see it."""
    helper = shop.agent(kit, [refund(1)])

    async def ask_helper(input: str) -> str:
        if how == "run_streamed":
            return Runner.run_streamed(helper, input).final_output
        if how == "conversation_id":
            return (await Runner.run(helper, input, conversation_id="conv_1")).final_output
        boss = kit.agent(asks, [helper.as_tool("ask_helper", "Ask.", on_stream=print)])
        return (await Runner.run(boss, input)).final_output

    asks = script([("ask_helper", {"input": "Go"})])
    async with tarry.testing.open(adopting(kit.agent(asks, [ask_helper]))) as client:
        run = await parked(client)

    assert (run.error["code"], shop.done) == ("not_durable", [])
    assert how in run.error["message"]


def test_what_cannot_work_is_refused_by_name():
    shell = Agent("coder", tools=[agents.LocalShellTool(executor=print)])
    for agent in (
        shell,
        Agent("a", handoffs=[handoff(shell)]),
        Agent("a", tools=[shell.as_tool("b", "")]),
    ):
        with pytest.raises(Misconfigured, match="the LocalShellTool of 'coder' cannot be adopted"):
            adopting(agent)
    with pytest.raises(Misconfigured, match="run_options cannot have 'session'"):
        adopting(Agent("a"), run_options={"session": None})


@pytest.mark.parametrize("decision", ["approve", "reject"])
async def test_a_failure_asks_before_the_sdk_tells_the_model_of_it(shop, decision):
    think = script([refund(13)], [("refund", {"cents": "lots"})], [LOOK_UP])
    agent = kit.agent(think, [shop.tools[0], function_tool(shop.tools[1])], ["look_up"])
    shop.broken = True
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        (pause,) = (await parked(client)).pauses
        shop.broken = decision == "reject"
        run = await answered(client, pause, decision)
        await client.restart()
        run = await answered(client, *run.pauses)

    assert pause.payload["error"]["message"] == "the bank is down"
    assert run.output == await kit.alone(agent, "Refund order 7", lambda given: None)


async def test_a_tool_s_own_handler_and_a_tripwire_do_not_ask(shop):
    @agents.input_guardrail
    def never(ctx, agent, input):
        return GuardrailFunctionOutput(None, tripwire_triggered=True)

    guarded = kit.agent(script(), input_guardrails=[never])
    tools = [
        function_tool(shop.tools[1], failure_error_function=lambda ctx, error: "Try later."),
        guarded.as_tool("ask_helper", "Ask.", failure_error_function=None),
    ]
    agent = kit.agent(script([refund(13)], [("ask_helper", {"input": "Go"})]), tools)
    shop.broken = True
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        run = await parked(client)

    assert (run.error["type"], shop.refunds) == ("InputGuardrailTripwireTriggered", ["refund 13"])


async def test_nobody_gives_the_verdict_of_a_test_for_approval(shop):
    def think(seen):
        if shop.broken:
            raise ConnectionError("the judge is down")
        return "risky"

    async def is_risky(ctx, given, id):
        return (await Runner.run(kit.agent(think), "Is it?")).final_output == "risky"

    agent = kit.agent(script([refund(1)]), [function_tool(shop.tools[1], needs_approval=is_risky)])
    shop.broken = True
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        (pause,) = (await parked(client)).pauses
        await client.restart()
        with pytest.raises(InvalidAnswer, match="it is part of a check"):
            await client.resume(pause.token, "resume", "harmless")
        shop.broken = False
        run = await answered(client, pause)

    assert ([it.reason for it in run.pauses], shop.refunds) == (["approval_required"], [])
