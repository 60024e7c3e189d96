"""A user's command to an agent. It reaches the run as a signal, and bypasses the model."""

from collections.abc import Sequence

from tarry_actors.run.messages import LiveRun
from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.access import check_steers, visible
from tarry_domain.decide.life import check_not_ended
from tarry_domain.errors import InvalidRequest, RunEnded
from tarry_domain.run import Run
from tarry_domain.status import Status
from tarry_programs.agent.calls import named_in
from tarry_programs.agent.persona import Persona
from tarry_programs.agent.program import Agent
from tarry_programs.agent.session import COMMAND, Session, earlier_commands
from tarry_programs.program import Planner
from tarry_projections.views import View, pause_view


async def run(call: Call, params: p.Command) -> View:
    """Call one of an agent's commands, and wait a little for its result."""
    arguments = params.input or {}

    def signal(found: Run | None, planner: Planner | None) -> Sequence[c.Command]:
        run = visible(found, call.by)
        check_steers(run, call.by)
        check_not_ended(run)
        named_in(_agent_of(call, run, planner).commands, params.name, COMMAND).arguments(arguments)
        return [c.Signal(COMMAND, {"name": params.name, "input": arguments})]

    def place(run: Run, records: list[e.Record]) -> tuple[str, int]:
        sent = sum(x.kind == "signal" and x.name == COMMAND for x in run.entries.values())
        return f"c{earlier_commands(run) + sent}", run.version

    entry, sent_at = await call.execute(signal, place)

    def look(live: LiveRun) -> tuple[View, int] | None:
        run = visible(live.run, call.by)
        return (view, run.version) if (view := _standing(run, entry)) else None

    seen = await call.watch(look, params.wait) if params.wait else None
    view, version = seen or ({"status": "pending"}, sent_at)
    if view["status"] == "completed":
        log = call.log
        for record in await call.reader.blocking(log.read, call.stream, sent_at, version - sent_at):
            if isinstance(note := record.event, e.Noted) and note.entry == f"{entry}.step":
                status = "failed" if note.data["is_error"] else "completed"
                view = {"status": status, "result": note.data["result"]}
    return {"id": entry, "run_id": params.id, "result": None, "pause": None, **view}


def _agent_of(call: Call, run: Run, planner: Planner | None) -> Persona:
    """The one that has the run now, which after a transition is not the one that began it."""
    if isinstance(planner, Session):
        if planner.winding_up:
            raise RunEnded("the agent is done, and the run about to end", status=run.status.value)
        return planner.agent
    if run.start.kind != Agent.kind:
        raise InvalidRequest(f"only an agent has commands; this is a {run.start.kind}", field="id")
    program = call.catalog.of(run.start)
    if not isinstance(program, Agent):
        raise InvalidRequest("an adopted agent has no commands", field="id")
    return program


def _standing(run: Run, entry: str) -> View | None:
    """None while the command is at work."""
    if f"{entry}.step" in run.entries or int(entry[1:]) <= earlier_commands(run):
        return {"status": "completed"}
    if run.ended:
        return {"status": "dropped"}
    for pause in run.waiting():
        if (pause.asked.entry or "").partition(".")[0] == entry:
            return {"status": "suspended", "pause": pause_view(pause, run.id, run.start.program)}
    if run.status is Status.PAUSED_CHECKPOINT:  # for one of its children
        return {"status": "suspended"}
    return None if run.status is Status.RUNNING and not run.blocked else {"status": "pending"}
