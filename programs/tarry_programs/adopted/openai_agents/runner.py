"""Running an agent to its end, with a pause for each of its interruptions."""

import asyncio
import copy
from typing import Any

from agents import Agent, FunctionTool, Model, RunConfig, RunResult, ToolApprovalItem
from agents.run import AgentRunner, get_default_agent_runner, set_default_agent_runner

from tarry_domain.values import Json
from tarry_programs.adopted.openai_agents.models import RecordedProvider, recorded_model
from tarry_programs.adopted.openai_agents.tools import recorded_guardrails
from tarry_programs.adopted.openai_agents.twins import KEPT_ELSEWHERE, Twins
from tarry_programs.adopted.scope import SCOPE, Scope
from tarry_programs.agent.answers import declined
from tarry_programs.agent.transcript import parsed_arguments


class Recorder(AgentRunner):
    """The SDK's runner for the process, which sees sub-agents start. Outside a run it is idle."""

    def __init__(self, inner: AgentRunner) -> None:
        self._inner = inner

    @classmethod
    def installed(cls) -> "Recorder":
        if not isinstance(runner := get_default_agent_runner(), cls):
            set_default_agent_runner(runner := cls(runner))
        return runner

    async def run(self, starting_agent: Agent[Any], input: Any, **options: Any) -> RunResult:
        if (scope := SCOPE.get()) is None:
            return await self._inner.run(starting_agent, input, **options)
        for name in filter(options.get, KEPT_ELSEWHERE):
            why = f"the sub-agent {starting_agent.name!r} has a {name}, which a replay would add to"
            await scope.session.journal.refuse(why)
        own = scope.for_sub_agent(starting_agent.name, input if isinstance(input, str) else None)
        return await self.run_in(own, Twins().of(starting_agent), input, options)

    def run_sync(self, starting_agent: Agent[Any], input: Any, **options: Any) -> RunResult:
        if SCOPE.get() is None:
            return self._inner.run_sync(starting_agent, input, **options)
        return asyncio.run(self.run(starting_agent, input, **options))

    def run_streamed(self, starting_agent: Agent[Any], input: Any, **options: Any) -> Any:
        if scope := SCOPE.get():
            why = f"the sub-agent {starting_agent.name!r} cannot be recorded while it streams"
            raise scope.session.journal.refusal(f"{why}; do without run_streamed and on_stream")
        return self._inner.run_streamed(starting_agent, input, **options)

    async def run_in(
        self, scope: Scope, twin: Agent[Any], input: Any, options: dict[str, Any]
    ) -> RunResult:
        options = {**options, "run_config": _recorded_config(options.get("run_config"))}
        with scope.entered():
            result = await self._inner.run(twin, input, **options)
            options.pop("context", None)  # the state has it, with the decisions
            while items := result.interruptions:
                state = result.to_state()
                pauses = await scope.decide([_approval(scope, item) for item in items])
                for item, pause in zip(items, pauses, strict=True):
                    if pause.granted:
                        state.approve(item)
                    else:
                        state.reject(item, rejection_message=declined(pause).text)
                result = await self._inner.run(twin, state, **options)
            return result


def _recorded_config(given: RunConfig | dict[str, Any] | None) -> RunConfig:
    config = copy.copy(given) if isinstance(given, RunConfig) else RunConfig(**(given or {}))
    if not isinstance(config.model_provider, RecordedProvider):  # a sub-agent's may be inherited
        config.model_provider = RecordedProvider(config.model_provider)
        config.model = (
            recorded_model(config.model) if isinstance(config.model, Model) else config.model
        )
        config.input_guardrails = recorded_guardrails(config.input_guardrails or [])
        config.output_guardrails = recorded_guardrails(config.output_guardrails or [])
    return config


def _approval(scope: Scope, item: ToolApprovalItem) -> dict[str, Json]:
    call = {"id": item.call_id, "type": "tool", "name": item.qualified_name}
    tools = (it for it in item.agent.tools if isinstance(it, FunctionTool) and it.name == item.name)
    description = next((tool.description for tool in tools), None)
    return scope.session.policy.approval(
        {**call, "input": parsed_arguments(item.arguments)}, description
    )
