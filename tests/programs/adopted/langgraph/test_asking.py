"""`on_failure="ask"`, where a graph differs from an agent."""

import pytest
from langchain.agents import create_agent
from langchain.agents.middleware import HumanInTheLoopMiddleware
from langchain_core.messages import AIMessage
from langchain_core.tools import tool
from langgraph.func import entrypoint, task
from langgraph.graph import MessagesState, StateGraph
from langgraph.prebuilt import ToolNode
from langgraph.types import Command, RetryPolicy, interrupt

import tarry.testing
from tarry.errors import InvalidAnswer
from tests.harness.kits import script
from tests.programs.adopted.langgraph.test_graphs import (
    State,
    as_node,
    asking,
    chain,
    from_async,
    from_sync,
    kit,
    noting,
)
from tests.programs.adopted.shop import adopting, answered, parked, refund, through_a_restart


def opened(graph):
    return tarry.testing.open(adopting(graph, on_failure="ask"))


def down(state):
    raise ConnectionError("down")


def flaky(shop, failures=1):
    def node(state):
        shop.log("flaky")
        return down(state) if shop.done.count("flaky") <= failures else {"log": ["flaky"]}

    return "flaky", node


@pytest.mark.parametrize("wrap", [None, as_node, from_sync, from_async])
@pytest.mark.parametrize(
    ("answer", "word"), [(["approve"], "flaky"), (["resume", {"log": ["given"]}], "given")]
)
async def test_the_graph_goes_on_from_the_node_that_failed(shop, wrap, answer, word, caplog):
    graph = chain(noting(shop, "a"), flaky(shop), noting(shop, "b"))
    app = adopting(chain(("inner", wrap(graph))) if wrap else graph, on_failure="ask")

    pause, run, _ = await through_a_restart(app, *answer, input={})

    assert (pause.payload["step"], run.output) == ("flaky", {"log": ["a", word, "b"]})
    assert len({key for what, key in shop.calls if what == "flaky"}) == 1
    assert shop.done[:3] == ["a", "b", "flaky"]
    assert "given" not in caplog.text


async def test_an_update_must_fit_the_state_and_its_edges_are_followed(shop):
    graph = StateGraph(State).add_node(down).add_node(*noting(shop, "big"))
    graph.add_conditional_edges("down", lambda state: "big" if state["order"] > 5 else "__end__")
    async with opened(graph.set_entry_point("down").compile()) as client:
        (pause,) = (await parked(client, {})).pauses
        for payload in ("words", {"ordr": 7}, {"order": "many"}, {"log": 7}):
            with pytest.raises(InvalidAnswer, match="payload"):
                await client.resume(pause.token, "resume", payload)
        run = await answered(client, pause, "resume", {"order": 7})

    assert run.output == {"log": ["big"], "order": 7}


async def test_an_interrupt_is_no_failure_and_its_answer_outlasts_one(shop):
    def node(state):
        colour = interrupt("Which?")
        return {"log": [colour, *flaky(shop)[1](state)["log"]]}

    async with opened(chain(("node", node))) as client:
        (question,) = (await parked(client, {})).pauses
        (failure,) = (await answered(client, question, "resume", "red")).pauses
        await client.restart()
        run = await answered(client, failure)

    assert (question.reason, failure.kind) == ("await_input", "step")
    assert run.output == {"log": ["red", "flaky"]}


async def test_what_the_graph_deals_with_itself_does_not_ask(shop):
    inner = chain(("down", down))

    async def catching(state):
        try:
            return await inner.ainvoke({})
        except ConnectionError:
            return {"log": ["caught"]}

    graph = StateGraph(State).add_node(catching).add_edge("catching", "flaky")
    graph.add_node(*flaky(shop), retry_policy=RetryPolicy(initial_interval=0, jitter=False))
    graph.add_node(down, error_handler=lambda state: {"log": ["handled"]}).add_edge("flaky", "down")
    async with opened(graph.set_entry_point("catching").compile()) as client:
        run = await parked(client, {})

    assert run.output == {"log": ["caught", "flaky", "handled"]}


async def test_it_asks_though_it_was_cut_off_between_the_failure_and_the_question(shop):
    async with opened(chain(flaky(shop))) as client:
        first = await parked(client, {})
        events = await client.history(first.id)
        failed = next(it for it in events if it.type == "step.failed")
        fork = await client.wait((await client.fork(first.id, at=failed.version)).id)
        assert shop.done == ["flaky"]
        run = await answered(client, *fork.pauses)

    assert run.output == {"log": ["flaky"]}


