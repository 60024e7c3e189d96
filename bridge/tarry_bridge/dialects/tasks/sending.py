"""`message/send`: a message starts a task, or answers one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from uuid import UUID

from tarry_actors.run.messages import Await, LiveRun
from tarry_actors.run.starting import start_of
from tarry_bridge.dialects.tasks import intake, states
from tarry_bridge.dialects.tasks import params as p
from tarry_bridge.dialects.tasks.errors import UnsupportedOperation
from tarry_bridge.dialects.tasks.listing import latest_in_context
from tarry_bridge.dialects.tasks.messages import Message, as_message
from tarry_bridge.dialects.tasks.push_configs import check_room, configured
from tarry_bridge.dialects.tasks.reading import in_state, load, pauses_below, shown
from tarry_bridge.dialects.tasks.task import SENT, Task, context_of
from tarry_bridge.operations.call import Call
from tarry_bridge.operations.handlers.runs import needs_someone, read
from tarry_domain import commands as c
from tarry_domain import errors
from tarry_domain.access import check_decides, check_steers, visible_pause
from tarry_domain.names import checked_name, stream_of_token
from tarry_domain.run import Run
from tarry_domain.terms import OPERATOR
from tarry_domain.values import Json, digest
from tarry_programs.agent.opening import opening_of
from tarry_programs.agent.transcript import as_text
from tarry_programs.program import Planner, Program
from tarry_projections.views import View

REMEMBERED_MESSAGES = 100
"""How much of its context an agent is given. A bound keeps a long conversation's storage linear."""
_PASSED = "passed down: "
_IMPLIED = ("kind", "role", "task_id", "context_id")


class _Standing(NamedTuple):
    """What is copied out of a run between its turns."""

    run: Run | None = None
    version: int = 0
    state: str | None = None
    pauses: Sequence[View] = ()
    is_repeat: bool = False
    passed_to: str | None = None
    """The descendant's pause that an earlier try of this message was for."""


def of_message(call: Call, params: p.Send) -> str:
    return call.stream_of(params.message.task_id or call.new_id, params.tenant)


async def send(call: Call, params: p.Send) -> View:
    """Start a task, or answer what one has asked. The same message twice counts once."""
    message = params.message
    message.message_id = message.message_id or call.new_id
    name = SENT + digest([call.by.user, message.message_id, message.to_json()["parts"]])

    def look(live: LiveRun) -> _Standing:
        if (run := live.run) is None:
            return _Standing()
        pauses = [states.shown(pause, run) for pause in run.waiting()]
        state = states.STATE_OF[run.status]
        return _Standing(
            run,
            run.version,
            state,
            pauses,
            run.receipt(name) is not None,
            run.receipt(_PASSED + name),
        )

    found = await call.watch(look) if message.task_id else None
    started = None
    if found is None or found.run is None:
        started = await _start(call, params, name)
    elif not found.is_repeat:
        await _answer(call, params, name, found.run, found)

    if params.wait:
        await read(call, lambda run, _: True, needs_someone, params.wait)
        started = None
    task = await load(call.reader, call.stream, started)
    length = params.configuration.history_length if params.configuration else None
    view = await shown(call.reader, task, length)
    return in_state(view, states.SUBMITTED) if started else view


