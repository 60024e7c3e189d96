import pytest
from langgraph.graph import MessagesState, StateGraph

import tarry.testing
from tarry.errors import InvalidRequest, Misconfigured
from tests.harness.kits import kit_for
from tests.programs.adopted.shop import adopting, answered, parked, refund


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"approver": ["role:finance"]}, "a pause has no term 'approver'"),
        ({"approvers": ["finance"]}, 'write "user:NAME" or "role:NAME"'),
        ({"quorum": 2}, "needs that many approvers"),
        ({"deps": {"key": 1}}, "deps must be a function"),
        ({"context": lambda one, two: None}, "takes the run or nothing"),
        ({"deps": dict, "context": dict}, "give one"),
        ({"editable": ["cent"]}, "editable holds 'cent'; the arguments are: cents, order"),
        ({"editable": {"refnd": ["cents"]}}, "names the tool 'refnd'; there are: look_up, refund"),
        ({"editable": {"refund": ["order"]}}, "editable holds 'order'; the arguments are: cents"),
        ({"on_failure": "retry"}, 'on_failure must be "ask" or "fail"'),
        ({"editable": "cents"}, "editable is a list"),
        ({"editable": ["cents"], "schema": {}}, "cannot both edit the call and have schema"),
    ],
)
def test_a_mistake_is_named_when_it_is_declared(shop, options, complaint):
    with pytest.raises(Misconfigured, match=f"agent 'support': .*{complaint}"):
        shop.app(kit_for("pydantic_ai"), **options)


def test_only_agents_and_compiled_graphs_are_adopted():
    with pytest.raises(Misconfigured, match=r"not StateGraph; call its compile\(\) first"):
        adopting(StateGraph(MessagesState))
    with pytest.raises(Misconfigured, match="not function"):
        adopting(lambda: None)


async def test_a_run_is_blocked_under_another_framework_and_has_no_commands(shop):
    async with tarry.testing.open(shop.app(kit_for("pydantic_ai"), [refund(1)])) as client:
        (pause,) = (await parked(client)).pauses
        with pytest.raises(InvalidRequest, match="an adopted agent has no commands"):
            await client.command(pause.run_id, "status")
        await client.restart(shop.app(kit_for("langgraph"), [refund(1)]))

        assert "began on pydantic-ai" in (await answered(client, pause)).blocked["message"]
