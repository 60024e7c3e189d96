"""`on_failure="ask"`, in every kind of program."""

import asyncio
from contextlib import suppress

import pytest

import tarry
import tarry.testing
from tarry.errors import InvalidAnswer, InvalidRequest, Misconfigured, ScopeMismatch
from tests.harness.processes import tarry_cli
from tests.harness.served import served

ANA, BO = (tarry.Identity("acme", name, "web") for name in ("ana", "bo"))
KINDS = ["step", "function", "tool", "agent", "workflow"]


class Bank:
    def __init__(self):
        self.is_down, self.keys = True, []

    def pay(self) -> int:
        """Pay the bill."""
        self.keys.append(tarry.current_step().key)
        if self.is_down:
            raise ConnectionError("bank.internal is down")
        return 7


def declare(app, kind, bank, approvers=None, **options):
    """Each pays with one retry, and gives what that came to."""
    own, whole = ({"on_failure": "ask"} if kind in it else {} for it in (KINDS[::2], KINDS[1::2]))
    options = {"retry": tarry.Retry(2, delay=0), **own, **options}
    if kind in ("step", "function"):

        @app.function("pays", **whole)
        async def pays(ctx):
            if approvers:
                await ctx.pause("approval_required", approvers=approvers)
            return str(await ctx.step(bank.pay, **options))

    elif kind == "workflow":
        app.step(name="pay")(bank.pay)
        block = {
            "id": "pay",
            "type": "step",
            "call": "pay",
            **options,
            "retry": {"attempts": 2, "delay": 0},
        }
        app.workflow({"id": "pays", "blocks": [block]})
    else:
        model = tarry.ScriptedModel(
            lambda said: said[-1]["text"] if said[1:] else tarry.ScriptedModel.call("pay")
        )
        app.agent("pays", model, tools=[tarry.tool(bank.pay, **options)], **whole)
    return app


async def asked(client, program="pays", input=None):
    run = await client.wait((await client.start(program, input)).id)
    (pause,) = run.pauses
    return pause


@pytest.fixture
def bank():
    return Bank()


def words(kind):
    return "Pay" if kind in ("tool", "agent") else None


@pytest.mark.parametrize("kind", KINDS)
async def test_it_is_tried_again_under_the_same_key_until_it_works(app, store, bank, kind):
    async with tarry.open(declare(app, kind, bank), store) as client:
        first = await asked(client, input=words(kind))
        await client.resume(first.token, "approve")
        (second,) = (await client.wait(first.run_id)).pauses
    bank.is_down = False
    async with tarry.open(app, store) as client:
        await client.resume(second.token, "approve")
        run = await client.wait(first.run_id)

    assert (first.reason, first.kind) == ("constraints_conflict", "step")
    assert first.payload["error"] == {"type": "ConnectionError", "message": "bank.internal is down"}
    assert (str(run.output), len(bank.keys), len(set(bank.keys))) == ("7", 4, 1)


@pytest.mark.parametrize("kind", KINDS)
async def test_a_person_gives_its_result(app, client, bank, kind):
    declare(app, kind, bank)
    pause = await asked(client, input=words(kind))
    await client.resume(pause.token, "resume", 9)

    assert (str((await client.wait(pause.run_id)).output), len(bank.keys)) == ("9", 2)


@pytest.mark.parametrize("decision", ["reject", "timeout"])
@pytest.mark.parametrize("kind", KINDS)
async def test_a_no_lets_it_fail_as_it_would_have(app, bank, kind, decision):
    async with tarry.testing.open(declare(app, kind, bank), max_park=60) as client:
        pause = await asked(client, input=words(kind))
        await (
            client.advance(61) if decision == "timeout" else client.resume(pause.token, "reject")
        )
        run = await client.wait(pause.run_id)

    told = run.output if words(kind) else "{type}: {message}".format_map(run.error)
    assert told == "ConnectionError: bank.internal is down"
    assert run.status == ("completed" if words(kind) else "failed")


async def test_a_result_must_fit_the_step(app, client, bank):
    declare(app, "step", bank)
    with pytest.raises(InvalidAnswer, match="payload"):
        await client.resume((await asked(client)).token, "resume", "lots")


@pytest.mark.parametrize(
    ("answer", "output"), [(["approve"], "Hello"), (["resume", "Sorry"], "Sorry")]
)
async def test_a_model_call_asks(app, bank, answer, output):
    model = tarry.ScriptedModel(lambda said: bank.pay() and "Hello")
    app.agent("pays", model, on_failure="ask")
    async with tarry.testing.open(app) as client:
        pause = await asked(client, input="Hi")
        with pytest.raises(InvalidAnswer, match="given as text"):
            await client.resume(pause.token, "resume", {"parts": []})
        bank.is_down = False
        await client.restart()
        await client.resume(pause.token, *answer)

        assert (await client.wait(pause.run_id)).output == output
        assert (await client.replay(pause.run_id)).detail["messages"][-1]["text"] == output