def reviewing(state):
    return {"log": [down(state) and interrupt("Pay?")]}


def choosing(state):
    return Command(goto=down(state))


def before_tools():
    call = {"id": "c", "name": "refund", "args": {"cents": 1}}
    nodes = [("model", lambda state: {"messages": AIMessage("", tool_calls=[call])}), down]
    return StateGraph(MessagesState).add_sequence(nodes).set_entry_point("model").compile()


def with_middleware():
    @tool
    def refund(cents: int) -> str:
        """Pay money back."""
        pytest.fail("nobody approved this")

    asks = HumanInTheLoopMiddleware({"refund": {"allowed_decisions": ["approve"], "when": down}})
    return create_agent(kit.model(script([("refund", {"cents": 1})])), [refund], middleware=[asks])


def with_async_edge():
    async def onward(state):
        return "__end__"

    graph = StateGraph(State).add_node(down).add_conditional_edges("down", onward)
    return graph.set_entry_point("down").compile()


def functional():
    @entrypoint()
    def main(state):
        return task(down)(state).result()

    return main


@pytest.mark.parametrize(
    ("graph", "input", "why"),
    [
        (lambda: chain(("review", reviewing)), {}, "asks a person with interrupt"),
        (lambda: chain(("choose", choosing)), {}, "chooses the next node"),
        (before_tools, "Go", "between a tool call and its tool"),
        (with_middleware, "Go", "is middleware"),
        (with_async_edge, {}, "async conditional edge"),
        (functional, {}, "not a node of the adopted StateGraph"),
    ],
)
async def test_no_result_is_taken_where_it_could_pass_an_approval_or_lose_the_way(
    graph, input, why
):
    async with opened(graph()) as client:
        (pause,) = (await parked(client, input)).pauses
        await client.restart()
        with pytest.raises(InvalidAnswer, match=why):
            await client.resume(pause.token, "resume", {})
        run = await answered(client, pause, "reject")

    assert (run.status, run.error["message"]) == ("failed", "down")


async def test_a_result_that_could_not_be_vetted_is_judged_when_it_is_used(shop):
    app = adopting(chain(("review", reviewing), noting(shop, "pay")), on_failure="ask")
    async with tarry.testing.open(app) as client:
        (pause,) = (await parked(client, {})).pauses
        await client.restart(tarry.App())
        await client.resume(pause.token, "resume", {"log": ["yes"]})
        await client.restart(app)
        await client.get(pause.run_id)
        await client.settle()
        (again,) = (await client.get(pause.run_id)).pauses

    assert (again.payload["error"]["type"], shop.done) == ("InvalidAnswer", [])


async def test_a_tool_node_with_several_calls_is_given_a_result_for_each(shop):
    calls = [{"id": f"c{n}", "name": "refund", "args": {"cents": 13}} for n in range(2)]
    nodes = [
        ("model", lambda state: {"messages": AIMessage("", tool_calls=calls)}),
        ("tools", ToolNode([shop.tools[1]])),
    ]
    shop.broken = True
    graph = StateGraph(MessagesState).add_sequence(nodes).set_entry_point("model").compile()
    async with opened(graph) as client:
        (pause,) = (await parked(client)).pauses
        with pytest.raises(InvalidAnswer, match=r"c0 \(refund\), c1 \(refund\)"):
            await client.resume(pause.token, "resume", "paid")
        run = await answered(client, pause, "resume", {"c0": "paid", "c1": "not paid"})

    assert [it["content"] for it in run.output["messages"][2:]] == ["paid", "not paid"]


async def test_a_call_that_was_approved_within_its_node_is_given_its_result(shop):
    shop.broken = True
    async with opened(shop.agent(kit, [refund(13)], mode="per_call")) as client:
        failed = await answered(client, *(await parked(client)).pauses)
        run = await answered(client, *failed.pauses, "resume", "paid")

    assert (kit.words(run.output), shop.refunds) == ("Done: paid", ["refund 13"])


async def test_a_branch_s_interrupt_is_asked_once_the_other_s_failure_is_settled(shop):
    graph = StateGraph(State).add_node(*asking()).add_node(*flaky(shop))
    async with opened(graph.set_entry_point("ask").set_entry_point("flaky").compile()) as client:
        run = await answered(client, *(await parked(client, {})).pauses)
        await client.restart()
        run = await answered(client, *run.pauses, "resume", "red")

    assert run.output == {"log": ["red", "flaky"]}
