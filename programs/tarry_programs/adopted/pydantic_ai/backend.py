"""pydantic-ai's durable operations, as steps."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from pydantic_ai import durable_exec as durable
from pydantic_ai.messages import ModelResponse, TextPart
from pydantic_core import to_jsonable_python

from tarry_domain.values import Json, well_formed
from tarry_programs.adopted.scope import Scope, current_scope
from tarry_programs.agent.providers.endings import is_at_limit
from tarry_programs.agent.providers.messages import stored_reply
from tarry_programs.agent.transcript import as_text

TEXT: ContextVar[Callable[[str], None]] = ContextVar("tarry_text")
"""Takes the text of the model's reply that is under way."""
_FAILURES = ("model_retry", "tool_failed", "validation_error", "run_cancelled")
_WAITS = ("approval_required", "call_deferred")


class Backend(durable.DurableOperationBackend[None]):
    def bind(self, operation: durable.DurableOperation[Any, Any, Any]) -> "Unit":
        return Unit(operation)

    def config_for_tool(self, operation: Any, *, tool: object | None, tool_name: str) -> None:
        return None

    def registrations(self) -> Sequence[Callable[..., object]]:
        return ()


@dataclass(frozen=True)
class Unit:
    operation: durable.DurableOperation[Any, Any, Any]

    async def __call__(self, params: Any, *, config: object | None = None) -> Any:
        scope, read = current_scope(), self.operation.result_codec.load
        match self.operation.operation_id:
            case durable.EventStreamHandlerId():  # ours, which only passes text on
                return None
            case durable.ModelRequestId(streaming=streaming):
                return await scope.model(
                    lambda text: self._reply(params, text, streaming), read, self._given_reply
                )
            case durable.ToolsetCallToolId():
                return await self._call_tool(scope, params)
            case durable.CapabilityOperationId(capability_id=owner, operation=name):
                name, about = f"{owner}.{name}", _plain_arguments(params)
            case other:
                name = type(other).__name__.removesuffix("Id")
                call = getattr(getattr(params, "ctx", None), "tool_call_id", None)
                about = [getattr(other, "toolset_id", None), call]
        return await scope.other(name, about, lambda: self._stored(params), read)

    async def _result(self, params: Any) -> Any:
        with durable.durable_unit_scope():
            return await self.operation.handler(params)

    async def _stored(self, params: Any) -> Json:
        return self.operation.result_codec.dump(await self._result(params))

    async def _reply(self, params: Any, text: Callable[[str], None], streaming: bool) -> Json:
        TEXT.set(text)
        result = await self._result(params)
        response: ModelResponse = getattr(result, "response", result)
        if streaming and response.state != "suspended" and response.finish_reason in (None, "stop"):
            is_at_limit(response, params.run_context.model, True)  # raises if the stream was cut
        reply = stored_reply(response)
        parts = [_bare(part) for part in reply["parts"] if part["type"] != "thinking"]
        finish = {"finish": "length"} if response.finish_reason == "length" else {}
        native = self.operation.result_codec.dump(result)
        return {"parts": parts, "usage": reply["usage"], **finish, "native": native}

    def _given_reply(self, text: str) -> Json:
        return self.operation.result_codec.dump(ModelResponse([TextPart(text)]))

    async def _call_tool(self, scope: Scope, params: Any) -> Any:
        async def make() -> tuple[Json, Json]:
            native = await self._stored(params)
            if native["kind"] in _WAITS:
                return native, None
            said = next((native[it] for it in ("result", "message", "errors") if it in native), "")
            return native, {"text": as_text(said), "is_error": native["kind"] in _FAILURES}

        arguments = to_jsonable_python(params.tool_args, fallback=repr, inf_nan_mode="strings")
        call = {"id": params.ctx.tool_call_id, "name": well_formed(params.name), "input": arguments}
        return await scope.tool(call, make, self.operation.result_codec.load, _given_result)


def _given_result(text: str) -> Json:
    return {"kind": "tool_return", "result": text}


def _bare(part: Json) -> Json:
    return {name: value for name, value in part.items() if name != "provider"}


def _plain_arguments(params: Any) -> Json:
    """They tell concurrent calls apart. Messages are left out, as their times vary on replay."""
    given = getattr(params, "arguments", {})
    simple = {name: it for name, it in given.items() if isinstance(it, str | bool | None)}
    return [params.run_context.tool_call_id, simple]
