"""What every adopted agent does, whatever its framework."""

import asyncio
import json
from collections import Counter
from importlib.metadata import version

import pytest

import tarry
import tarry.testing
from tarry.errors import InvalidAnswer, InvalidRequest, Unavailable, UnclearAnswer
from tarry_programs.agent.transcript import as_text
from tests.harness.kits import script
from tests.harness.waiting import eventually
from tests.programs.adopted.shop import (
    LOOK_UP,
    REFUSED,
    Shop,
    adopting,
    answered,
    parked,
    refund,
    through_a_restart,
)

TURNS = [LOOK_UP], [refund(100), refund(900), LOOK_UP], [refund(5)]


def refuse_900(arguments):
    return REFUSED if arguments["cents"] == 900 else None


async def decide(client, pause):
    if refuse_900(pause.call["input"]):
        return await answered(client, pause, "reject", "too much")
    return await answered(client, pause)


@pytest.mark.parametrize("stream", [True, False])
async def test_it_does_and_says_what_it_would_alone(kit, store, shop, stream):
    agent = shop.agent(kit, *TURNS)
    async with tarry.open(adopting(agent, stream=stream), store) as client:
        run = await parked(client)
        while run.pauses:
            run = await decide(client, run.pauses[0])
    adopted, shop.calls = shop.done, []

    alone = await kit.alone(agent, "Refund order 7", refuse_900)

    assert (run.status, kit.words(run.output)) == ("completed", alone)
    assert adopted == shop.done
    assert shop.refunds == ["refund 100", "refund 5"]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
async def test_approvals_open_together_and_are_answered_in_any_order(kit, shop, order):
    async with tarry.testing.open(shop.app(kit, [refund(100), refund(900)])) as client:
        pauses = (await parked(client)).pauses
        await client.restart()
        between = await decide(client, pauses[order[0]])
        await client.restart()
        run = await decide(client, pauses[order[1]])

    assert [dict(pause.call) for pause in pauses] == [
        {"id": f"call-0-{n}", "type": "tool", "name": "refund", "input": {"cents": cents}}
        for n, cents in enumerate([100, 900])
    ]
    assert {(it.reason, it.description) for it in pauses} == {
        ("approval_required", "Pay money back.")
    }
    assert [dict(line) for line in pauses[0].conversation] == [
        {"role": "user", "text": "Refund order 7"}
    ]
    assert [it.token for it in between.pauses] == [pauses[order[1]].token]
    assert "refunded 100" in kit.words(run.output) and REFUSED in kit.words(run.output)
    assert shop.done == ["model 0", "model 1", "refund 100"]


async def test_each_call_has_a_key_of_its_own(kit, shop):
    turns = [refund(1), refund(1), LOOK_UP], [refund(1)]
    async with tarry.testing.open(shop.app(kit, *turns, gated=())) as client:
        await parked(client), await parked(client)

    keys = [key for what, key in shop.calls if not what.startswith("model")]
    assert len(set(keys) - {None}) == len(keys) == 8


async def test_a_pause_has_the_terms_it_was_adopted_with(kit, shop):
    terms = {"approvers": ["role:finance"], "quorum": 2, "timeout": 60, "title": "A refund"}
    async with tarry.testing.open(shop.app(kit, [refund(1)], **terms)) as client:
        (pause,), (late,) = (await parked(client)).pauses, (await parked(client)).pauses
        for user in ("ann", "bob"):
            assert shop.refunds == []
            voter = client.acting_as(tarry.Identity("local", user, "s", roles=["finance"]))
            await voter.resume(pause.token, "approve")
            await client.settle()
        await client.advance(61)

        assert (await client.get(pause.run_id)).status == "completed"
        assert (await client.get(late.run_id)).status == "rejected"
    assert (pause.title, shop.refunds) == ("A refund", ["refund 1"])


