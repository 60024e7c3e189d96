"""Requesting, reading and answering a pause."""

from collections.abc import Sequence
from dataclasses import replace

from tarry_actors.run.messages import Await
from tarry_actors.run.starting import start_of
from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_bridge.operations.handlers.runs import (
    after_waiting,
    before_waiting,
    read,
    root_if_parent,
)
from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.access import check_decides, visible, visible_pause
from tarry_domain.decide.answers import addressed
from tarry_domain.errors import ArtifactNotFound, InvalidRequest, RunExists
from tarry_domain.names import stream_of_token
from tarry_domain.pause import PAUSED, Pause
from tarry_domain.run import Run
from tarry_domain.terms import Terms, named_approvers
from tarry_domain.values import Json, digest
from tarry_programs.external import ENTRY, External
from tarry_programs.program import Planner
from tarry_projections.lists.pauses import pause_of
from tarry_projections.queries import lists as queries
from tarry_projections.views import View, pause_view

_PASSED_DOWN = "answer passed down"


async def request(call: Call, params: p.Request) -> View:
    """Open a pause for work that runs elsewhere. Its `trajectory` is kept and handed back."""
    apart = {
        "id",
        "trajectory",
        "payload",
        "notify",
        "agree_on",
        "title",
        "description",
        "metadata",
    }
    given = params.model_dump(exclude=apart, by_alias=True)
    if params.agree_on:  # only then, so that a request made before there was one keeps its mark
        given["agree_on"] = params.agree_on
    given["approvers"] = named_approvers(params.approvers)
    texts = params.model_dump(include={"title", "description"})
    terms = Terms(**given | texts, payload=params.payload, kind="external")
    terms.check()
    if params.notify is not None:
        call.services.allowed_addresses.check(params.notify, "notify")
    run_id, mark = params.id or call.new_id, digest([given, params.payload], 4)
    more = {"notify": params.notify, "trace": call.caller.trace, "metadata": params.metadata}
    start = start_of(External(), run_id, params.trajectory, call.by.triple, **more)

    def commands(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
        if run and not (ENTRY in run.entries and run.entries[ENTRY].mark == mark):
            raise RunExists(f"run {run_id!r} exists, and is not this pause", field="id")
        if run is None:
            terms.check_reachable(call.by.user)
        return [start, c.RequestPause(ENTRY, terms, mark)]

    return await call.execute(
        commands, lambda run, _: shown(run, run.entries[ENTRY].value), Await.NOBODY
    )


async def status(call: Call, params: p.Status) -> View:
    """Read a pause. With `wait`, first wait for its decision."""
    token = params.token

    def find(run: Run | None, call: Call) -> Run:
        visible_pause(run, token, call.by)
        return visible(run, call.by)

    def decided(run: Run) -> bool:
        return visible_pause(run, token, None).state != PAUSED

    return await read(call, lambda run, _: shown(run, token), decided, params.wait, find)


async def resume(call: Call, params: p.Resume) -> View:
    """Decide a pause, or vote on one that needs a quorum."""
    command = params.command(token=params.token, override=params.override)
    return await call.execute([command], lambda run, _: shown(run, params.token))


async def answer(call: Call, params: p.AnswerRun) -> View:
    """Answer a run's pause by its `key`, even before it opens; or its only open pause.

    Its descendants' open pauses count as its own.
    """
    before_waiting(call, params.wait)
    reply = await _answer(call, params)
    if params.wait is None:
        return reply
    return {**reply, "run": await after_waiting(call, params.wait)}


def check_unkeyed_answer(params: p.AnswerRun) -> None:
    """A wait's reply is easily lost, and the caller would then send the answer again."""
    if params.wait and params.key is None:
        raise InvalidRequest(
            "with `wait`, name the pause by its `key` or send an Idempotency-Key header; "
            "otherwise a repeat of this call would answer the run's next pause",
            field="wait",
        )


async def _answer(call: Call, params: p.AnswerRun) -> View:
    command = params.command(key=params.key, override=params.override)
    below: list[Pause] | None = None

    def here_or_below(found: Run | None, planner: Planner | None) -> Sequence[c.Command]:
        run = visible(found, call.by)
        if below is None and root_if_parent(run):
            return []
        pause = addressed(run, None, params.key, below or ())
        if pause is None or pause not in (below or ()):
            return [command]
        check_decides(pause, call.by, params.override)
        # Written down, so that a repeat of this call goes to the same pause and not to the next.
        return [c.Annotate(_PASSED_DOWN, pause.token)]

    def reply(run: Run, records: list[e.Record]) -> View | str | tuple[str, str]:
        if not records:
            return run.tenant, str(root_if_parent(run))
        first = records[0].event
        return first.data if isinstance(first, e.RunAnnotated) else answered(run, records)

    # Most runs have no children, and then one visit to the actor is enough.
    while isinstance(outcome := await call.execute(here_or_below, reply), tuple):
        below = list(
            map(pause_of, await call.reader.query(queries.open_below, *outcome, params.id))
        )
    if isinstance(outcome, str):
        passed_down = [replace(command, token=outcome)]
        return await call.execute(passed_down, answered, stream=stream_of_token(outcome))
    return outcome


async def artifact(call: Call, params: p.Artifact) -> Json:
    """Fetch a heavy payload, by the id in a pause's `payload_ref`."""
    tenant = None if call.by.admin else call.by.tenant
    if token := await call.reader.query(queries.token_of_artifact, params.id, tenant):
        run, _ = await call.reader.blocking(call.log.load, stream_of_token(token))
        return (await call.reader.blocking(visible_pause, run, token, call.by)).asked.payload
    raise ArtifactNotFound(f"there is no artifact {params.id!r}")


def shown(run: Run, token: str) -> View:
    view = pause_view(visible_pause(run, token, None), run.id, run.start.program)
    return {**view, "trajectory": run.start.input} if view["kind"] == "external" else view


def answered(run: Run, records: list[e.Record]) -> View:
    event = records[0].event
    pause = shown(run, event.token) if isinstance(event, e.PauseChange) else None
    return {"status": pause["state"] if pause else "kept", "run_id": run.id, "pause": pause}