async def test_it_is_for_those_who_approved_and_a_link_hides_the_error(app, bank):
    async with tarry.testing.open(
        declare(app, "step", bank, ["user:bo"]), link_secret="s" * 32
    ) as client:
        ana, bo = client.acting_as(ANA), client.acting_as(BO)
        approval = await asked(ana)
        await bo.resume(approval.token, "approve")
        (pause,) = (await ana.wait(approval.run_id)).pauses
        for answer in (["approve"], ["resume", 1]):
            with pytest.raises(ScopeMismatch):
                await ana.resume(pause.token, *answer)
        link = (await bo.call("pause.link", token=pause.token))["link"]
        shown = [
            await ana.call("links.get", link=link),
            await ana.call("links.resume", link=link, decision="reject"),
        ]

    assert "Step pay failed" in str(shown[0]) and "bank.internal" not in str(shown)


async def test_a_strict_server_takes_no_result_from_a_mere_requester(app, bank):
    async with tarry.testing.open(declare(app, "step", bank), strict=True) as client:
        pause = await asked(ana := client.acting_as(ANA))
        with pytest.raises(ScopeMismatch, match="only an admin may give the result"):
            await ana.resume(pause.token, "resume", 0)
        await client.resume(pause.token, "resume", 9, override=True)

        assert (await ana.wait(pause.run_id)).output == "9"


async def test_an_operator_retries_all_of_a_program_but_what_may_run_only_once(app, bank):
    declare(app, "step", bank)

    @app.function(on_failure="ask")
    async def other(ctx, once):
        return await ctx.step(bank.pay, at_most_once=once)

    async with served(app) as server:
        ana, operator = server.client.acting_as(ANA), server.client
        pauses = [await asked(ana) for _ in range(3)]
        untouched, once = await asked(ana, "other", False), await asked(ana, "other", True)
        bank.is_down = False
        refused = await operator.acting_as(BO).retry_failed("pays")
        retried = await operator.retry_failed("pays", tenant="acme")
        outputs = [(await ana.wait(pause.run_id)).output for pause in pauses]
        assert (await ana.status(untouched.token)).state == "paused"
        printed = await asyncio.to_thread(
            tarry_cli, "retry", "other", "--tenant", "acme", "--url", server.url
        )

        assert (await ana.status(once.token)).state == "paused"
        assert (await ana.wait(untouched.run_id)).output == 7
    assert [it.error["code"] for it in refused.results] == ["scope_mismatch"] * 3
    assert {it.token for it in retried.results} == {it.token for it in pauses}
    assert outputs == ["7"] * 3
    assert (printed.returncode, "not_resumable" in printed.stdout) == (1, True)


async def test_a_step_may_opt_out_and_a_rejection_does_not_ask(app, client, bank):
    def refuse():
        raise tarry.Rejected("no")

    @app.function(on_failure="ask")
    async def pays(ctx):
        with suppress(ConnectionError):
            await ctx.step(bank.pay, on_failure="fail")
        await ctx.step(refuse)

    run = await client.wait((await client.start("pays")).id)

    assert (run.ended, run.error["step"]) == (True, "refuse")


async def test_a_function_s_own_on_failure_still_reaches_it(app, client):
    @app.function
    async def pays(ctx):
        own = await ctx.step(lambda on_failure: on_failure, on_failure="ask")
        return [own, await ctx.step(lambda **given: given, on_failure=None)]

    assert (await client.wait((await client.start("pays")).id)).output == [
        "ask",
        {"on_failure": None},
    ]


def test_a_misspelt_choice_is_refused(app, bank):
    with pytest.raises(InvalidRequest, match='on_failure must be "ask" or "fail"'):
        app.function(on_failure="Ask")(bank.pay)
    with pytest.raises(Misconfigured, match='on_failure must be "ask" or "fail"'):
        tarry.tool(bank.pay, on_failure="retry")


async def test_a_repeated_retry_tries_each_step_once(app, client, effects):
    def charge():
        effects.do("charge")
        raise ConnectionError

    @app.function(on_failure="ask")
    async def pays(ctx):
        await ctx.step(charge)

    run = await client.start("pays")
    for key in ("a", "a", "a", "b"):
        await client.wait(run.id)
        await client.retry_failed("pays", idempotency_key=key)
    await client.wait(run.id)
    assert effects["charge"] == 3
