"""All the programs under test: the first release's, and those that it could not have run."""

import agents
import pydantic_ai
from agents.testing import assistant_message, function_call
from first_app import app, effect
from langgraph.graph import MessagesState, StateGraph
from langgraph.types import interrupt
from pydantic_ai import messages as m
from pydantic_ai.models.function import FunctionModel

agents.set_tracing_disabled(True)  # the SDK would post each run to OpenAI


@app.function()
async def booking(ctx, secret):
    for what in ("flight", "hotel"):
        ctx.undo(effect, f"release {what}")
        await ctx.step(effect, f"reserve {what}")
    await ctx.pause("approval_required")
    await ctx.step(effect, "pay", at_most_once=True)


@app.function()
async def tick(ctx):
    await ctx.step(effect, "tick")


app.schedule(tick, "*/2 * * * * *", missed="all")


async def pay() -> str:
    """Pay."""
    return await effect("pay")


async def reply(messages, info):
    is_paid = isinstance(messages[-1].parts[-1], m.ToolReturnPart)
    return m.ModelResponse([m.TextPart("paid") if is_paid else m.ToolCallPart("pay", {})])


tools = [pydantic_ai.Tool(pay, requires_approval=True)]
app.adopt("pydantic_ai", pydantic_ai.Agent(FunctionModel(reply), tools=tools))


class Script(agents.Model):
    async def get_response(self, system_instructions, input, *_, **__):
        is_paid = input[-1].get("output")
        said = assistant_message("paid") if is_paid else function_call("pay", {}, call_id="call")
        return agents.ModelResponse([said], agents.Usage(), None)

    def stream_response(self, *_, **__):
        raise NotImplementedError


tools = [agents.function_tool(pay, needs_approval=True)]
app.adopt("openai_agents", agents.Agent("payer", model=Script(), tools=tools))


async def ask(state):
    interrupt("May I pay?")


async def act(state):
    return {"messages": [("ai", await pay())]}


app.adopt(
    "langgraph", StateGraph(MessagesState).add_sequence([ask, act]).set_entry_point("ask").compile()
)
