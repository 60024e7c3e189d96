"""Copies of agents, which may hand off to one another in a circle."""

import copy
import inspect
from typing import Any

from agents import Agent, FunctionTool, Handoff, Model, RunContextWrapper

from tarry_programs.adopted.adapter import unsupported
from tarry_programs.adopted.openai_agents.models import recorded_model
from tarry_programs.adopted.openai_agents.tools import recorded_guardrails, recorded_tool
from tarry_programs.adopted.reachable import closed_over, reachable
from tarry_programs.adopted.scope import current_scope

_HOSTED = (
    *("FileSearchTool", "WebSearchTool", "HostedMCPTool", "ImageGenerationTool"),
    *("CodeInterpreterTool", "ToolSearchTool", "ProgrammaticToolCallingTool"),
)
"""These run at the provider, as part of a model's reply."""
KEPT_ELSEWHERE = ("session", "conversation_id", "previous_response_id", "auto_previous_response_id")
"""With any of these, a sub-agent's conversation is stored outside the run."""


class Twins:
    def __init__(self) -> None:
        self._made: dict[int, tuple[Agent[Any], Agent[Any]]] = {}

    def of(self, agent: Agent[Any]) -> Agent[Any]:
        if id(agent) in self._made:
            return self._made[id(agent)][1]
        _check(agent)
        twin = agent.clone(
            tools=[recorded_tool(it) if isinstance(it, FunctionTool) else it for it in agent.tools],
            input_guardrails=recorded_guardrails(agent.input_guardrails),
            output_guardrails=recorded_guardrails(agent.output_guardrails),
        )
        self._made[id(agent)] = self._made[id(twin)] = agent, twin
        if isinstance(agent.model, Model):
            twin.model = recorded_model(agent.model)
        twin.handoffs = [
            self._handoff(it) if isinstance(it, Handoff) else self.of(it) for it in agent.handoffs
        ]
        return twin

    def _handoff(self, handoff: Handoff[Any, Any]) -> Handoff[Any, Any]:
        """Its `on_handoff` is a step, so a replay finds the next agent without it."""
        targets = {
            it.name: self.of(it) for it in reachable([handoff.on_invoke_handoff], Agent)[::-1]
        }

        async def invoke(ctx: RunContextWrapper[Any], arguments: str) -> Agent[Any]:
            async def choose() -> str:
                chosen = await handoff.on_invoke_handoff(ctx, arguments)
                if targets.get(chosen.name) is not self.of(chosen):
                    why = f"the hand-off {handoff.tool_name!r} gave an agent from elsewhere"
                    await current_scope().session.journal.refuse(
                        f"{why}, which no replay could find"
                    )
                return str(chosen.name)

            return await current_scope().other(handoff.tool_name, None, choose, targets.__getitem__)

        twin = copy.copy(handoff)
        twin.on_invoke_handoff = invoke
        return twin


def check_family(agent: Agent[Any]) -> None:
    """Also the sub-agents that can be seen from here. The others are checked when they start."""
    twins, family = Twins(), [agent]
    for member in family:
        twins.of(member)
        for tool in member.tools:
            _check_as_tool(tool)
        calls = [getattr(it, "on_invoke_handoff", it) for it in member.handoffs]
        calls += [part for it in member.tools for part in _inside(it)]
        family += [it for it in reachable(calls, Agent) if not any(it is known for known in family)]


def _inside(tool: Any) -> list[Any]:
    invoker = getattr(tool, "on_invoke_tool", None)
    return [invoker, *getattr(invoker, "__dict__", {}).values()]


def _check_as_tool(tool: Any) -> None:
    """`as_tool` keeps its options only in the closure that runs the sub-agent."""
    for part in _inside(tool):
        if not getattr(part, "__qualname__", "").startswith(f"{Agent.as_tool.__qualname__}."):
            continue
        given = closed_over(inspect.unwrap(part))
        for name in ("on_stream", *KEPT_ELSEWHERE):
            if given.get(name) is not None:
                what = f"the {name} of the sub-agent {given['self'].name!r} (tool {tool.name!r})"
                streams = name == "on_stream"
                why = "it is not recorded as it streams" if streams else "a replay would add to it"
                raise unsupported(what, why)


def _check(agent: Agent[Any]) -> None:
    if any(cls.__name__ == "SandboxAgent" for cls in type(agent).__mro__):
        raise unsupported(
            f"the SandboxAgent {agent.name!r}", "its sandbox would not outlive a pause"
        )
    if agent.mcp_servers:
        raise unsupported(f"the mcp_servers of {agent.name!r}", "call them from a function tool")
    for tool in agent.tools:
        if not isinstance(tool, FunctionTool) and type(tool).__name__ not in _HOSTED:
            what = f"the {type(tool).__name__} of {agent.name!r}"
            raise unsupported(what, "only function tools and hosted tools are recorded")