async def test_only_a_yes_lets_a_call_run(kit, shop):
    async with tarry.testing.open(shop.app(kit, [refund(1)])) as client:
        (pause,) = (await parked(client)).pauses
        with pytest.raises(UnclearAnswer):
            await client.resume(pause.token, "resume", "no")
        await client.resume(pause.token, "approve", "the bank said no", is_error=True)
        run = await client.wait(pause.run_id)

    assert (run.status, shop.refunds) == ("completed", [])


async def test_an_edit_is_checked_and_used_and_told_to_the_model(kit, shop):
    if not kit.EDITS:
        with pytest.raises(tarry.errors.Misconfigured, match="editable cannot work, as openai"):
            shop.app(kit, editable=["cents"])
        return
    async with tarry.testing.open(shop.app(kit, [refund(900)], editable=["cents"])) as client:
        (pause,) = (await parked(client)).pauses
        with pytest.raises(InvalidAnswer, match=r"payload\.input\.cents"):
            await client.resume(pause.token, "approve", {"input": {"cents": "lots"}})
        await client.restart()
        run = await answered(client, pause, payload={"input": {"cents": 100}})

    assert shop.refunds == ["refund 100"]
    assert '"cents":100' in kit.words(run.output).replace(" ", "")


async def test_a_hold_lets_a_call_finish_and_starts_nothing_more(kit, shop):
    shop.door.clear()
    async with tarry.testing.open(shop.app(kit, [refund(1)], [refund(2)], gated=())) as client:
        id = (await client.start("support", "Go")).id
        await shop.entered.wait()
        await client.pause(id)
        assert (await client.get(id)).in_flight == 1
        shop.door.set()
        await client.settle()
        held = await client.get(id)
        await client.restart()
        await client.settle()
        before = shop.done
        await client.release(id)
        run = await client.wait(id)

    assert (held.status, held.in_flight, before) == ("paused", 0, ["model 0", "refund 1"])
    assert run.status == "completed"
    assert shop.done == ["model 0", "model 1", "model 2", "refund 1", "refund 2"]


async def test_an_approval_given_during_a_hold_acts_on_release(kit, shop):
    async with tarry.testing.open(shop.app(kit, [refund(1)])) as client:
        (pause,) = (await parked(client)).pauses
        await client.pause(pause.run_id)
        await client.resume(pause.token, "approve")
        await client.settle()
        assert shop.refunds == []
        await client.release(pause.run_id)

        assert (await client.wait(pause.run_id)).status == "completed"
    assert shop.refunds == ["refund 1"]


@pytest.mark.parametrize("gated", [(), ("refund",)], ids=["in a call", "at a pause"])
async def test_cancelling_leaves_nothing_running(kit, shop, gated):
    shop.door.clear()
    async with tarry.testing.open(shop.app(kit, [refund(1)], gated=gated)) as client:
        before = asyncio.all_tasks()
        id = (await client.start("support", "Go")).id
        await (client.wait(id) if gated else shop.entered.wait())
        run = await client.cancel(id)
        await eventually(lambda: asyncio.all_tasks() <= before)

    assert run.status == "cancelled"
    assert "model 1" not in shop.done


async def test_a_fork_tries_again_only_what_failed(kit, shop):
    shop.broken = True
    async with tarry.testing.open(shop.app(kit, [refund(1)], [refund(13)], gated=())) as client:
        failed = await parked(client)
        shop.broken = False
        run = await client.wait((await client.fork(failed.id)).id)

    assert (failed.status, failed.error["code"]) == ("failed", "step_failed")
    assert (failed.error["type"], failed.error["message"]) == (
        "ConnectionError",
        "the bank is down",
    )
    assert "refunded 13" in kit.words(run.output)
    assert shop.done == ["model 0", "model 1", "model 2", "refund 1", "refund 13", "refund 13"]


async def test_a_fork_of_a_parked_run_is_decided_on_its_own(kit, shop):
    async with tarry.testing.open(shop.app(kit, [LOOK_UP], [refund(1)])) as client:
        first = await parked(client)
        fork = await client.wait((await client.fork(first.id)).id)
        done = await answered(client, fork.pauses[0])

        assert (await client.get(first.id)).status == "paused_checkpoint"
    assert done.status == "completed"
    assert shop.done == ["look_up 7", "model 0", "model 1", "model 2", "refund 1"]


