"""A model whose replies are steps."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

from agents import Model, ModelBehaviorError, ModelProvider, ModelResponse, Usage
from agents.items import TResponseOutputItem
from agents.models.fake_id import FAKE_RESPONSES_ID
from agents.usage import deserialize_usage, serialize_usage
from openai import BaseModel

from tarry_domain.values import Json, well_formed
from tarry_programs.adopted.scope import current_scope

_FAILURES = ("response.failed", "response.incomplete", "response.error", "error")


def recorded_model(model: Model) -> Model:
    """A copy and no wrapper, since the SDK asks a model for its class and its settings."""

    async def get_response(*args: Any, **kwargs: Any) -> ModelResponse:
        scope = current_scope()

        async def ask(text: Callable[[str], None]) -> Json:
            streams = scope.session.streams and not scope.prefix
            response = (
                await _streamed(partial(model.stream_response, *args, **kwargs), text)
                if streams
                else None
            )
            return _stored(response or await model.get_response(*args, **kwargs))

        return await scope.model(ask, _restored, _given)

    twin = copy.copy(model)
    vars(twin)["get_response"] = get_response
    return twin


class RecordedProvider(ModelProvider):
    def __init__(self, provider: ModelProvider) -> None:
        self._provider = provider

    def get_model(self, model_name: str | None) -> Model:
        return recorded_model(self._provider.get_model(model_name))


async def _streamed(stream: Callable[[], Any], text: Callable[[str], None]) -> ModelResponse | None:
    """None if the model cannot stream."""
    items, last = [], None
    try:
        events = stream()
        if not hasattr(events, "__aiter__"):
            await events if events else None
            return None
        async for event in events:
            last = event if last is None or last.type != "response.completed" else last
            if event.type == "response.output_text.delta":
                text(event.delta)
            elif event.type == "response.output_item.done":
                items.append(event.item)
            elif event.type in _FAILURES:
                raise ModelBehaviorError(f"the reply ended with {event.type}: {_why(event)}")
    except NotImplementedError:
        if last is None:
            return None
        raise
    if last is None or last.type != "response.completed":
        raise ModelBehaviorError("the reply broke off before its end")
    used = last.response.usage
    usage = deserialize_usage({**used.model_dump(), "requests": 1}) if used else Usage(requests=1)
    return ModelResponse(last.response.output or items, usage, last.response.id)


def _why(event: Any) -> object:
    response = getattr(event, "response", None)
    return (response.error or response.incomplete_details) if response else event.message


def _stored(response: ModelResponse) -> Json:
    output: list[Json] = [
        item.model_dump(mode="json", exclude_unset=True, warnings=False) | {"type": item.type}
        for item in response.output
    ]
    parts = []
    for item in output:
        if item["type"] == "function_call":
            about = {"id": item["call_id"], "name": item["name"], "arguments": item["arguments"]}
            parts.append({"type": "call", **about})
        elif item["type"] == "message":
            texts = (part["text"] for part in item["content"] if "text" in part)
            parts += [{"type": "text", "text": well_formed(text)} for text in texts]
    used = response.usage
    return {
        "parts": parts,
        "usage": {"input_tokens": used.input_tokens, "output_tokens": used.output_tokens},
        "native": {"output": output, "usage": serialize_usage(used), "id": response.response_id},
    }


def _given(text: str) -> Json:
    """With the id that the SDK leaves out of a request, as no provider knows this message."""
    content = [{"type": "output_text", "text": text, "annotations": []}]
    message = {"type": "message", "id": FAKE_RESPONSES_ID, "role": "assistant", "content": content}
    output = [{**message, "status": "completed"}]
    return {"output": output, "usage": serialize_usage(Usage()), "id": None}


class _Output(BaseModel):
    """It is built as OpenAI's client builds replies, which takes what providers really send."""

    items: list[TResponseOutputItem]


def _restored(native: Json) -> ModelResponse:
    items = _Output.construct(items=native["output"]).items
    for item, stored in zip(items, native["output"], strict=True):
        if type(item).model_fields["type"].annotation.__args__ != (stored["type"],):  # type: ignore[union-attr]
            raise ValueError(f"there is no output item of type {stored['type']!r}")
    return ModelResponse(items, deserialize_usage(native["usage"]), native["id"])
