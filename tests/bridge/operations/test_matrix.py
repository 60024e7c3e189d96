"""Every operation, over every transport, by every kind of caller.

The cases come from the operation table, so an operation that is missing from `CASES` fails here.
"""

import base64
import re
from types import SimpleNamespace
from urllib.parse import quote
from uuid import uuid4

import pytest

import tarry
from tarry import transports
from tarry.server import web_application
from tarry.table import OPERATIONS
from tarry.telemetry.metrics import Metrics
from tarry_bridge.wire import rpc
from tarry_bridge.wire.caller import Caller
from tarry_domain.identity import READ, WRITE
from tarry_domain.names import partition_of
from tests.harness.effects import parked
from tests.harness.served import SECRET, served, token_for
from tests.harness.waiting import eventually

OK, UNKNOWN, FORBIDDEN, HIDDEN = 200, 401, 403, 404
PRIVATE = "known only within acme"
HOOK = "https://hooks.invalid/in"

KNOWN = ("owner", "another user", "another tenant", "admin")
ANYONE = (OK, OK, OK, OK)
READS = (OK, OK, HIDDEN, OK)
STEERS = (OK, FORBIDDEN, HIDDEN, OK)
DECIDES = (OK, FORBIDDEN, HIDDEN, FORBIDDEN)
ADMIN_ONLY = (FORBIDDEN, FORBIDDEN, FORBIDDEN, OK)
BY_LINK = "the link is the credential"

FLOW = {"blocks": [{"id": "pause", "type": "pause", "response": PRIVATE}]}
APPROVE = {"decision": "approve"}


def run_id(it):
    return {"id": it.run.id}


def token(it):
    return {"token": it.pause.token}


def point(it):
    return {"workflowId": "flow", "executionId": it.run.id, "contextId": "pause"}


def nothing(it):
    return {}


# For each method: the scene that its owner sets, the request, and what the KNOWN callers get.
CASES = {
    "runs.start": (None, lambda it: {"program": "asks"}, ANYONE),
    "runs.get": ("parked", run_id, READS),
    "runs.list": ("parked", nothing, ANYONE),
    "runs.pause": ("parked", run_id, STEERS),
    "runs.resume": ("held", run_id, STEERS),
    "runs.cancel": ("parked", run_id, STEERS),
    "runs.answer": ("parked", lambda it: run_id(it) | APPROVE, DECIDES),
    "runs.history": ("parked", run_id, READS),
    "runs.replay": ("parked", run_id, READS),
    "runs.follow": ("parked", run_id, READS),
    "runs.fork": ("parked", run_id, ADMIN_ONLY),
    "runs.export": ("parked", run_id, STEERS),
    "runs.erase": ("ended", run_id, ADMIN_ONLY),
    "runs.import": ("exported", lambda it: {"document": it.document}, ADMIN_ONLY),
    "runs.command": ("agent", lambda it: run_id(it) | {"name": "nudge"}, STEERS),
    "runs.pause_many": ("parked", lambda it: {"ids": [it.run.id]}, STEERS),
    "runs.resume_many": ("held", lambda it: {"ids": [it.run.id]}, STEERS),
    "pause.request": (None, lambda it: {"reason": "await_input"}, ANYONE),
    "pause.status": ("parked", token, READS),
    "pause.resume": ("parked", lambda it: token(it) | APPROVE, DECIDES),
    "pause.resume_many": ("parked", lambda it: {"tokens": [it.pause.token]} | APPROVE, DECIDES),
    "pause.retry_failed": (None, lambda it: {"program": "asks"}, ANYONE),
    "pause.list": ("parked", nothing, ANYONE),
    "pause.link": ("parked", token, DECIDES),
    "pause.access": ("parked", token, READS),
    "links.get": ("linked", lambda it: {"link": it.link}, BY_LINK),
    "links.access": ("linked", lambda it: {"link": it.link}, BY_LINK),
    "links.resume": ("linked", lambda it: {"link": it.link} | APPROVE, BY_LINK),
    "artifacts.get": ("heavy", lambda it: {"id": it.pause.payload_ref.id}, READS),
    "programs.list": (None, nothing, ANYONE),
    "schedules.list": (None, nothing, ANYONE),
    "schedules.pause": ("scheduled", lambda it: {"name": "asks"}, STEERS),
    "schedules.resume": ("schedule held", lambda it: {"name": "asks"}, STEERS),
    "identity.get": (None, nothing, ANYONE),
    "overview.get": ("parked", nothing, ANYONE),
    "message/send": (
        "parked",
        lambda it: {
            "message": {
                "role": "user",
                "taskId": it.run.id,
                "parts": [{"kind": "text", "text": "approve"}],
            },
            "create": False,
        },
        DECIDES,
    ),
    "tasks/get": ("parked", run_id, READS),
    "tasks/list": ("parked", lambda it: {"page_size": 2}, ANYONE),
    "tasks/search": ("parked", lambda it: {"page_size": 2}, ANYONE),
    "tasks/pause": ("parked", run_id, STEERS),
    "tasks/resume": ("held", run_id, STEERS),
    "tasks/cancel": ("parked", run_id, STEERS),
    "tasks/pushNotificationConfig/set": (
        "parked",
        lambda it: run_id(it) | {"pushNotificationConfig": {"url": HOOK}},
        STEERS,
    ),
    "tasks/pushNotificationConfig/get": ("pushed", run_id, STEERS),
    "tasks/pushNotificationConfig/list": ("pushed", run_id, STEERS),
    "tasks/pushNotificationConfig/delete": ("pushed", run_id, STEERS),
    "workflows.list": ("stored", nothing, ANYONE),
    "workflows.schema": (None, nothing, ANYONE),
    "workflows.put": (
        None,
        lambda it: {"id": uuid4().hex, "definition": {"blocks": [{"id": "p", "type": "pause"}]}},
        ANYONE,
    ),
    "workflows.get": ("stored", lambda it: {"id": "flow"}, READS),
    "workflows.delete": ("stored", lambda it: {"id": "flow"}, READS),
    "workflows.execute": ("stored", lambda it: {"id": "flow", "input": {}}, READS),
    "workflows.paused": ("workflow", lambda it: {"id": "flow"}, ANYONE),
    "workflows.execution": (
        "workflow",
        lambda it: {"workflowId": "flow", "executionId": it.run.id},
        READS,
    ),
    "workflows.point": ("workflow", point, READS),
    "workflows.resume": ("workflow", point, DECIDES),
    "workflows.cancel": ("workflow", point, DECIDES),
}


