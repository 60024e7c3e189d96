"""Real models, through pydantic-ai's direct layer. Only this module imports it."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pydantic_ai import direct, exceptions
from pydantic_ai import messages as m
from pydantic_ai.models import Model, ModelRequestParameters, infer_model
from pydantic_ai.tools import ToolDefinition
from pydantic_core import to_json, to_jsonable_python

from tarry_domain.errors import Unserializable
from tarry_domain.values import Json, copied, storable, well_formed
from tarry_programs.agent.transcript import ModelFailed, ModelUnavailable, Request, Said

_PASSING = (
    exceptions.ModelRateLimitError,
    exceptions.ModelUnavailableError,
    exceptions.ModelServerError,
    exceptions.ModelConnectionError,
    exceptions.ModelEmptyResponseError,
    ConnectionError,
    TimeoutError,
)
# Our stored names for what a provider wants back, and pydantic-ai's.
_OF_PART = {
    "id": "id",
    "name": "provider_name",
    "signature": "signature",
    "details": "provider_details",
}
_OF_REPLY = {
    "id": "provider_response_id",
    "name": "provider_name",
    "model": "model_name",
    "system": "canonical_system",
    "details": "provider_details",
}


def connect(model: Any) -> Model:
    try:
        return infer_model(model)
    except (exceptions.UserError, ImportError, ValueError) as error:
        raise ModelFailed(str(error)) from None


async def reply(
    model: Model, request: Request, settings: Any, stream: Callable[[str], None] | None
) -> Json:
    prompt = request.prompt
    tools = [
        ToolDefinition(
            name=tool["name"],
            description=tool["description"] or None,
            parameters_json_schema=copied(tool["schema"]),
        )
        for tool in prompt["tools"]
    ]
    options = {
        "model_settings": settings,
        "model_request_parameters": ModelRequestParameters(function_tools=tools),
    }
    messages = _messages(request)
    try:
        if stream and _can_stream(model):
            response = await _streamed(model, messages, options, stream)
        else:
            response = await direct.model_request(model, messages, **options)
    except Exception as error:
        # Only a message is kept: the error's own members hold the provider's headers and body.
        failure = ModelUnavailable if _passes(error) else ModelFailed
        raise failure(_without_key(f"{type(error).__name__}: {error}", model)) from None
    if response.state != "complete":
        raise ModelUnavailable(f"the reply of {model.model_name} broke off before its end")
    return _stored(response)


def _can_stream(model: Model) -> bool:
    has_method = type(model).request_stream is not Model.request_stream
    return has_method and getattr(model, "stream_function", True) is not None


async def _streamed(
    model: Model, messages: list[m.ModelMessage], options: Any, stream: Callable[[str], None]
) -> m.ModelResponse:
    async with direct.model_request_stream(model, messages, **options) as events:
        async for event in events:
            match event:
                case m.PartStartEvent(part=m.TextPart(content=text)) if text:
                    stream(text)
                case m.PartDeltaEvent(delta=m.TextPartDelta(content_delta=text)) if text:
                    stream(text)
        response = events.get()
    # pydantic-ai takes a chat stream that just stops for a whole reply, as some servers leave out
    # the finish reason. With no usage either, it was cut off.
    if response.usage.unmeasured_requests and "finish_reason" not in (
        response.provider_details or {}
    ):
        return dataclasses.replace(response, state="incomplete")
    return response


def _passes(error: Exception) -> bool:
    if isinstance(error, exceptions.ModelQuotaExceededError):
        return False
    status = getattr(error, "status_code", 0)
    return isinstance(error, _PASSING) or status in (408, 409, 429) or status >= 500


def _without_key(text: str, model: Model) -> str:
    """Some providers quote the key that they refuse."""
    key = getattr(getattr(model, "client", None), "api_key", None)
    return text.replace(key, "[key]") if isinstance(key, str) and len(key) >= 8 else text


def _messages(request: Request) -> list[m.ModelMessage]:
    messages: list[m.ModelMessage] = []
    asked: list[m.ModelRequestPart] = []
    for said in request.history:
        message = said.message
        if message["role"] == "user":
            asked.append(m.UserPromptPart(message["text"]))
        elif message["role"] == "tool":
            result = m.ToolReturnPart(message["name"], message["text"], message["call_id"])
            asked.append(
                dataclasses.replace(result, outcome="failed") if message["is_error"] else result
            )
        else:
            if asked:
                messages.append(m.ModelRequest(asked))
            messages.append(_response(said, verbatim=said.prompt is request.prompt))
            asked = []
    return [*messages, m.ModelRequest(asked, instructions=request.prompt["instructions"] or None)]


def _response(said: Said, verbatim: bool) -> m.ModelResponse:
    """Thinking is signed for one model, prompt and set of tools; under others it is left out."""
    if said.reply is None:
        return m.ModelResponse([m.TextPart(said.message["text"])])
    parts: list[m.ModelResponsePart] = []
    for part in said.reply["parts"]:
        kept = _restored(part, _OF_PART) if verbatim else {}
        if part["type"] == "text":
            parts.append(m.TextPart(part["text"], **kept))
        elif part["type"] == "call":
            arguments = copied(part["arguments"])
            parts.append(m.ToolCallPart(part["name"], arguments, part["id"], **kept))
        elif verbatim:
            parts.append(m.ThinkingPart(part["text"], **kept))
    return m.ModelResponse(parts, **(_restored(said.reply, _OF_REPLY) if verbatim else {}))


def _restored(stored: Json, names: dict[str, str]) -> dict[str, Any]:
    return {names[ours]: copied(value) for ours, value in stored.get("provider", {}).items()}


def _stored(response: m.ModelResponse) -> Json:
    parts = []
    for part in response.parts:
        stored: dict[str, Json]
        if isinstance(part, m.TextPart | m.ThinkingPart):
            stored = {"type": part.part_kind, "text": well_formed(part.content)}
        elif isinstance(part, m.ToolCallPart):
            name, arguments = well_formed(part.tool_name), _storable_arguments(part.args)
            stored = {"type": "call", "id": part.tool_call_id, "name": name, "arguments": arguments}
        else:
            continue
        parts.append({**stored, **_kept(part, _OF_PART)})
    stored = {"parts": parts, "usage": _usage(response), **_kept(response, _OF_REPLY)}
    return {**stored, "finish": "length"} if response.finish_reason == "length" else stored


def _storable_arguments(arguments: Any) -> Json:
    """A paid reply is recorded even if its arguments are no exact JSON: as text."""
    try:
        return storable(arguments, "arguments", depth=100)
    except Unserializable:
        return well_formed(arguments if isinstance(arguments, str) else to_json(arguments).decode())


def _kept(source: Any, names: dict[str, str]) -> dict[str, Json]:
    kept = {ours: value for ours, theirs in names.items() if (value := getattr(source, theirs, 0))}
    return {"provider": to_jsonable_python(kept, fallback=str)} if kept else {}


def _usage(response: m.ModelResponse) -> Json:
    used = response.usage
    if used.unmeasured_requests:
        return {}
    usage: Json = {"input_tokens": used.input_tokens, "output_tokens": used.output_tokens}
    with suppress(LookupError, ValueError):  # a model with no known price
        usage["cost"] = float(response.cost().total_price if used.cost is None else used.cost)
    return usage
