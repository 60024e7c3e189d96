"""Tools and guardrails whose results are steps."""

import copy
import dataclasses
import inspect
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from agents import FunctionTool, ModelBehaviorError, RunContextWrapper, ToolTimeoutError
from agents import tool as sdk
from agents.tool_context import ToolContext
from agents.util._approvals import evaluate_function_tool_approval

from tarry_domain.errors import Unserializable
from tarry_domain.values import Json, well_formed
from tarry_programs.adopted.live.journal import never
from tarry_programs.adopted.scope import current_scope
from tarry_programs.agent.transcript import parsed_arguments
from tarry_programs.failures import StepFailed
from tarry_programs.packing import unpack
from tarry_programs.shapes import ANYTHING

_G = TypeVar("_G")


def recorded_tool(tool: FunctionTool) -> FunctionTool:
    async def invoke(ctx: ToolContext[Any], arguments: str) -> Any:
        scope = current_scope()
        # By default the SDK tells the model that a tool raised. A person is to hear of it first.
        intercepts = scope.session.asks is not never and _has_default_handling(tool, ctx)
        called = (
            sdk.set_function_tool_failure_error_function(copy.copy(tool), None)
            if intercepts
            else tool
        )

        async def handled(error: Exception) -> str | None:
            if not intercepts or isinstance(error, ToolTimeoutError):  # which it lets through
                raise error
            return await sdk.maybe_invoke_function_tool_failure_error_function(
                function_tool=tool, context=ctx, error=error
            )

        async def make() -> tuple[Json, Json]:
            try:
                output = await sdk.invoke_function_tool(
                    function_tool=called, context=ctx, arguments=arguments
                )
            except Exception as error:
                # Arguments that do not fit are for the model to mend.
                if scope.session.asks(error) and not isinstance(error, ModelBehaviorError):
                    raise
                output = await handled(error)
            return _stored(output), {"text": str(output), "is_error": False}

        call = {"id": ctx.tool_call_id, "name": tool.name, "input": parsed_arguments(arguments)}
        try:
            return await scope.tool(call, make, _restored, _stored)
        except StepFailed as failure:
            return await handled(failure)

    async def needs_approval(ctx: RunContextWrapper[Any], given: dict[str, Any], id: str) -> bool:
        async def ask() -> bool:
            """As the SDK does: it also asks a person if validation would change the arguments."""
            verdict = await evaluate_function_tool_approval(tool, ctx, json.dumps(given), id)
            return verdict.outcome != "invoke"

        return await current_scope().other("needs_approval", [id, tool.name], ask, bool)

    twin = copy.copy(tool)
    twin.on_invoke_tool, twin.timeout_seconds = invoke, None  # the time-out is within the step
    if callable(tool.needs_approval):
        twin.needs_approval = needs_approval
    twin.tool_input_guardrails = recorded_guardrails(tool.tool_input_guardrails or [])
    twin.tool_output_guardrails = recorded_guardrails(tool.tool_output_guardrails or [])
    return twin


def _has_default_handling(tool: FunctionTool, ctx: ToolContext[Any]) -> bool:
    """A `FunctionTool` that was built directly has the default too, but nothing that uses it."""
    handler = sdk.resolve_function_tool_failure_error_function(tool, ctx)
    catches = hasattr(tool.on_invoke_tool, "__agents_bind_function_tool__")
    return catches and handler is sdk.default_tool_error_function


def recorded_guardrails(guardrails: list[_G]) -> list[_G]:
    return [_recorded_guardrail(guardrail) for guardrail in guardrails]


def _recorded_guardrail(guardrail: Any) -> Any:
    name = guardrail.get_name()

    async def judge(*args: Any) -> Any:
        async def ask() -> Json:
            verdict = await awaited(guardrail.guardrail_function, *args)
            info = _restored(_stored(verdict.output_info))
            return ANYTHING.packed(dataclasses.replace(verdict, output_info=info), "verdict")

        call = getattr(getattr(args[0], "context", None), "tool_call_id", None)
        return await current_scope().other(name, [type(guardrail).__name__, call], ask, unpack)

    return dataclasses.replace(guardrail, guardrail_function=judge, name=name)


async def awaited(function: Callable[..., Any], *args: Any) -> Any:
    result = function(*args)
    return await result if inspect.isawaitable(result) else result


def _stored(output: Any) -> Json:
    """What cannot be kept whole is kept as the text that the SDK would give the model."""
    if not isinstance(output, str):
        with suppress(Unserializable):
            return {"packed": ANYTHING.packed(output, "result"), "text": well_formed(str(output))}
    return {"text": well_formed(str(output))}


def _restored(native: Json) -> Any:
    return (
        ANYTHING.unpacked(native["packed"], native["text"])
        if "packed" in native
        else native["text"]
    )
