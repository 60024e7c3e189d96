"""Makes what a model is sent fit its context. The log is never trimmed.

Sizes are in characters. Only the provider knows the tokens, and it says when they are too many.
"""

import asyncio
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from tarry_domain.errors import TarryError
from tarry_domain.values import Json, copied
from tarry_programs.agent.files import File, content_of, label, size_of
from tarry_programs.agent.pairing import exchanges
from tarry_programs.agent.transcript import Message, ModelFailed, Said, as_text
from tarry_programs.shapes import plain

Trim = Callable[[list[dict[str, Any]]], Any]
"""An application's own trimming: from the messages so far, to those to send. It may be async."""

SHORTEST = 400
"""No message is cut below this."""
_FRAME = 20
_WHY = "left out here to fit the context"


def size(history: Iterable[Said]) -> int:
    return sum(map(_size, history))


def fills(history: Iterable[Said], room: int) -> bool:
    """Whether anything older would be left out."""
    fair = _fair_share(room)
    return sum(min(_size(said), fair) for said in history) > room


def fitted(history: list[Said], room: int) -> list[Said]:
    """Outsized messages lose their middles; then old exchanges go; then the rest is cut evenly."""
    sizes = [_size(said) for said in history]
    if sum(sizes) <= room:
        return history
    if fills(history, room):
        history = _without_the_oldest(history, room, _fair_share(room))
        sizes = [_size(said) for said in history]
    most = max(_level(sizes, room), SHORTEST)
    return [s if each <= most else _cut(s, most) for s, each in zip(history, sizes, strict=True)]


def without_files(said: Said, why: str) -> Said:
    message = dict(said.message)
    notes = [f"[A file ({label(file)}) was {why}.]" for file in message.pop("files", ())]
    return replace(said, message={**message, "text": "\n".join([message["text"], *notes]).strip()})


async def trimmed_by(trim: Trim, history: list[Said]) -> list[Said]:
    """A message that comes back unchanged keeps its thinking."""
    copies = [copied(said.message) for said in history]
    origins = {id(copy): said for copy, said in zip(copies, history, strict=True)}
    kept = await asyncio.to_thread(trim, list(copies))  # it may block, as on a summary
    kept = await kept if inspect.isawaitable(kept) else kept
    if not isinstance(kept, list | tuple) or not kept:
        raise ModelFailed(f"trim must return a list of one or more messages, not {kept!r:.80}")
    by_call = {said.message["calls"][0]["id"]: said for said in history if "calls" in said.message}
    chosen = []
    for index, message in enumerate(kept):
        origin = origins.get(id(message))
        if origin is None or origin.message != message:
            message = _checked(message, f"trim(…)[{index}]")
            origin = by_call.get(message["calls"][0]["id"]) if "calls" in message else None
        chosen.append(origin if origin and origin.message == message else Said(message))
    return chosen


def _checked(given: Any, where: str) -> Message:
    try:
        message: Message = plain(given, where)
        match message:
            case {"role": "user", "text": str()} | {
                "role": "tool",
                "text": str(),
                "call_id": str(),
            }:
                files = content_of(message.pop("files", None), f"{where}.files").files
                message.pop("calls", None)
                return {**message, "files": list(files)} if files else message
            case {"role": "assistant", "text": str(text)}:
                calls = message.get("calls") or []
                if isinstance(calls, list) and all(map(_is_call, calls)):
                    return {"role": "assistant", "text": text} | ({"calls": calls} if calls else {})
    except TarryError as error:
        raise ModelFailed(error.message) from None
    raise ModelFailed(f"{where} must be a user, assistant or tool message like those it was given")


def _is_call(call: Json) -> bool:
    match call:
        case {"id": str(), "name": str(), "input": _}:
            return True
    return False


def _fair_share(room: int) -> int:
    return max(room // 8, SHORTEST)


def _size(said: Said) -> int:
    message = said.message
    arguments = sum(len(as_text(call["input"])) for call in message.get("calls", ()))
    return _FRAME + len(message["text"]) + arguments + sum(map(_weight, message.get("files", ())))


def _weight(file: File) -> int:
    """An image costs about 1,500 tokens whatever its bytes. Those count a little, for documents."""
    return 6000 + size_of(file) // 250


def _level(sizes: list[int], room: int) -> int:
    """The most that any one may keep, if together they are to fit."""
    for done, each in enumerate(sorted(sizes)):
        if each * (len(sizes) - done) > room:
            return room // (len(sizes) - done)
        room -= each
    return max(sizes)


def _without_the_oldest(history: list[Said], room: int, fair: int) -> list[Said]:
    """The user's first and latest messages say what the work is, so they stay."""
    groups = exchanges(history)
    asked = [n for n, group in enumerate(groups) if group[0].message["role"] == "user"]
    staying = {*asked[:1], *asked[-1:], len(groups) - 1}
    sizes = [sum(min(_size(said), fair) for said in group) for group in groups]
    excess, gone = sum(sizes) + 5 * _FRAME - room, set()
    for number, each in enumerate(sizes):
        if excess > 0 and number not in staying:
            gone.add(number)
            excess -= each
    if gone:
        text = f"[{sum(len(groups[number]) for number in gone)} earlier messages were {_WHY}.]"
        first = min(gone)
        groups[first] = [Said({"role": "user", "text": text})]
        gone.remove(first)
    return [said for number, group in enumerate(groups) if number not in gone for said in group]


def _cut(said: Said, most: int) -> Said:
    message, most = said.message, most - _FRAME
    if calls := message.get("calls"):
        share = most // (len(calls) + 1)
        calls = [{**call, "input": _cut_arguments(call["input"], share)} for call in calls]
        message = {**message, "calls": calls}
        most = share
    if files := list(message.get("files", ())):
        spare, found = most - min(len(message["text"]), most // 2), len(files)
        while sum(map(_weight, files)) > spare:
            files.pop()
        most -= sum(map(_weight, files))
        note = f"\n[{found - len(files)} of {found} files were {_WHY}.]" * (len(files) < found)
        message = {**message, "files": files, "text": message["text"] + note}
    message = {**message, "text": _cut_text(message["text"], most)}
    return replace(said, message=message, reply=said.reply and _reply_with(said.reply, message))


def _cut_text(text: str, most: int) -> str:
    """Both ends stay: a table's head is at one, and a log's last error at the other."""
    kept = max(most - 80, 80)
    if len(text) <= kept + 80:
        return text
    note = f"\n[{len(text) - kept} characters were {_WHY}.]\n"
    return text[: kept - kept // 2] + note + text[-(kept // 2) :]


def _cut_arguments(arguments: Json, most: int) -> Json:
    text = as_text(arguments)
    return arguments if (cut := _cut_text(text, most)) is text else {"trimmed": cut}


def _reply_with(reply: Json, message: Message) -> Json:
    """The turn in progress must keep its thinking, so only text and arguments are replaced."""
    calls, text, parts = iter(message.get("calls", ())), message["text"], []
    for part in reply["parts"]:
        if part["type"] == "call":
            parts.append({**part, "arguments": next(calls)["input"]})
        elif part["type"] != "text":
            parts.append(part)
        elif text:
            parts.append({**part, "text": text})
            text = ""
    return {**reply, "parts": parts}