def callers(operation):
    lacking = [scope for scope in (READ, WRITE) if scope != operation.scope]
    return {
        "none": None,
        "expired": token_for(seconds=-5),
        "wrong key": token_for(secret=SECRET[::-1]),
        "missing scope": token_for(scopes=lacking),
        "owner": token_for(),
        "another user": token_for("bo"),
        "another tenant": token_for(tenant="other"),
        "admin": token_for("root", scopes=["admin"]),
    }


def expected(rule, caller):
    if rule == BY_LINK:
        return OK
    if caller in KNOWN:
        return rule[KNOWN.index(caller)]
    return FORBIDDEN if caller == "missing scope" else UNKNOWN


def declare(app, monkeypatch):
    async def never_sent(*letter):
        pass

    monkeypatch.setattr("tarry_inbox.channels.webhooks.Poster.post", never_sent)

    @app.function()
    async def asks(ctx, payload):
        await ctx.pause("approval_required", payload)

    app.schedule(asks, "0 0 29 2 *", identity=tarry.Identity("acme", "ana", "s1"))

    def nudge() -> str:
        return "nudged"

    model = tarry.ScriptedModel([tarry.ScriptedModel.call("ask_user", question=PRIVATE)])
    app.agent("agent", model=model, tools=[tarry.ask_user], commands=[nudge])


@pytest.fixture
async def s(app, nats_url, monkeypatch):
    declare(app, monkeypatch)
    webhooks = {"webhook_allow": [HOOK], "webhook_secret": base64.b64encode(b"matrix").decode()}
    async with served(app, nats=nats_url, jwt_secret=SECRET, **webhooks) as server:
        yield server


async def set_scene(s, scene):
    it, owner = SimpleNamespace(), s.client.acting_as(token_for())
    if scene == "exported":
        async with tarry.open(
            store="memory:", identity=tarry.Identity("acme", "ana", "s1")
        ) as other:
            it.document = await other.export((await other.request("await_input")).run_id)
    elif scene in ("scheduled", "schedule held"):
        admin = s.client.acting_as(token_for("root", scopes=["admin"]))
        if (await admin.schedules())[0].held:
            await admin.release_schedule("asks")
        if scene == "schedule held":
            await owner.pause_schedule("asks")
    elif scene:
        await owner.call("workflows.put", id="flow", definition={"id": "flow", **FLOW})
        program = {"agent": "agent", "workflow": "flow"}.get(scene, "asks")
        it.run = await parked(owner, program, PRIVATE * (2000 if scene == "heavy" else 1))
        it.pause = it.run.pauses[0]
    if scene == "held":
        await owner.pause(it.run.id)
    elif scene == "ended":
        await owner.cancel(it.run.id)
    elif scene == "linked":
        it.link = (await owner.link(it.pause.token)).link
    elif scene == "pushed":
        await owner.call(
            "tasks/pushNotificationConfig/set", id=it.run.id, pushNotificationConfig={"url": HOOK}
        )
    await eventually(lambda: all(entity.quiet for entity in s.server.node.directory.entities()))
    return it


