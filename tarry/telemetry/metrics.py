"""Prometheus metrics of one node."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
)
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from tarry.telemetry.observers import Observers
from tarry.telemetry.resumes import resumes_in
from tarry_actors.system.ownership import Ownership
from tarry_bridge.operations.call import Call
from tarry_bridge.operations.gateway import Gateway
from tarry_bridge.transports.http.exchange import caller_of
from tarry_domain import events as e
from tarry_domain.errors import Unavailable
from tarry_domain.identity import ADMIN
from tarry_domain.run import Run
from tarry_projections.lists.executions import POINTS
from tarry_projections.lists.pauses import PAUSES
from tarry_projections.queries.reader import Reader

_WAITS = (1, 10, 60, 600, 3600, 4 * 3600, 86400, 7 * 86400)
_LATENCIES = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5)
_ANSWERS = frozenset(
    {
        "pause.resume",
        "runs.answer",
        "runs.resume",
        "links.resume",
        "tasks/resume",
        "workflows.resume",
    }
)


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._pauses = self._counter("pauses", "Pauses opened.", "reason", "kind")
        self._decisions = self._counter("decisions", "Pauses decided.", "decision")
        self._runs = self._counter("runs", "Runs started, ended and blocked.", "event")
        self._steps = self._counter("steps", "Attempts of steps.", "outcome")
        self._resumes = self._counter("workflow_resumes", "Claimed, completed, failed.", "event")
        self._waits = self._histogram("pause_wait_seconds", "From a pause to its decision.", _WAITS)
        self._latency = self._histogram(
            "resume_latency_seconds", "From an answer's arrival to its commit.", _LATENCIES
        )
        batches = self._histogram(
            "commit_batch_size", "Events in a commit.", (1, 2, 4, 8, 16, 64, 256, 1024)
        )
        self._lag = self._gauge("projection_lag", "Log positions that the lists are behind.")
        self._open = self._gauge("open_pauses", "Open pauses in the whole store.")
        self._queued = self._gauge("queued_resumes", "Workflows' resumes that wait their turn.")
        self._live = self._gauge("live_actors", "Runs that have an actor.")
        self._active = self._gauge("active_runs", "Runs at work.")
        self._depth = self._gauge("queue_depth", "Commands that wait for their run's actor.")
        self._partitions = self._gauge("partitions", "Partitions owned.")
        self.observers = Observers([self._on_commit], [self._around], batches=batches.observe)

    def route(self, gateway: Gateway, ownership: Ownership) -> Route:
        directory, reader = gateway.services.directory, gateway.services.reader

        async def metrics(request: Request) -> Response:
            await gateway.authorize(caller_of(request), ADMIN)
            with suppress(Unavailable):  # the rest is wanted most of all when the store is away
                await reader.blocking(self._read_store, reader)
            self._live.set(directory.live_actors)
            self._active.set(directory.active_runs)
            self._depth.set(sum(len(entity.unconfirmed) for entity in directory.entities()))
            self._partitions.set(len(ownership.owned))
            return Response(generate_latest(self._registry), media_type=CONTENT_TYPE_LATEST)

        return Route("/metrics", metrics)

    def _read_store(self, reader: Reader) -> None:
        position, log = reader.projector.position(), reader.log
        self._lag.set(max(log.head() - position, 0))
        for gauge, rows in (
            (self._open, f"{PAUSES.tally_name} WHERE state = 'paused'"),
            (self._queued, f"{POINTS.tally_name} WHERE status = 'pending'"),
        ):
            gauge.set(int(log.database.query(f"SELECT sum(total) FROM {rows}")[0][0] or 0))

    def _on_commit(self, run: Run, records: list[e.Record]) -> None:
        for record in records:
            for resume in resumes_in(run, record.event):
                self._resumes.labels(resume.what).inc()
            match event := record.event:
                case e.StepCompleted() | e.StepFailed():
                    self._steps.labels(event.topic.removeprefix("step.")).inc()
                case e.PauseRequested():
                    self._pauses.labels(event.reason, event.kind).inc()
                case e.PauseResumed():
                    self._decisions.labels(event.decision).inc()
                    self._waits.observe(record.at - run.pauses[event.token].paused_at)
                case _ if isinstance(event, e.RunStarted | e.RunBlocked | e.Ending):
                    self._runs.labels(event.topic.removeprefix("run.")).inc()

    @contextmanager
    def _around(self, call: Call) -> Iterator[None]:
        began = time.perf_counter()
        yield
        if call.method in _ANSWERS and call.committed_at:
            self._latency.observe(call.committed_at - began)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"tarry_{name}", text, labels, registry=self._registry)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(f"tarry_{name}", text, registry=self._registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"tarry_{name}", text, buckets=buckets, registry=self._registry)
