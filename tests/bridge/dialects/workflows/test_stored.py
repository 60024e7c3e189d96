import pytest

import tarry
from tarry.cli import upkeep
from tests.harness.served import SECRET, balanced, bearer, served
from tests.programs.workflow.graphs import (
    answer,
    block,
    execution,
    flow,
    pause,
    review,
    run_of,
    step,
)

pytestmark = pytest.mark.usefixtures("steps")


async def put(client, definition):
    return await client.call("workflows.put", id=definition["id"], definition=definition)


async def finished(client, name, **more):
    return await client.wait((await client.start(name, **more)).id)


async def test_a_stored_definition_outlives_a_restart_and_a_rebuild(app, store):
    async with tarry.open(app, store) as client:
        await put(client, flow(step("a", "${input}!"), id="inner", description="Shouts\x00"))
        await put(client, flow(block("sub", "workflow", workflow="inner", input="hi")))
    upkeep.rebuild(store, as_json=True)
    async with tarry.open(app, store) as client:
        assert (await finished(client, "flow")).output == "hi!"
        listed = (await client.call("programs.list"))["programs"]
        assert [(p["name"], p["description"]) for p in listed] == [
            ("flow", ""),
            ("inner", "Shouts\x00"),
        ]


async def test_rebuilt_projections_show_the_same_executions_and_queue(app, steps, store):
    async def shown(client):
        return await client.call("workflows.paused", id="flow"), await execution(client, run)

    steps.broken.add("b: bad")
    async with tarry.open(app, store) as client:
        run = await run_of(client, app, review(), {"docs": ["a", "b", "c"]})
        for context, given in (("pause₍1₎", "bad"), ("pause₍0₎", "ok"), ("pause₍1₎", "ok")):
            run = await answer(client, run, context, given)
            before = await shown(client)
    upkeep.rebuild(store, as_json=True)
    async with tarry.open(app, store) as client:
        assert await shown(client) == before
    assert [entry["status"] for entry in before[1]["queue"]] == ["failed", "completed", "completed"]


async def test_a_paused_run_keeps_its_definition_through_a_change_and_a_removal(app, store):
    async with tarry.open(app, store) as client:
        saves = [flow(pause(), step("a", "old"))] * 2
        assert [(await put(client, same))["version"] for same in saves] == ["1", "1"]
        run = await finished(client, "flow")
        await put(client, flow(step("b", "new")))
        new = await finished(client, "flow")
        assert (new.output, new.program_version) == ("new", "2")
        await client.call("workflows.delete", id="flow")
    async with tarry.open(app, store) as client:
        assert (await answer(client, run, "pause")).output == "old"
        with pytest.raises(tarry.errors.ProgramNotFound):
            await client.start("flow")


async def test_each_tenant_has_its_own_definitions(app):
    async with served(app, jwt_secret=SECRET) as server:
        url = "/api/workflows/flow"
        for tenant in ("acme", "other"):
            mine = bearer(tenant=tenant)
            assert (await server.http.get(url, headers=mine)).status_code == 404
            assert (await server.http.post(f"{url}/execute", headers=mine)).status_code == 404
            assert (await server.http.delete(url, headers=mine)).status_code == 404
            await server.http.put(url, json=flow(step("a", tenant)), headers=mine)
        for tenant in ("acme", "other"):
            server.http.headers.update(bearer("bo", tenant))
            assert (await server.http.post(f"{url}/execute")).json()["output"] == tenant
            (listed,) = (await server.http.get("/api/workflows")).json()["workflows"]
            assert (listed["source"], listed["updatedBy"]) == ("stored", "ana")


async def test_yaml_in_any_encoding_is_stored_under_the_id_in_the_path(server):
    text = "blocks:\r\n- {id: a, type: step, call: echo, input: Zoë}\r\n"
    latin = {"Content-Type": "application/yaml; charset=windows-1252"}
    for body, headers in ((text.encode("utf-16"), {}), (text.encode("cp1252"), latin)):
        reply = await server.http.put("/api/workflows/flow", content=body, headers=headers)
        assert reply.json()["version"] == "1"
    assert (await finished(server.client, "flow")).output == "Zoë"


@pytest.mark.parametrize(
    ("path", "definition", "field"),
    [
        ("flow", flow(step("a", call="nope")), "call"),
        ("flow", flow(step("a", call="pay")), "call"),
        ("flow", flow(step("a"), id="other"), "id"),
        ("flow", flow(step("a", "x" * 2**20)), "definition"),
        ("declared", flow(step("a"), id="declared"), "id"),
    ],
    ids=["unknown step", "private step", "another id", "too large", "the application's id"],
)
async def test_a_refused_definition_leaves_the_last_one(server, app, path, definition, field):
    app.step("pay", private=True)(lambda: "kept")
    app.workflow(flow(step("a", call="pay"), id="declared"))
    await put(server.client, flow(step("a", "kept")))
    reply = await server.http.put(f"/api/workflows/{path}", json=definition)
    error = reply.json()["error"]
    assert (reply.status_code, error["code"], error["field"]) == (400, "invalid_definition", field)
    assert (await finished(server.client, path)).output == "kept"


async def test_a_step_made_private_is_closed_to_definitions_stored_before(app, sqlite):
    async with tarry.open(app, sqlite) as client:
        await put(client, flow(step("a")))
    stricter = tarry.App()
    stricter.step("echo", private=True)(lambda: None)
    async with tarry.open(stricter, sqlite) as client:
        with pytest.raises(tarry.errors.InvalidDefinition, match="no step 'echo'"):
            await client.start("flow")


async def test_a_workflow_that_calls_itself_for_ever_fails_at_the_depth_limit(client):
    await put(client, flow(block("again", "workflow", workflow="flow")))
    assert "32 deep" in (await finished(client, "flow")).error.cause["message"]


async def test_any_node_finds_a_definition_and_reaches_any_execution(app, postgres, nats_url):
    shared = {"store": postgres.new_schema(), "nats": nats_url, "nats_prefix": "workflows"}
    async with served(app, **shared, lease=1) as one, served(app, **shared, lease=1) as two:
        await one.http.put("/api/workflows/flow", json=flow(pause(), step("a", "${pause}")))
        await balanced(one, two)
        for n in range(6):
            reply = await two.http.post(f"/api/workflows/flow/execute?runId=r{n}")
            assert reply.json()["status"] == "paused"
            reply = await one.http.post(f"/api/resume/flow/r{n}/pause", json={"input": n})
            url = f"/api/workflows/flow/executions/{reply.json()['executionId']}?wait=30"
            assert (await two.http.get(url)).json()["output"] == n