async def test_its_conversation_is_shown_as_of_any_event(kit, shop):
    async with tarry.testing.open(shop.app(kit, [LOOK_UP], [refund(900)])) as client:
        waiting = await parked(client)
        await decide(client, waiting.pauses[0])
        done = shop.done
        then = (await client.replay(waiting.id, at=waiting.version)).detail
        now = (await client.replay(waiting.id)).detail

    assert [it["role"] for it in then["messages"]] == ["user", "assistant", "tool", "assistant"]
    assert then["messages"][2]["text"] == "order 7 cost 129"
    assert then["messages"][3]["calls"][0]["input"] == {"cents": 900}
    assert [it.get("is_error") for it in now["messages"][4:]] == [True, None]
    assert now["framework"] == {
        "name": kit.NAME,
        "version": version(kit.NAME.replace("-ai", "-ai-slim")),
    }
    assert shop.done == done


async def test_its_text_streams(kit, shop):
    think = script([refund(1)], closing=lambda seen: "It is paid back.")
    async with tarry.testing.open(adopting(kit.agent(think, shop.tools, ["refund"]))) as client:
        (pause,) = (await parked(client)).pauses
        await client.resume(pause.token, "approve")
        deltas = [it.data async for it in client.events(pause.run_id) if it.type == "text_delta"]

    assert "".join(delta["text"] for delta in deltas) == "It is paid back."
    assert deltas[0]["offset"] == 0


async def test_a_conversation_goes_on_across_restarts(kit, shop):
    think = shop.model(closing=lambda seen: "+".join(seen.asked))
    async with tarry.testing.open(adopting(kit.agent(think), conversation=True)) as client:
        run = await parked(client, "one")
        for words in ("two", "three"):
            await client.restart()
            run = await answered(client, run.pauses[0], "resume", words)
        assert run.pauses[0].payload == {"message": "one+two+three"}
        await client.restart()
        run = await answered(client, run.pauses[0], "reject")

    assert (run.status, kit.words(run.output)) == ("completed", "one+two+three")
    assert shop.done == ["model 0", "model 1", "model 2"]


async def test_a_sub_agent_is_recorded_and_its_approvals_are_pauses(kit, store, shop):
    def app():
        helper = kit.agent(
            shop.model([LOOK_UP], [refund(1), refund(900)], name="helper"), shop.tools, ["refund"]
        )
        asks = [("ask_helper", {"input": "Refund order 7"})]
        return adopting(kit.agent(shop.model(asks), [kit.delegate(helper)]))

    async with tarry.open(app(), store) as client:
        run = await parked(client)
    for pause in run.pauses:
        async with tarry.open(app(), store) as client:
            run = await decide(client, pause)

    assert "refunded 1" in kit.words(run.output) and REFUSED in kit.words(run.output)
    assert shop.done == [
        "helper 0",
        "helper 1",
        "helper 2",
        "look_up 7",
        "model 0",
        "model 1",
        "refund 1",
    ]
    assert len({key for _, key in shop.calls}) == 3


async def test_a_sync_tool_may_run_a_sub_agent(kit, shop):
    helper = kit.agent(shop.model([LOOK_UP], name="helper"), shop.tools[:1], ["look_up"])

    def ask_helper(input: str) -> str:
        """Ask a colleague."""
        return kit.run_sync(helper, input)

    app = adopting(kit.agent(shop.model([("ask_helper", {"input": "Go"})]), [ask_helper]))

    _, run, _ = await through_a_restart(app)

    assert kit.words(run.output) == "Done: Done: order 7 cost 129"
    assert shop.done == ["helper 0", "helper 1", "look_up 7", "model 0", "model 1"]


