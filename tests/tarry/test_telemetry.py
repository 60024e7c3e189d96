import asyncio
import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
from opentelemetry import trace
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from prometheus_client.parser import text_string_to_metric_families

import tarry
from tarry.telemetry import metrics
from tarry_bridge.operations import call
from tests.harness.effects import Gate, finish, parked
from tests.harness.processes import ServerProcess
from tests.harness.receiver import Receiver
from tests.harness.served import SECRET, bearer, served
from tests.harness.waiting import eventually


@pytest.fixture
def twice(app):
    @app.function()
    async def twice(ctx):
        await ctx.pause("approval_required", "private")
        await ctx.step(str.upper, "private")
        await ctx.pause("await_input")


async def test_metrics_count_what_happened_and_need_an_admin(app, twice, clock):
    async with served(app, clock=clock, jwt_secret=SECRET) as s:
        run = await parked(s.client, "twice")
        clock.advance(30)
        await s.client.answer(run.id, "approve")
        await s.client.wait(run.id)
        await s.client.pauses()
        assert (await s.http.get("/metrics")).status_code == 401
        assert (await s.http.get("/metrics", headers=bearer())).status_code == 403
        text = (await s.http.get("/metrics", headers=bearer(scopes=["admin"]))).text
    samples = [
        sample for family in text_string_to_metric_families(text) for sample in family.samples
    ]
    values = {(s.name.removeprefix("tarry_"), *s.labels.values()): s.value for s in samples}
    expected = {
        ("pauses_total", "program", "approval_required"): 1,
        ("decisions_total", "approve"): 1,
        ("steps_total", "completed"): 1,
        ("pause_wait_seconds_sum",): 30,
        ("resume_latency_seconds_count",): 1,
        ("commit_batch_size_count",): 3,
        ("commit_batch_size_sum",): 7,
        ("open_pauses",): 1,
        ("projection_lag",): 0,
        ("queue_depth",): 0,
        ("active_runs",): 0,
    }
    assert {name: values.get(name) for name in expected} == expected


async def test_an_answers_latency_leaves_out_its_wait(app, monkeypatch):
    seconds, gate = [0.0], Gate()
    for module in (call, metrics):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: 1 + seconds[0]))

    @app.function()
    async def slow(ctx):
        await ctx.pause("await_input")
        await ctx.step(gate.step)

    async with served(app) as s:
        run = await parked(s.client, "slow")
        answering = asyncio.create_task(s.client.answer(run.id, wait=30))
        await eventually(lambda: gate.calls)
        seconds[0] = 60
        gate.opened.set()
        assert (await answering).run.ended
        text = (await s.http.get("/metrics")).text
    assert "tarry_resume_latency_seconds_count 1.0" in text
    assert "tarry_resume_latency_seconds_sum 0.0" in text


async def test_a_workflows_resumes_are_logged_and_counted(app, caplog):
    caplog.set_level("INFO", "tarry.runs")
    app.workflow({"id": "flow", "blocks": [{"id": name, "type": "pause"} for name in "ab"]})
    async with served(app) as s:
        run = await parked(s.client, "flow")
        await s.client.answer(run.id)
        await s.client.pause(run.id)
        await s.client.answer(run.id)
        await s.client.pauses()
        text = (await s.http.get("/metrics")).text
    assert 'tarry_workflow_resumes_total{event="claimed"} 1.0' in text
    assert "tarry_queued_resumes 1.0" in text
    logged = [
        (r.fields["event"], r.fields["pause"])
        for r in caplog.records
        if "pause" in getattr(r, "fields", ())
    ]
    assert logged == [("workflow.claimed", "a"), ("workflow.completed", "a")]


FAN = {"id": "fan", "type": "parallel", "items": [0, 1, 2], "blocks": ["gate"]}


def resume_lines(caplog):
    found = (getattr(record, "fields", {}) for record in caplog.records)
    return [
        (line["event"], line.get("pause"), line["queue_length"])
        for line in found
        if "queue_length" in line
    ]


async def three_answers_behind_a_hold(app, client, caplog):
    caplog.set_level("INFO", "tarry.runs")
    app.workflow({"id": "flow", "blocks": [FAN, {"id": "gate", "type": "pause"}]})
    run = await parked(client, "flow")
    await client.pause(run.id)
    for pause in run.pauses:
        await client.resume(pause.token)
    assert resume_lines(caplog) == [("pause.resumed", None, length) for length in (1, 2, 3)]
    caplog.clear()
    return run


async def test_every_resume_is_closed_and_its_lines_have_the_queues_length(app, caplog):
    async with served(app) as s:
        run = await three_answers_behind_a_hold(app, s.client, caplog)
        await s.client.release(run.id)
        await finish(s.client, run.id)
        text = (await s.http.get("/metrics")).text
    assert 'tarry_workflow_resumes_total{event="completed"} 3.0' in text
    assert [line for line in resume_lines(caplog) if line[1]] == [
        (f"workflow.{what}", f"gate₍{branch}₎", 2 - branch)
        for branch in range(3)
        for what in ("claimed", "completed")
    ]


