"""A long conversation goes on in parts. Nobody can tell, but by its history."""

import pytest

import tarry
import tarry.testing
from tarry_programs.agent import memory
from tarry_store.past import StoredPast
from tests.harness.effects import types

call = tarry.ScriptedModel.call


class Model(tarry.ScriptedModel):
    def __init__(self, heard, tokens=None):
        super().__init__(self._answer)
        self.heard, self._tokens = heard, tokens

    async def window(self):
        return self._tokens

    def _answer(self, messages):
        self.heard.append(messages)
        last = messages[-1]
        if last["role"] == "tool":
            return f"done: {last['text']}"
        return call(last["text"]) if last["text"] in ("count", "pay", "move") else last["text"] * 9


def desk(heard, tokens=None, **options):
    app = tarry.App()

    def count(ctx):
        ctx.state["n"] += 1
        return ctx.state["n"]

    def pay():
        return "paid"

    def move(ctx):
        return ctx.transition("other")

    tools, model = [count, move, tarry.tool(pay, needs_approval=True)], Model(heard, tokens)
    options |= {"state": {"n": 0}, "conversation": True, "commands": [count]}
    app.agent("desk", model, "Help.", tools, **options)
    app.agent("other", model, "Help more.", tools, commands=[count])
    return app


async def talk(client, words, restarts=False):
    await client.start("desk", "first", id="r")
    seen = []
    for word in words:
        run = await client.wait("r")
        if restarts:
            await client.restart()
        while run.status == "paused" or run.pauses[0].kind == "tool":
            seen.append((run.status, run.pauses[-1].payload, run.pauses[-1].conversation[-3:]))
            await client.resume(run.pauses[-1].token, "approve")
            run = await client.wait("r")
        seen.append(run.pauses[0].payload)
        if word == "/count":
            done = await client.command("r", "count")
            seen.append((done.id, done.result))
        else:
            await client.resume(run.pauses[0].token, "resume", word)
    await client.settle()
    return seen, (await client.replay("r")).detail, (await client.get("r")).input


@pytest.mark.parametrize("restarts", [False, True])
async def test_it_is_the_same_conversation(monkeypatch, restarts):
    words = ["a", "count", "/count", "b", "pay", "c", "move", "/count", "d", "count", "pay"] * 2

    async def whole(length):
        monkeypatch.setattr(memory, "PART_LENGTH", length)
        async with tarry.testing.open(desk(heard := [], pause_at={"calls": 5})) as client:
            told = await talk(client, words, restarts)
            return (told, heard), (await types(client, "r")).count("run.continued")

    (plain, none), (in_parts, many) = await whole(10**6), await whole(6)
    assert (none, many > 5) == (0, True)
    assert in_parts == plain


async def test_only_as_many_parts_are_read_as_the_model_can(monkeypatch):
    monkeypatch.setattr(memory, "PART_LENGTH", 4)
    read, continuations = [], StoredPast.continuations

    def counted(self, last):
        read.append(0)
        for event in continuations(self, last):
            read[-1] += 1
            yield event

    monkeypatch.setattr(StoredPast, "continuations", counted)
    async with tarry.testing.open(desk(heard := [], tokens=400)) as client:
        words = [f"word {number} " for number in range(60)]
        _, detail, _ = await talk(client, words)

    assert (max(read[:-1]) < 8, read[-1] > 25) == (True, True)
    assert len(detail["messages"]) == 122
    texts = [message["text"] for message in heard[-1]]
    assert (texts[0], texts[-1]) == ("first", "word 59 ")
    assert "earlier messages were left out" in texts[1]


async def test_a_message_sent_again_after_a_continuation_is_heard_once(monkeypatch):
    monkeypatch.setattr(memory, "PART_LENGTH", 2)

    def message(id):
        parts = [{"kind": "text", "text": id}]
        return {"role": "user", "message_id": id, "task_id": "r", "parts": parts}

    async with tarry.testing.open(desk(heard := [])) as client:
        await client.start("desk", "first", id="r")
        for id in ("a", "b", "c", "a"):
            await client.wait("r")
            await client.call("message/send", message=message(id))
        await client.settle()
        task = await client.call("tasks/get", task_id="r")

    assert [messages[-1]["text"] for messages in heard] == ["first", "a", "b", "c"]
    assert len(task["history"]) == 8