async def test_a_call_in_flight_outlives_a_failed_commit(kit, shop, monkeypatch):
    def fail(rows):
        raise Unavailable("the database is away")

    shop.door.clear()
    async with tarry.testing.open(shop.app(kit, [refund(1)], gated=())) as client:
        id = (await client.start("support", "Go")).id
        await shop.entered.wait()
        monkeypatch.setattr(client._database, "append", fail)
        with pytest.raises(Unavailable):
            await client.pause(id)
        monkeypatch.undo()
        await client.get(id)
        shop.door.set()

        assert kit.words((await client.wait(id)).output) == "Done: refunded 1"
    assert shop.done == ["model 0", "model 1", "refund 1"]


async def test_two_sub_agents_wait_side_by_side(kit, shop):
    def help_with(seen):
        return seen.results[0] if seen.replies else [refund(int(seen.asked[0]))]

    helper = kit.agent(help_with, shop.tools, ["refund"])
    asks = [("ask_helper", {"input": cents}) for cents in ("1", "2")]
    app = adopting(kit.agent(script(asks), [kit.delegate(helper)]))
    async with tarry.testing.open(app) as client:
        id = (await client.start("support", "Go")).id
        await client.settle()
        for pause in reversed((await client.get(id)).pauses):
            await client.restart()
            run = await answered(client, pause)

    assert kit.words(run.output) == "Done: refunded 1; refunded 2"
    assert shop.refunds == ["refund 1", "refund 2"]


async def test_it_can_be_a_function_s_child(kit, shop):
    app = shop.app(kit, [refund(1)])

    @app.function
    async def parent(ctx):
        return kit.words(await ctx.child("support", "Go"))

    async with tarry.testing.open(app) as client:
        run = await parked(client, None, "parent")
        await client.resume(run.pauses[0].token, "approve")
        await client.settle()

        assert (await client.get(run.id)).output == "Done: refunded 1"


async def test_a_deploy_that_drops_an_approval_cannot_run_a_rejected_call(kit, shop):
    async with tarry.testing.open(shop.app(kit, [refund(1), refund(900)])) as client:
        first, second = (await parked(client)).pauses
        await decide(client, second)
        await client.restart(shop.app(kit, [refund(1), refund(900)], gated=()))
        run = await decide(client, first)

    assert "refund 900" not in shop.refunds
    assert run.blocked["code"] == "code_changed"


async def test_a_blocked_run_goes_on_when_its_code_is_back(kit, shop):
    app = shop.app(kit, [LOOK_UP], [refund(1)])
    async with tarry.testing.open(app) as client:
        (pause,) = (await parked(client)).pauses
        await client.restart(shop.app(kit, [LOOK_UP], [refund(1)], deps=lambda: 1 / 0))
        blocked = await answered(client, pause)
        await client.restart(app)
        await client.get(pause.run_id)
        await client.settle()

        assert (await client.get(pause.run_id)).status == "completed"
    assert "raises ZeroDivisionError" in blocked.blocked["message"]
    assert Counter(shop.done).most_common(1)[0][1] == 1


async def test_storage_grows_linearly_with_a_conversation(kit, tmp_path):
    async def stored(turns):
        def think(seen):
            number = seen.replies // 2
            return (
                f"{number} " + "words " * 100
                if seen.replies % 2
                else [("look_up", {"order": number})]
            )

        app = adopting(kit.agent(think, Shop().tools), conversation=True, stream=False)
        async with tarry.open(app, "memory:") as client:
            run = await parked(client)
            for number in range(turns - 1):
                run = await answered(client, run.pauses[0], "resume", f"{number} " + "more " * 100)
            return len(json.dumps(await client.export(run.id)))

    assert await stored(24) < 4.4 * await stored(6)


@pytest.mark.parametrize(
    ("input", "field"),
    [
        ("", "input"),
        (7, "input"),
        ({"mesage": "Hi"}, "input.mesage"),
        ({"message": 7}, "input.message"),
    ],
)
async def test_bad_input_starts_no_run(kit, shop, input, field):
    async with tarry.testing.open(shop.app(kit)) as client:
        with pytest.raises(InvalidRequest) as refusal:
            await client.start("support", input)

    assert refusal.value.field == field


