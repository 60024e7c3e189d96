import pytest

import tarry
from tarry import errors
from tests.programs.agent.reading import answered, call, detail, echoing, settle

SHOUT = tarry.ScriptedModel(lambda messages: messages[-1]["text"].upper())


@pytest.mark.parametrize(
    "input", ["hi", {"message": "hi"}, {"messages": [{"role": "user", "content": "hi"}]}]
)
async def test_the_input_is_text_a_message_or_messages(app, client, input):
    declared = app.agent("desk", SHOUT)
    assert (await settle(client, declared, input)).output == "HI"


@pytest.mark.parametrize(
    ("input", "field"),
    [
        (7, "input"),
        (" ", "input"),
        ({"mesage": "hi"}, "input.mesage"),
        ({"message": [7]}, "input.message"),
        ({"messages": ["hi"]}, "input.messages[0]"),
        ({"message": "hi", "state": []}, "input.state"),
        ({"message": "hi", "conversation": "no"}, "input.conversation"),
    ],
)
async def test_any_other_input_is_refused_by_name(app, client, input, field):
    app.agent("desk", SHOUT)
    with pytest.raises(errors.InvalidRequest) as refused:
        await client.start("desk", input)
    assert (refused.value.field, (await client.runs()).total_rows) == (field, 0)


async def test_a_conversation_goes_on_across_restarts_until_its_user_ends_it(store):
    app = tarry.App()
    app.agent("desk", SHOUT, conversation=True)
    async with tarry.open(app, store) as client:
        run = await settle(client, "desk", "one")
        (pause,) = run.pauses
        assert (pause.reason, pause.kind, pause.payload) == (
            "await_input",
            "input",
            {"message": "ONE"},
        )
        run = await answered(client, run, "two")
    async with tarry.open(app, store) as client:
        run = await answered(client, run, {"message": "three"})
        run = await answered(client, run, decision="reject")
        said = [message["text"] for message in (await detail(client, run))["messages"]]
    assert (run.status, run.output) == ("completed", "THREE")
    assert said == ["one", "ONE", "two", "TWO", "three", "THREE"]


async def test_an_idle_conversation_completes(app, client, clock):
    app.agent("desk", SHOUT, idle_timeout=60)
    run = await settle(client, "desk", {"message": "hi", "conversation": True})
    clock.advance(61)
    run = await client.wait(run.id, until="ended")
    assert (run.status, run.output) == ("completed", "HI")


async def test_the_agent_asks_its_user_and_takes_only_words_for_an_answer(app, client):
    app.agent("desk", echoing(call("ask_user", question="Which?")), tools=[tarry.ask_user])
    run = await settle(client, "desk")
    assert (run.pauses[0].kind, run.pauses[0].payload) == ("input", {"message": "Which?"})
    for unusable in (None, "", {"text": "blue"}):
        with pytest.raises(errors.InvalidAnswer):
            await client.resume(run.pauses[0].token, "resume", unusable)
    assert (await answered(client, run, {"message": "blue"})).output == "blue"


async def test_steps_are_iterated_with_their_yield_reason(app, client):
    def wait(ctx):
        return ctx.suspend()

    def leave(ctx):
        return ctx.cede("bye")

    script = tarry.ScriptedModel([["Wait.", call("wait"), call("wait")], "Done."])
    app.agent("desk", script, tools=[wait], commands=[leave], conversation=True)
    run, steps = await client.start("desk", "hello"), []
    async for step in client.steps(run.id):
        steps.append(step)
        if step.yield_reason == "suspend":
            await client.resume(step.pauses[-1].token, "resume", "go")
        elif step.yield_reason == "end_turn":
            await client.command(run.id, "leave")
    assert [(s.yield_reason, len(s.pauses), s.response, s.done) for s in steps] == [
        ("suspend", 2, "", False),
        ("suspend", 1, "", False),
        ("tool_use", 0, "Wait.", False),
        ("end_turn", 1, "Done.", False),
        ("command", 1, "", False),
        ("cede", 0, "", True),
    ]
    rest = [step.version async for step in client.steps(run.id, after=steps[3].version)]
    assert rest == [step.version for step in steps[4:]]


async def test_the_conversation_can_be_read_as_of_any_event_without_asking_the_model(app, client):
    asked = []
    script = tarry.ScriptedModel([lambda m: asked.append(1) or call("echo", text="x"), "ok"])
    app.agent("desk", script, tools=[tarry.tool(lambda text: text, name="echo")])
    run = await settle(client, "desk", "hi")
    seen = [(await client.replay(run.id, at)).detail for at in range(1, run.version + 1)]
    assert sorted({len(shown["messages"]) for shown in seen}) == [1, 2, 3, 4] and asked == [1]
    assert seen[-1]["messages"] == [
        {"role": "user", "text": "hi"},
        {
            "role": "assistant",
            "text": "",
            "calls": [{"id": "call_1_0", "name": "echo", "input": {"text": "x"}}],
        },
        {"role": "tool", "text": "x", "call_id": "call_1_0", "name": "echo", "is_error": False},
        {"role": "assistant", "text": "ok"},
    ]


async def test_storage_grows_linearly_over_a_thousand_turns(app, client):
    def remember(ctx, fact: str):
        ctx.state["facts"].append(fact)

    def script(messages):
        last = messages[-1]
        return call("remember", fact=last["text"]) if last["role"] == "user" else "Noted."

    long = "Remember all that you are told. " * 100
    app.agent(
        "desk",
        tarry.ScriptedModel(script),
        long,
        [remember],
        state={"facts": []},
        conversation=True,
    )
    run, versions = await settle(client, "desk", None), []
    for turn in range(1000):
        run = await answered(client, run, f"This is fact number {turn:04}.")
        versions.append(run.version)
    sizes = [len(text) for _, text in (await client.export(run.id))["runs"][run.id]]
    early, late = (sum(sizes[versions[a] : versions[a + 400]]) for a in (100, 599))
    print(f"bytes a turn: {early / 400:.0f} early, {late / 400:.0f} late; {sum(sizes)} in all")
    assert late < early * 1.1 and sum(sizes) < 1000 * len(long) * 2
    assert len((await detail(client, run))["state"]["facts"]) == 1000