async def test_resumes_that_wait_when_their_run_is_cancelled_count_as_failed(app, caplog):
    async with served(app) as s:
        run = await three_answers_behind_a_hold(app, s.client, caplog)
        await s.client.cancel(run.id)
        text = (await s.http.get("/metrics")).text
    assert 'tarry_workflow_resumes_total{event="failed"} 3.0' in text
    assert resume_lines(caplog) == [("workflow.failed", f"gate₍{n}₎", 0) for n in range(3)]


@pytest.mark.parametrize("ending", ["completed", "failed"])
async def test_the_resume_that_ends_a_workflow_is_told_once(app, caplog, ending):
    caplog.set_level("INFO", "tarry.runs")
    gate = Gate()

    @app.step()
    async def work():
        await gate.step()

    blocks = [{"id": "gate", "type": "pause"}, {"id": "work", "type": "step", "call": "work"}]
    app.workflow({"id": "flow", "blocks": blocks, "edges": [["gate", "work"]]})
    async with served(app, drain=0) as s:
        run = await parked(s.client, "flow")
        await s.client.answer(run.id)
        await gate.entered.wait()
        if ending == "failed":
            await s.client.cancel(run.id)
        gate.opened.set()
        await finish(s.client, run.id)
        text = (await s.http.get("/metrics")).text
    assert f'tarry_workflow_resumes_total{{event="{ending}"}} 1.0' in text
    assert resume_lines(caplog) == [
        ("pause.resumed", None, 1),
        ("workflow.claimed", "gate", 0),
        (f"workflow.{ending}", "gate", 0),
    ]


async def test_spans_are_linked_across_nats_and_across_a_pause(
    app, twice, sqlite, nats_url, monkeypatch
):
    exporter, provider = InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    tracer = provider.get_tracer("test")
    monkeypatch.setattr(trace, "get_tracer_provider", lambda: provider)
    monkeypatch.setattr("tarry.telemetry.traces._tracer", tracer)

    async with served(app, sqlite, nats_url) as s, s.connect("http") as client:
        with tracer.start_as_current_span("checkout") as checkout:
            run = await parked(client, "twice")
    async with served(app, sqlite, nats_url) as s, s.connect("nats") as client:
        for _ in range(2):
            with tracer.start_as_current_span("click") as click:
                await client.answer(run.id, "approve")
            await client.wait(run.id)

    spans = exporter.get_finished_spans()
    first = [span for span in spans if span.context.trace_id == checkout.context.trace_id]
    owner, door = [span for span in first if span.name == "runs.start"]
    assert (owner.parent.span_id, door.parent.span_id) == (
        door.context.span_id,
        checkout.context.span_id,
    )
    of_run = [
        span for span in first if span.parent and span.parent.span_id == owner.context.span_id
    ]
    assert [(span.name, span.attributes.get("tarry.chain_depth")) for span in of_run] == [
        ("pause", 0),
        ("resume", 1),
        ("step upper", None),
        ("pause", 1),
        ("resume", 2),
    ]
    assert of_run[-1].links[0].context.trace_id == click.context.trace_id
    assert (of_run[-1].events[0].name, of_run[-1].events[0].attributes["tarry.decision"]) == (
        "pause.resumed",
        "approve",
    )
    assert "private" not in "".join(span.to_json() for span in spans)


async def test_a_server_logs_json_and_exports_spans_when_told_to(tmp_path, sqlite):
    with Receiver() as collector:
        variables = {
            "TARRY_LOG_FORMAT": "json",
            "OTEL_EXPORTER_OTLP_ENDPOINT": collector.url,
            "OTEL_BSP_SCHEDULE_DELAY": 20,
        }
        with ServerProcess("tarry.examples.refund", sqlite, tmp_path, **variables) as server:
            async with tarry.connect(server.url) as client:
                run = await parked(client, "refund", {"order": 7})
                await client.answer(run.id, "approve")
                await finish(client, run.id)
            await eventually(lambda: collector.requests)
    exported = ExportTraceServiceRequest.FromString(collector.requests[0].body)
    assert exported.resource_spans[0].scope_spans[0].scope.name == "tarry"
    lines = [
        json.loads(line) for line in server.log.read_text().splitlines() if line.startswith("{")
    ]
    events = [
        (line["event"], line["run_id"], line.get("decision")) for line in lines if "event" in line
    ]
    assert events == [
        ("pause.requested", run.id, None),
        ("pause.resumed", run.id, "approve"),
        ("run.completed", run.id, None),
    ]


def test_importing_tarry_loads_no_extra_and_no_server():
    heavy = ["pydantic_ai", "a2a", "opentelemetry", "psycopg", "uvicorn", "jsonschema", "typer"]
    script = f"import sys, tarry; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