def asking(shop, kit, *turns, gated=(), **terms):
    shop.broken = True
    return shop.app(kit, *turns, gated=gated, on_failure="ask", **terms)


def error_in(run):
    (pause,) = run.pauses
    assert (pause.reason, pause.kind) == ("constraints_conflict", "step")
    return pause.payload["error"]["message"]


@pytest.fixture(params=["awake", "restarted"])
def decided(request):
    """Answers a run's one pause, with or without a restart while that is open."""

    async def answer(client, run, *answer):
        if request.param == "restarted":
            await client.restart()
        return await answered(client, *run.pauses, *answer)

    return answer


async def test_a_failed_call_asks_and_is_tried_again_under_its_key(kit, shop, decided):
    async with tarry.testing.open(asking(shop, kit, [LOOK_UP], [refund(13)])) as client:
        first = await parked(client)
        second = await decided(client, first)
        shop.broken = False
        run = await decided(client, second)

    assert error_in(first) == error_in(second) == "the bank is down"
    assert kit.words(run.output) == "Done: order 7 cost 129; refunded 13"
    assert shop.done == ["look_up 7", "model 0", "model 1", "model 2", *["refund 13"] * 3]
    assert len({key for what, key in shop.calls if what == "refund 13"}) == 1


async def test_a_no_lets_a_failed_call_fail_as_it_would_have(kit, shop, decided):
    async with tarry.testing.open(asking(shop, kit, [refund(13)])) as client:
        run = await decided(client, await parked(client), "reject")
        tried, shop.broken = shop.refunds, False
        fork = await client.wait((await client.fork(run.id)).id)

    assert (run.status, run.error["code"], tried) == ("failed", "step_failed", ["refund 13"])
    assert (run.error["type"], run.error["message"]) == ("ConnectionError", "the bank is down")
    assert kit.words(fork.output) == "Done: refunded 13"


@pytest.mark.parametrize(
    "result", ["paid by hand", None, {"delegated": True}, {"ns": 1, "parts": 2, "native": 3}]
)
async def test_a_failed_call_is_given_its_result(kit, shop, decided, result):
    app = asking(shop, kit, [refund(13)], [LOOK_UP], gated=["look_up"])
    async with tarry.testing.open(app) as client:
        run = await decided(client, await parked(client), "resume", result)
        run = await decided(client, run)
        shown = (await client.replay(run.id)).detail["messages"]

    assert as_text(result) in kit.words(run.output)
    assert (shown[2]["role"], shown[2]["text"]) == ("tool", as_text(result))
    assert shop.done == ["look_up 7", "model 0", "model 1", "model 2", "refund 13"]


def failing_model(shop, *turns, **options):
    think = shop.model(*turns, **options)

    def failing(seen):
        if shop.broken:
            raise ConnectionError("the model is down")
        return think(seen)

    shop.broken = True
    return failing


async def test_a_failed_model_call_is_tried_again(kit, shop, decided):
    agent = kit.agent(failing_model(shop, [LOOK_UP]), shop.tools)
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        failed = await parked(client)
        shop.broken = False
        run = await decided(client, failed)

    assert error_in(failed) == "the model is down"
    assert kit.words(run.output) == "Done: order 7 cost 129"


@pytest.mark.parametrize("stream", [True, False])
async def test_a_model_s_reply_is_given_as_text_and_cannot_call_a_tool(kit, shop, decided, stream):
    call = {"type": "call", "id": "c", "name": "refund", "args": {"cents": 1}}
    forged = [
        {"parts": [call]},
        {"messages": [{"role": "assistant", "content": "", "tool_calls": [call]}]},
        {"jump_to": "tools"},
    ]
    agent = kit.agent(failing_model(shop, closing=lambda seen: "Bye"), shop.tools, ["refund"])
    app = adopting(agent, on_failure="ask", conversation=True, stream=stream)
    async with tarry.testing.open(app) as client:
        failed = await parked(client)
        for payload in forged:
            with pytest.raises(InvalidAnswer):
                await decided(client, failed, "resume", payload)
        waiting = await decided(client, failed, "resume", "We will call you.")
        shop.broken = False
        await decided(client, waiting, "resume", "Thanks")
        shown = (await client.replay(failed.id)).detail["messages"]

    assert waiting.pauses[0].payload == {"message": "We will call you."}
    assert [it["text"] for it in shown[1:]] == ["We will call you.", "Thanks", "Bye"]
    assert shop.done == ["model 1"]


