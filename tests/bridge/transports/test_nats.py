import asyncio
import json
from contextlib import suppress

import pytest

import tarry
from tarry import errors
from tarry_bridge.transports.nats.connection import Connection
from tarry_bridge.transports.nats.options import NatsOptions
from tarry_bridge.wire import rpc
from tests.harness.effects import finish, parked
from tests.harness.served import served
from tests.harness.servers import Nats
from tests.harness.waiting import eventually


async def listen(nc, subject):
    heard = []

    async def hear(message):
        heard.append(message)

    await nc.subscribe(subject, cb=hear)
    await nc.flush()
    return heard


async def test_http_commands_really_cross_nats(s, nc):
    heard = await listen(nc, f"{s.prefix}.owner.*")
    await s.http.post("/runs", json={"program": "asks", "id": "r"})
    await s.http.post("/", content=rpc.request("runs.cancel", {"id": "r"}))
    await eventually(lambda: len(heard) == 2)
    assert [json.loads(message.data)["method"] for message in heard] == [
        "runs.start",
        "runs.cancel",
    ]


async def test_the_service_can_be_discovered(s, nc):
    heard = await listen(nc, inbox := nc.new_inbox())
    await nc.publish("$SRV.INFO.tarry", reply=inbox)
    await eventually(lambda: heard)
    [endpoint] = json.loads(heard[0].data)["endpoints"]
    assert endpoint["subject"] == f"{s.prefix}.rpc"
    assert "pause.resume" in endpoint["metadata"]["methods"].split()


async def test_events_are_announced_without_users_values_once_they_can_be_answered(s, nc):
    client = s.client.acting_as(tarry.Identity("a.b *>", "ana", "s"))
    heard = await listen(nc, f"{s.prefix}.events.>")

    async def answer(message):
        await client.resume(json.loads(message.data)["token"], "approve", "private answer")

    await nc.subscribe(f"{s.prefix}.events.*.pause.requested", cb=answer)
    await nc.flush()
    run = await client.start("asks", "private input" * 5000, metadata={"private": 1})
    assert (await finish(client, run.id)).output == "private answer"
    await eventually(lambda: len(heard) == 8)

    bodies = {
        m.subject.removeprefix(f"{s.prefix}.events.a%2Eb%20%2A%3E."): json.loads(m.data)
        for m in heard
    }
    assert [body["version"] for body in bodies.values()] == list(range(1, 9))
    assert (bodies["pause.resumed"]["decision"], bodies["pause.resumed"]["reason"]) == (
        "approve",
        "approval_required",
    )
    routed = bodies["pause.payload_artifact_routed"]
    assert (routed["payload_bytes"], routed["threshold_bytes"]) == (65002, 32768)
    assert "private" not in repr(bodies)


async def test_a_long_poll_holds_up_no_other_request_and_no_header_is_echoed(s, nc):
    await parked(s.client, "asks", id="r")
    ask = rpc.request("runs.get", {"id": "r", "wait": 30, "until": "ended"})
    waiting = asyncio.create_task(nc.request(f"{s.prefix}.rpc", ask, 40))
    await eventually(lambda: s.server.node.gateway.in_progress)
    cancel = rpc.request("runs.cancel", {"id": "r"})
    reply = await nc.request(f"{s.prefix}.rpc", cancel, 30, headers={"Authorization": "Bearer x"})
    assert not reply.headers
    assert rpc.result_of((await waiting).data)["status"] == "cancelled"


async def test_too_much_for_nats_is_an_error_and_the_connection_lives(s, nc):
    await parked(s.client, "asks", "x" * 2**21, id="r")
    reply = json.loads(
        (await nc.request(f"{s.prefix}.rpc", rpc.request("runs.get", {"id": "r"}), 30)).data
    )
    assert (reply["id"], reply["error"]["data"]["code"]) == (1, "too_large")
    async with s.connect("nats") as remote:
        with pytest.raises(errors.TooLarge):
            await remote.start("asks", "x" * (2**20 - 100))
        assert (await remote.runs()).total_rows == 1


async def test_a_caller_cannot_make_a_node_publish_on_its_own_subjects(s, nc):
    heard = await listen(nc, f"{s.prefix}.events.>")
    ask = rpc.request("programs.list", {})
    await nc.publish(f"{s.prefix}.rpc", ask, reply=f"{s.prefix}.events.local.pause.resumed")
    await nc.request(f"{s.prefix}.rpc", ask, 30)
    assert heard == []


async def test_an_outage_of_nats_is_reported_and_then_outlived(app, asks):
    with Nats() as nats:
        async with served(app, nats=nats.url) as s, s.connect("nats", retry_for=30) as remote:
            run = await parked(remote, "asks")
            nats.stop()
            await eventually(lambda: not s.server.node.nats.client.is_connected)
            refused, health = (
                await s.http.post(f"/runs/{run.id}/cancel"),
                await s.http.get("/healthz"),
            )
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
            assert (health.status_code, health.json()["nats"]) == (503, "away")
            assert s.server.node.nats.client.options["max_reconnect_attempts"] == -1
            nats.start()
            await remote.resume(run.pauses[0].token, "approve", "back")
            assert (await s.http.get(f"/runs/{run.id}?wait=30")).json()["output"] == "back"


async def test_connecting_gives_up_though_nats_py_swallows_a_cancellation(monkeypatch):
    async def stubborn(self, **options):
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    monkeypatch.setattr("nats.aio.client.Client.connect", stubborn)
    with pytest.raises(errors.Unavailable, match="cannot reach NATS"):
        await Connection(NatsOptions("nats://127.0.0.1:1", "tarry")).open(0.01)
