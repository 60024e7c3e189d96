"""An agent's input."""

from dataclasses import dataclass, field

from tarry_domain.errors import InvalidRequest
from tarry_domain.values import Json
from tarry_programs.agent.state import State
from tarry_programs.agent.thresholds import checked_thresholds
from tarry_programs.agent.transcript import words_of

_MEMBERS = ("message", "messages", "state", "conversation", "pause_at")


@dataclass(slots=True)
class Opening:
    messages: list[tuple[str, str]] = field(default_factory=list)
    """Roles and texts. With none, the agent waits for its user to speak first."""
    instructions: list[str] = field(default_factory=list)
    state: State = field(default_factory=dict)
    conversation: bool | None = None
    pause_at: dict[str, float] = field(default_factory=dict)


def opening_of(value: Json) -> Opening:
    if not isinstance(value, dict):
        return Opening([] if value is None else [("user", words_of(value, field="input"))])
    given = {name: member for name, member in value.items() if member is not None}
    for name in given:
        _require(name in _MEMBERS, name, f"is unknown; an agent takes {', '.join(_MEMBERS)}")
    opening = Opening(
        state=given.get("state", {}),
        conversation=given.get("conversation"),
        pause_at=checked_thresholds(given.get("pause_at", {}), "input.pause_at"),
    )
    _require(isinstance(opening.state, dict), "state", "must be an object")
    _require(isinstance(opening.conversation, bool | None), "conversation", "must be a boolean")
    if "messages" in given:
        _require(isinstance(given["messages"], list), "messages", "must be a list")
        for index, message in enumerate(given["messages"]):
            _add(opening, message, f"messages[{index}]")
    if "message" in given:
        opening.messages.append(("user", words_of(given["message"], field="input.message")))
    elif "messages" in given:
        role, text = opening.messages[-1] if opening.messages else ("", "")
        _require(role == "user" and text.strip(), "messages", "must end with the user's words")
    return opening


def _add(opening: Opening, message: Json, where: str) -> None:
    _require(isinstance(message, dict), where, "must be an object with role and content")
    role = message.get("role")
    known = role in ("system", "developer", "user", "assistant") and not message.get("tool_calls")
    _require(known, f"{where}.role", "must be system, developer, user or assistant, with no calls")
    text = content_text(message.get("content"))
    _require(text is not None, f"{where}.content", "must be text, or a list of text parts")
    if text and role in ("user", "assistant"):
        opening.messages.append((role, text))
    elif text:
        opening.instructions.append(text)


def content_text(content: Json) -> str | None:
    """A chat message's text, or None if it holds anything else."""
    if not isinstance(content, list):
        return content or "" if isinstance(content, str | None) else None
    texts = [part.get("text") if isinstance(part, dict) else part for part in content]
    return "\n".join(map(str, texts)) if all(isinstance(text, str) for text in texts) else None


def _require(condition: object, name: str, complaint: str) -> None:
    if not condition:
        raise InvalidRequest(f"input.{name} {complaint}", field=f"input.{name}")