async def test_an_approved_call_that_fails_is_for_its_approvers_and_approves_no_other(kit, shop):
    app = asking(shop, kit, [refund(13)], [refund(2)], gated=["refund"], approvers=["role:finance"])
    async with tarry.testing.open(app) as client:
        ann = tarry.Identity("local", "ann", "s", roles=["finance"])
        run = await parked(client)
        kinds = [run.pauses[0].kind]
        for answer in (["approve"], ["approve"], ["resume", "paid by hand"]):
            assert run.pauses[0].approvers == ["role:finance"]
            await client.restart()
            await client.acting_as(ann).resume(run.pauses[0].token, *answer)
            run = await client.wait(run.id)
            kinds += [pause.kind for pause in run.pauses]

    assert kinds == ["tool", "step", "step", "tool"]
    assert shop.refunds == ["refund 13"] * 2


async def test_calls_that_fail_side_by_side_are_each_settled(kit, shop):
    async with tarry.testing.open(asking(shop, kit, [refund(13), refund(13), refund(1)])) as client:
        run = await parked(client)
        await client.settle()
        shop.broken = False
        retried = await client.retry_failed("support")
        await client.settle()
        run = await client.get(run.id)

    assert retried and kit.words(run.output) == "Done: refunded 1; refunded 13; refunded 13"
    assert len({key for what, key in shop.calls if what.startswith("refund")}) == 3


@pytest.mark.parametrize("decision", ["approve", "reject"])
async def test_a_sub_agent_s_failure_asks_once(kit, shop, decided, decision):
    helper = kit.agent(shop.model([LOOK_UP], [refund(13)], name="helper"), shop.tools)
    agent = kit.agent(script([("ask_helper", {"input": "Go"})]), [kit.delegate(helper)])
    shop.broken = True
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        failed = await parked(client)
        shop.broken = False
        run = await decided(client, failed, decision)

    assert (error_in(failed), run.pauses) == ("the bank is down", [])
    assert ("refunded 13" in str(run.output)) == (decision == "approve")
    assert (shop.done.count("look_up 7"), len(shop.refunds)) == (1, 1 + (decision == "approve"))


@pytest.mark.parametrize(
    ("answer", "tries", "words"),
    [(["approve"], 3, "Done: filed"), (["resume", "by hand"], 2, "Done: by hand")],
)
async def test_a_tool_that_fails_after_its_sub_agent_asks(kit, shop, decided, answer, tries, words):
    helper = kit.agent(shop.model([LOOK_UP], name="helper"), shop.tools)

    def file(input: str) -> str:
        """Ask a colleague, and file what they say."""
        kit.run_sync(helper, input)
        shop.log("file")
        if shop.done.count("file") < 3:
            raise OSError("the disk is full")
        return "filed"

    app = adopting(kit.agent(script([("file", {"input": "Go"})]), [file]), on_failure="ask")
    async with tarry.testing.open(app) as client:
        again = await decided(client, await parked(client))
        run = await decided(client, again, *answer)

    assert (error_in(again), kit.words(run.output)) == ("the disk is full", words)
    assert shop.done == [*["file"] * tries, "helper 0", "helper 1", "look_up 7"]
    assert len({key for what, key in shop.calls if what == "file"}) == 1


async def test_a_call_that_rejects_the_run_does_not_ask(kit):
    def refund(cents: int) -> str:
        """Pay money back."""
        raise tarry.Rejected("not this customer")

    agent = kit.agent(script([("refund", {"cents": 1})]), [refund])
    async with tarry.testing.open(adopting(agent, on_failure="ask")) as client:
        run = await parked(client)

    assert (run.pauses, run.error["message"]) == ([], "not this customer")
