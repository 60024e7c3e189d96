"""Gets a reply from a model that may not take the conversation as it stands.

What had to be done is recorded with the reply, so that later calls need not be refused again:
`room` is the size that fitted, and `unread` has the fingerprints of files that were refused.
"""

from collections.abc import Callable
from dataclasses import replace

from tarry_domain.values import Json, digest
from tarry_programs.agent.files import bytes_of, is_textual, label
from tarry_programs.agent.pairing import paired
from tarry_programs.agent.transcript import (
    ContextOverflow,
    FileRefused,
    Model,
    ModelFailed,
    Request,
    Said,
    as_text,
)
from tarry_programs.agent.trimming import SHORTEST, Trim, fitted, size, trimmed_by, without_files

_CHARACTERS_A_TOKEN = 4


async def fitting_reply(
    model: Model, request: Request, trim: Trim | None, stream: Callable[[str], None]
) -> Json:
    room, unread = await room_for(model, request), _learnt(request)[1]
    history = await trimmed_by(trim, request.history) if trim else request.history
    history = [_with_texts_read(said) for said in paired(history)]
    if not history or history[-1].message["role"] == "assistant":
        raise ModelFailed("trim must keep the user's last message, or the last calls and results")
    news: dict[str, Json] = {}
    while True:
        offered = [_without_unread(said, unread) for said in history] if unread else history
        sent = offered if room is None else fitted(offered, room)
        try:
            reply = await model.reply(replace(request, history=sent), stream)
        except ContextOverflow as error:
            room = _less_room(offered, size(sent), error)
        except FileRefused:
            if not (suspects := _suspects(sent, offered)):
                raise
            unread |= suspects
            news["unread"] = sorted({*news.get("unread", ()), *suspects})
        else:
            return {**reply, **news, **({} if sent is offered else {"room": room})}


async def room_for(model: Model, request: Request) -> int | None:
    """The size of history that the model can read, if that is known."""
    if (room := _learnt(request)[0]) is None and (window := await model.window()):
        return max(window * _CHARACTERS_A_TOKEN - len(as_text(request.prompt)), SHORTEST)
    return room


def _learnt(request: Request) -> tuple[int | None, set[str]]:
    """Another model starts afresh."""
    room, unread = None, set()
    for said in request.history:
        if said.reply and said.prompt["model"] == request.prompt["model"]:
            room = said.reply.get("room", room)
            unread.update(said.reply.get("unread", ()))
    return room, unread


def _less_room(history: list[Said], refused: int, error: ContextOverflow) -> int:
    room = refused // 2
    if size(fitted(history, room)) > refused * 0.9:
        why = "the instructions, tools and latest messages are too much for the model, even trimmed"
        raise ContextOverflow(f"{why}: {error}") from None
    return room


def _with_texts_read(said: Said) -> Said:
    """Every model reads text, and text can be cut to fit."""
    files = said.message.get("files", ())
    texts = [
        f"[File: {label(file)}]\n{bytes_of(file).decode(errors='replace')}"
        for file in files
        if is_textual(file)
    ]
    if not texts:
        return said
    text = "\n\n".join(filter(None, [said.message["text"], *texts]))
    others = [file for file in files if not is_textual(file)]
    return replace(said, message={**said.message, "text": text, "files": others})


def _suspects(sent: list[Said], offered: list[Said]) -> set[str]:
    """Providers do not say which file it was. The newest is the one most wanted, so it goes last.

    Files that a recorded reply came after were read then, and are doubted only if no other is left.
    """
    if not any(said.message.get("files") for said in sent):
        return set()
    replied = max((n for n, said in enumerate(offered) if said.reply), default=0)
    new, every = (
        [digest(said.message["files"]) for said in some if said.message.get("files")]
        for some in (offered[replied:], offered)
    )
    return set(new[:-1] or new or every)


def _without_unread(said: Said, unread: set[str]) -> Said:
    refused = said.message.get("files") and digest(said.message["files"]) in unread
    return without_files(said, "left out, as the provider refused it") if refused else said
