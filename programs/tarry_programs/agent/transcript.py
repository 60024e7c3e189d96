"""A run's conversation, and the stored form of a model's reply.

A reply is `{"parts": […], "usage": {…}}`, with `"finish": "length"` if it was cut off, and with the
`"prompt"` that it was made under if that differs from the last reply's. A part has a `type` of
`text`, `thinking` or `call`. Whatever else a provider needs back is kept under `"provider"`.
"""

import json
from dataclasses import dataclass
from typing import Any, Protocol

import orjson

from tarry_domain.errors import InvalidRequest, TarryError
from tarry_domain.values import Json, storable

Message = dict[str, Json]
"""As `describe` shows it: `role` and `text`, with `calls` or `call_id`, `name` and `is_error`."""
_ARGUMENTS_DEPTH = 100


@dataclass(frozen=True, slots=True)
class Said:
    message: Message
    reply: Json = None
    prompt: Json = None
    """What the reply was made under. Replies under one prompt share the same object."""


@dataclass(frozen=True, slots=True)
class Request:
    prompt: Json
    """`agent`, `model`, `instructions` and `tools`."""
    history: list[Said]
    number: int
    """How many replies this agent has given in the run."""


class Model(Protocol):
    @property
    def name(self) -> str: ...

    async def reply(self, request: Request, stream: Any) -> Json:
        """A stored reply. `stream` takes its text as it comes."""


class ModelFailed(Exception):
    """The model gave no reply, and asking again would not help."""


class ModelUnavailable(ModelFailed):
    """The model gave no reply this time."""


class Transcript:
    def __init__(self) -> None:
        self.history: list[Said] = []
        self.prompt: Json = None
        self.usage: dict[str, Any] = {"calls": 0, "input_tokens": 0, "output_tokens": 0, "cost": 0}
        self.unpriced = self.uncounted = 0
        """Replies whose cost, or even whose tokens, the provider left unknown."""

    def add(self, role: str, text: str) -> None:
        self.history.append(Said({"role": role, "text": text}))

    def add_reply(self, reply: Json) -> Message:
        self.prompt = reply.get("prompt", self.prompt)
        message: Message = {"role": "assistant", "text": text_of_reply(reply)}
        calls = [part for part in reply["parts"] if part["type"] == "call"]
        if calls:
            message["calls"] = [
                {"id": call["id"], "name": call["name"], "input": _parsed(call["arguments"])}
                for call in calls
            ]
        self.history.append(Said(message, reply, self.prompt))
        self.usage["calls"] += 1
        for name in ("input_tokens", "output_tokens", "cost"):
            self.usage[name] += reply["usage"].get(name, 0)
        self.unpriced += "cost" not in reply["usage"]
        self.uncounted += not reply["usage"]
        return message

    def shown_usage(self) -> Json:
        total = self.usage["input_tokens"] + self.usage["output_tokens"]
        cost = None if self.unpriced else round(self.usage["cost"], 9)
        return {**self.usage, "total_tokens": total, "cost": cost}


def text_of_reply(reply: Json) -> str:
    return "".join(part["text"] for part in reply["parts"] if part["type"] == "text")


def as_text(value: Json) -> str:
    return value if isinstance(value, str) else orjson.dumps(value).decode()


def words_of(answer: Json, error: type[TarryError] = InvalidRequest, field: str = "payload") -> str:
    """What a user said: text, or `{"message": text}`."""
    text = answer.get("message") if isinstance(answer, dict) else answer
    if not isinstance(text, str) or not text.strip():
        raise error(f'{field} must be text, or {{"message": text}}, and not empty', field=field)
    return text


def _parsed(arguments: Json) -> Json:
    """Text that is not exact JSON stays text, and is refused when the call's turn comes."""
    if not isinstance(arguments, str):
        return {} if arguments is None else arguments
    try:
        return storable(json.loads(arguments.strip() or "{}"), "input", depth=_ARGUMENTS_DEPTH)
    except (ValueError, RecursionError, TarryError):
        return arguments
