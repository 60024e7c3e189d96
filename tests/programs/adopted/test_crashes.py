"""The power is cut before and after each commit of a run."""

from collections import Counter
from contextlib import closing
from itertools import count

import pytest

import tarry
from tarry.settings import Settings
from tarry.testing import TestClient
from tarry_domain.names import stream_of
from tarry_store.address import open_database
from tarry_store.log import EventLog
from tests.programs.adopted.shop import LOOK_UP, Shop, adopting, refund
from tests.promise.stage import Crash, Power

SETTINGS = Settings.load(drain=0, sweep_interval=1e9)


def flat(kit, shop):
    return shop.agent(kit, [LOOK_UP, refund(100), refund(900)], [refund(5)])


def nested(kit, shop):
    helper = kit.agent(shop.model([refund(100)], name="helper"), shop.tools, ["refund"])
    return kit.agent(shop.model([("ask_helper", {"input": "Go"})]), [kit.delegate(helper)])


async def to_the_end(client, id):
    await client.start("support", "Go", id=id)
    while (run := await client.wait(id)).pauses:
        for pause in run.pauses:
            is_refused = pause.call["input"]["cents"] == 900
            await client.resume(
                pause.token, *(("reject", "too much") if is_refused else ["approve"])
            )
    return run


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("build", [flat, nested])
async def test_a_crash_at_every_commit(kit, store, build, when):
    shop, power = Shop(), Power()
    app = adopting(build(kit, shop))
    with closing(open_database(store)) as database:
        power.wire(database)
        client = TestClient(app, database, tarry.ManualClock(), SETTINGS, patience=60)
        await client.restart()
        expected, once = kit.words((await to_the_end(client, "whole")).output), Counter(shop.done)
        for commit in count(1):
            shop.calls.clear()
            if not await power.cuts(Crash(when, commit), to_the_end(client, id := f"cut-{commit}")):
                break
            await client._process.aclose()
            before, recorded = len(shop.calls), recorded_calls(database, id)
            power.restore()
            await client.restart()

            run = await to_the_end(client, id)

            assert (run.status, kit.words(run.output)) == ("completed", expected), commit
            assert set(shop.done) == set(once), commit
            assert not recorded & {what for what, _ in shop.calls[before:]}, commit
            assert len(set(shop.calls)) == len(once), "a call that was cut off kept its key"
        await client._process.aclose()
    assert commit > 8
    assert "refund 900" not in once and set(once.values()) == {1}


def recorded_calls(database, id):
    """Those whose result is anywhere in the run's steps, known by the text that each gives."""
    run, _ = EventLog(database).load(stream_of("local", id))
    steps = [entry for entry in run.entries.values() if entry.kind == "step"] if run else []
    tools = str([it.value for it in steps if it.name in ("refund", "look_up", "tools")])
    signs = {"refund 100": "refunded 100", "refund 5": "refunded 5", "look_up 7": "order 7 cost"}
    found = {call for call, sign in signs.items() if sign in tools}
    models = [it for it in steps if it.name == "model"]
    if "ask_helper" not in str([it.value for it in models]):
        return found | {f"model {number}" for number in range(len(models))}
    return found | set(["model 0", "helper 0", "helper 1", "model 1"][: len(models)])


@pytest.mark.parametrize("when", ["before", "after"])
async def test_a_crash_at_every_commit_of_a_call_that_fails_and_asks(kit, sqlite, when):
    """It is tried again once, and then given its result. The next call needs its own approval."""
    shop, power, asked = Shop(), Power(), {}
    shop.broken = True
    app = shop.app(kit, [refund(13)], [refund(900)], on_failure="ask")

    async def settled(id):
        await client.start("support", "Go", id=id)
        while (run := await client.wait(id)).pauses:
            [pause] = run.pauses
            asked[pause.token] = pause.kind
            answers = [["approve"], ["approve"], ["resume", "paid by hand"], ["reject", "too much"]]
            await client.resume(pause.token, *answers[len(asked) - 1])
        return run

    with closing(open_database(sqlite)) as database:
        power.wire(database)
        client = TestClient(app, database, tarry.ManualClock(), SETTINGS, patience=60)
        await client.restart()
        for commit in count(1):
            shop.calls.clear()
            asked.clear()
            if not await power.cuts(Crash(when, commit), settled(id := f"cut-{commit}")):
                break
            await client._process.aclose()
            power.restore()
            await client.restart()

            run = await settled(id)

            assert run.status == "completed" and "paid by hand" in kit.words(run.output), commit
            assert list(asked.values()) == ["tool", "step", "step", "tool"], commit
            assert shop.refunds in (["refund 13"] * 2, ["refund 13"] * 3), commit
            assert len({key for what, key in shop.calls if what == "refund 13"}) == 1, commit
        await client._process.aclose()
    assert commit > 8