async def _start(call: Call, params: p.Send, name: str) -> int | None:
    """The version that the new task was submitted at, or None if it had been already."""
    message, id = params.message, params.message.task_id or call.new_id
    if (message.task_id and not params.create) or params.tenant not in (None, call.by.tenant):
        raise errors.RunNotFound("there is no such task")
    checked_name(id, "message.task_id", call.limits.id_length)
    call.directory.check_room()
    program = await intake.program_for(call, params.hints.get("program"))
    earlier = await _conversation(call, program, message.context_id)
    message.task_id = id
    message.context_id = message.context_id or str(UUID(digest([call.stream], 16), version=4))
    value = intake.input_for(program, message)
    told = _whole(message, after=1) if value is None else _remainder(message, value)
    if earlier:
        value = {"messages": earlier, **value}
    metadata = {**(params.metadata or {}), "context_id": message.context_id}
    start = start_of(program, id, value, call.by.triple, metadata=metadata, trace=call.caller.trace)
    push = _push_config(call, params)

    def commands(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
        if run is None:
            return [start, c.Annotate(name, told, is_receipt=True), *push]
        if run.receipt(name) is not None:
            return []
        raise errors.RunExists(f"task {id!r} was just started by another message", field="task_id")

    return await call.execute(
        commands, lambda run, made: run.version if made else None, Await.NOBODY
    )


async def _answer(call: Call, params: p.Send, name: str, run: Run, found: _Standing) -> None:
    message, context_id = params.message, context_of(run.start)
    if message.context_id not in (None, context_id):
        raise errors.InvalidRequest("the task is of another context", field="message.context_id")
    if found.state in states.TERMINAL and not found.passed_to:
        why = f"the task is {found.state}; to go on, start another with the same context id"
        raise UnsupportedOperation(why, state=found.state)
    message.context_id = context_id
    if found.passed_to:
        pause = await _theirs_to_decide(call, found.passed_to)
    else:
        below = await pauses_below(call.reader, run)
        pause = _addressed([*found.pauses, *below], params.hints.get("pause"), found.state)
    answer = intake.answer_to(pause, message, params.hints, _program_of(call, run))
    push = _push_config(call, params)
    if push:
        check_steers(run, call.by)

    first: list[c.Command] = [*push, answer]
    if pause["run_id"] != run.id:
        await _pass_down(call, name, pause["token"], first.pop())
        told = _whole(message, after=found.version, asked=states.question(pause))
    elif pause["kind"] == OPERATOR:
        told = _whole(message, after=found.version)
    elif answer.decision == "resume" and answer.payload is not None:
        told = _remainder(message, answer.payload)
    else:
        told = _whole(message)

    def commands(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
        assert run is not None
        for config in push:
            check_room(run, config)
        is_new = run.receipt(name) is None
        return [*first, c.Annotate(name, told, is_receipt=True)] if is_new else []

    await call.execute(commands, lambda run, _: None)


async def _pass_down(call: Call, name: str, token: str, answer: c.Command) -> None:
    """Written down first, so that after a crash the message goes to this pause and not the next."""

    def note(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
        assert run is not None
        if (noted := run.receipt(_PASSED + name)) not in (None, token):
            raise errors.AlreadyResumed("this message has answered another pause")
        return [] if noted else [c.Annotate(_PASSED + name, token, is_receipt=True)]

    await _theirs_to_decide(call, token)
    await replace(call, caller=replace(call.caller, key=None)).execute(note, lambda run, _: None)
    once = replace(call.caller, key=name)
    child = replace(call, caller=once, raw={}, stream=stream_of_token(token))
    await child.execute([answer], lambda run, _: None)


async def _theirs_to_decide(call: Call, token: str) -> View:
    def show(run: Run, live: LiveRun) -> View:
        check_decides(pause := visible_pause(run, token, None), call.by)
        return states.shown(pause, run)

    return await read(replace(call, stream=stream_of_token(token)), show)


def _addressed(pauses: list[View], token: Json, state: str | None) -> View:
    """The pause that a message names, or the only one. A hold is meant only if nothing else is."""
    if token is not None:
        for pause in pauses:
            if pause["token"] == token:
                return pause
        raise errors.NotResumable("the task has no such open pause", field="metadata.pause")
    candidates = states.without_holds(pauses) or pauses
    if len(candidates) > 1:
        why = f"{len(candidates)} pauses are open; give one's token as metadata.pause"
        raise errors.AmbiguousPause(why, tokens=[pause["token"] for pause in candidates])
    if not candidates:
        raise UnsupportedOperation(f"the task is {state} and waits for no message", state=state)
    return candidates[0]


def _remainder(message: Message, value: Json) -> View:
    """What must be kept of a message whose `value` the run's own events have."""
    kept = _whole(message)
    if digest(as_message(value)["parts"]) == digest(kept["message"]["parts"]):
        del kept["message"]["parts"]
    return kept


def _whole(message: Message, **place: Json) -> View:
    """`after` is the version that it follows, and `asked` the child's question that it answers."""
    return {"message": {k: v for k, v in message.to_json().items() if k not in _IMPLIED}, **place}


def _push_config(call: Call, params: p.Send) -> list[c.Annotate]:
    config = params.configuration and params.configuration.push_notification_config
    id = params.message.task_id
    assert id is not None
    return [configured(call, id, config)] if config else []


def _program_of(call: Call, run: Run) -> Program | None:
    try:
        return call.catalog.of(run.start)
    except errors.ProgramNotFound:
        return None


async def _conversation(call: Call, program: Program, context_id: str | None) -> list[View]:
    """What this user and this agent have said in the context's earlier tasks."""
    if program.kind != "agent" or context_id is None:
        return []
    stream = await call.reader.query(latest_in_context, call.by.triple, context_id, program.name)
    if stream is None:
        return []
    said = _said_in(await load(call.reader, stream))[-REMEMBERED_MESSAGES:]
    return said[next((n for n, turn in enumerate(said) if turn["role"] == "user"), len(said)) :]


def _said_in(task: Task) -> list[View]:
    said = opening_of(task.run.start.input).messages[:-1]
    for message in task.history:
        words = [part.get("text") or as_text(part.get("data", "")) for part in message["parts"]]
        said.append(("user" if message["role"] == "user" else "assistant", "\n".join(words)))
    return [{"role": role, "content": words} for role, words in said]