async def over_rest(s, operation, params, authorization):
    rest = dict(params)
    path = re.sub(r"\{(\w+)}", lambda name: quote(rest.pop(name[1]), safe=""), operation.path)
    given = (
        {"params": rest} if operation.verb == "GET" else {"json": rest.get(operation.body, rest)}
    )
    reply = await s.http.request(
        operation.verb, path, headers=Caller(authorization).headers(), **given
    )
    return (OK if reply.is_success else reply.status_code), reply.json()


async def over(send, operation, params, authorization):
    try:
        return OK, await send(operation.method, params, Caller(authorization))
    except tarry.TarryError as error:
        return error.http, error.to_json()


def test_every_operation_has_a_case():
    assert set(CASES) == {operation.method for operation in OPERATIONS}


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.method)
async def test_each_caller_gets_what_is_theirs_and_no_more(s, operation):
    scene, request, rule = CASES[operation.method]
    node = s.server.node
    async with transports.over_http(s.url) as http, transports.over_nats(node.nats.options) as nats:
        ways = {
            "JSON-RPC": (over, http),
            "NATS": (over, nats),
            "Python": (over, transports.embedded(node.gateway)),
        }
        if operation.route:
            ways["REST"] = (over_rest, s)
        for way, (send, through) in ways.items():
            for caller, credential in callers(operation).items():
                params, head = request(await set_scene(s, scene)), node.log.head()
                status, reply = await send(
                    through, operation, params, credential and f"Bearer {credential}"
                )
                if status == OK and operation.method.endswith("_many"):
                    error = reply["results"][0].get("error")
                    status = tarry.TarryError.from_json(error).http if error else OK
                assert status == expected(rule, caller), (way, caller, reply)
                if status != OK:
                    assert node.log.head() == head, (way, caller)
                if rule != BY_LINK and (status != OK or caller == "another tenant"):
                    assert PRIVATE not in repr(reply), (way, caller)


PUBLIC = re.compile(r"/healthz|/openapi\.json|/ui.*|/links/.*|.*/\.well-known/agent.*")


async def test_every_other_route_and_subject_wants_a_credential(s):
    node, it = s.server.node, await set_scene(s, "parked")
    get = {"jsonrpc": "2.0", "id": 1, "method": "tasks/get", "params": {"id": it.run.id}}
    bodies = {
        "/": get,
        "/a2a": get,
        "/a2a/": get,
        "/v1/chat/completions": {"model": "agent", "messages": [{"role": "user", "content": "hi"}]},
    }
    in_table = {operation.path for operation in OPERATIONS if operation.route}
    routes = web_application(node, Metrics()).routes
    guarded = [r for r in routes if r.path not in in_table and not PUBLIC.fullmatch(r.path)]
    assert {"/metrics", "/runs/{id}/events", "/v1/models", "/a2a"} <= {
        route.path for route in guarded
    }
    guarded = [r for r in guarded if (r.path, "GET" in r.methods) != ("/", True)]  # leads to /ui
    for route in guarded:
        for caller in ("none", "expired", "wrong key"):
            credential = callers(OPERATIONS[0])[caller]
            headers = Caller(credential and f"Bearer {credential}").headers()
            path, method = re.sub(r"\{.*?}", it.run.id, route.path), min(route.methods)
            reply = await s.http.request(method, path, json=bodies.get(route.path), headers=headers)
            assert reply.status_code == UNKNOWN or "identity_required" in reply.text, (
                route,
                reply.text,
            )

    stream = await s.http.get(
        f"/runs/{it.run.id}/events", headers=Caller(f"Bearer {token_for(tenant='other')}").headers()
    )
    assert stream.status_code == HIDDEN
    subject = f"{s.prefix}.owner.{partition_of(it.pause.token)}"
    request = rpc.request("pause.resume", token(it) | APPROVE)
    with pytest.raises(tarry.errors.IdentityRequired):
        rpc.result_of(await node.nats.request(subject, request, {}, 30))
