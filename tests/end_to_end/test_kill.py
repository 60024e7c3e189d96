"""Real processes, killed with SIGKILL."""

import asyncio
import json

import nats
import pytest

import tarry
from tests.harness.effects import finish, parked
from tests.harness.processes import tarry_cli
from tests.harness.stores import drop_projections
from tests.harness.waiting import eventually


@pytest.mark.parametrize("projections", ["kept", "dropped", "rebuilt"])
async def test_a_parked_run_is_listed_answered_and_completed_after_a_kill(
    process, store, nats_url, prefix, ledger, projections
):
    nc = await nats.connect(nats_url)

    async def rpc(method, **params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        return json.loads(
            (await nc.request(f"{prefix}.rpc", json.dumps(request).encode(), 30)).data
        )

    with process(store, nats_url) as server:
        await rpc("runs.start", program="refund", id="r")
        before = (await rpc("runs.get", id="r", wait=20))["result"]["pauses"]
        server.kill()
        if projections != "kept":
            drop_projections(store)
        if projections == "rebuilt":
            assert tarry_cli("rebuild", "--store", store).returncode == 0
        server.start()

        [pause] = (await rpc("pause.list"))["result"]["snapshots"]
        assert [pause] == before
        answers = [
            rpc("pause.resume", token=pause["token"], decision="approve", payload=n)
            for n in range(20)
        ]
        replies = await asyncio.gather(*answers)
        [winner] = [reply["result"] for reply in replies if "result" in reply]
        assert [r["error"]["data"]["code"] for r in replies if "error" in r] == [
            "already_resumed"
        ] * 19
        run = (await rpc("runs.get", id="r", wait=20))["result"]
    await nc.close()
    assert (run["status"], run["output"]) == ("completed", winner["answer"])
    assert ledger.steps() == ["price", "pay"]


async def test_a_run_in_progress_and_a_deadline_go_on_by_themselves(process, store, ledger):
    with process(store) as server:
        async with tarry.connect(server.url) as client:
            await client.start("works", id="busy")
            await eventually(lambda: "slow" in ledger.steps())
            await parked(client, "refund", 1)
            server.kill()
            ledger.go()
            server.start()

            async def both_ended():
                return [run.status for run in (await client.runs()).runs] == [
                    "rejected",
                    "completed",
                ]

            await eventually(both_ended)
    assert ledger.steps() == ["first", "slow", "price", "slow"]
    assert ledger.lines()[1] == ledger.lines()[3]


async def test_a_graceful_stop_waits_for_the_step_in_flight(process, sqlite, nats_url, ledger):
    with process(sqlite, nats_url, TARRY_DRAIN=60) as server:
        async with tarry.connect(server.url) as client:
            await client.start("works", id="r")
            await eventually(lambda: "slow" in ledger.steps())
            server.process.terminate()
            await eventually(lambda: not server.ready())
            ledger.go()
            assert server.process.wait(30) == 0
            server.start()
            assert (await finish(client, "r")).output == "done"
    assert ledger.steps() == ["first", "slow"]
    assert "Traceback" not in server.log.read_text()


async def test_a_run_that_keeps_killing_its_process_is_set_aside(process, sqlite, ledger):
    with process(sqlite, TARRY_MAX_RECOVERIES=2) as server:
        async with tarry.connect(server.url, retry_for=0) as client:
            await asyncio.gather(client.start("poison", id="r"), return_exceptions=True)
            for _ in range(3):
                assert server.process.wait(60) == -9
                server.start(wait=False)
            await eventually(server.ready)
            run = await client.wait("r")
            assert (run.status, ledger.steps()) == ("paused", ["die"] * 3)
            assert "its process died 3 times" in run.pauses[0].payload["note"]
            ledger.go()
            await client.release("r")
            assert (await finish(client, "r")).status == "completed"
