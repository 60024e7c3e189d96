"""The pykka runtime in which actors share threads, and the private parts of pykka that it uses."""

import ast
import asyncio
import inspect
import textwrap
import threading

import pykka
import pytest

from tarry_actors.run.actor import RunActor
from tarry_actors.run.messages import Execute
from tarry_actors.run.state import RunState
from tarry_actors.runtime.actor import DispatchedActor
from tarry_actors.runtime.dispatcher import Dispatcher
from tarry_actors.runtime.future import Deferred
from tarry_actors.runtime.inbox import Signal
from tarry_domain.names import stream_of
from tests.harness.effects import Gate, finish
from tests.harness.waiting import eventually


class Probe(DispatchedActor):
    """Calls what it is sent, and notes its own life cycle."""

    def __init__(self, dispatcher, life):
        super().__init__(dispatcher, "tenant")
        self.life = life

    def on_start(self):
        self.life.append("started")

    def on_receive(self, message):
        return message(self)

    def on_stop(self):
        self.life.append("stopped")

    def on_failure(self, kind, error, traceback):
        self.life.append(kind)


@pytest.fixture
async def spawn():
    dispatcher, spawned = Dispatcher(log=None, size=4), []

    def spawn():
        spawned.append(Probe.start(dispatcher, life := []))
        return spawned[-1], life

    yield spawn
    await asyncio.to_thread(lambda: [actor.stop() for actor in spawned])


def test_pykkas_loop_is_the_three_stages_that_we_run_apart():
    source = textwrap.dedent(inspect.getsource(pykka.Actor._actor_loop))
    [_, *statements] = ast.parse(source).body[0].body

    assert [ast.unparse(statement) for statement in statements] == [
        "self._actor_loop_setup()",
        "self._actor_loop_running()",
        "self._actor_loop_teardown()",
    ]
    assert pykka.Actor.__abstractmethods__ == {
        "_create_actor_inbox",
        "_create_future",
        "_start_actor_loop",
    }


async def test_an_actor_starts_once_keeps_its_order_and_stops(spawn):
    actor, life = spawn()
    for n in range(3):
        actor.tell(lambda self, n=n: self.life.append(n))
        assert await actor.ask(lambda self: self.life[-1], block=False) == n
    assert await actor.stop(block=False)

    assert life == ["started", 0, 1, 2, "stopped"]
    assert not actor.is_alive() and actor not in pykka.ActorRegistry.get_all()


async def test_many_actors_share_a_few_threads(spawn):
    threads = await asyncio.gather(
        *(spawn()[0].ask(lambda _: threading.get_ident(), block=False) for _ in range(500))
    )
    assert len(set(threads)) <= 4 and threading.get_ident() not in threads


async def test_a_plain_thread_can_ask_and_block(spawn):
    actor, _ = spawn()
    assert await asyncio.to_thread(actor.ask, lambda _: 7) == 7
    with pytest.raises(pykka.Timeout):
        actor.ask(lambda _: Deferred(), timeout=0)


async def test_an_asked_failure_goes_to_the_caller_and_a_told_one_ends_the_actor(spawn):
    actor, life = spawn()
    with pytest.raises(ZeroDivisionError):
        await actor.ask(lambda _: 1 / 0, block=False)

    go = threading.Event()
    actor.tell(lambda _: go.wait(30) / 0)
    behind = actor.ask(lambda _: "never", block=False)
    go.set()
    with pytest.raises(pykka.ActorDeadError):
        await behind
    assert life == ["started", ZeroDivisionError]


async def test_a_suspended_inbox_gives_only_signals_and_a_reply_can_come_later(spawn):
    actor, life = spawn()
    reply = Deferred()

    class Resume(Signal):
        def __call__(self, actor):
            reply.settle(list(actor.life))
            actor.actor_inbox.resume()

    first = actor.ask(lambda self: self.actor_inbox.suspend() or reply, block=False)
    second = actor.ask(lambda self: self.life.append("second"), block=False)
    await eventually(lambda: reply.future is not None)
    actor.tell(Resume())

    assert await first == ["started"]
    await second
    assert life == ["started", "second"]


@pytest.fixture
async def running(app, client):
    gate = Gate()

    @app.function()
    async def gated(ctx):
        return await ctx.step(gate.step, "through")

    run = await client.start(gated)
    await gate.entered.wait()
    [actor] = [
        ref
        for ref in pykka.ActorRegistry.get_by_class(RunActor)
        if ref._actor_weakref()._props.stream == stream_of("local", run.id)
    ]
    return run, gate, actor


async def test_callers_ask_a_runs_actor_and_steps_tell_it(client, running, monkeypatch):
    (run, gate, actor), asked = running, []
    put = actor.actor_inbox.put

    def spy(envelope):
        if isinstance(envelope.message, Execute) and envelope.message.commands:
            asked.append(envelope.reply_to is not None)
        put(envelope)

    monkeypatch.setattr(actor.actor_inbox, "put", spy)
    await client.pause(run.id)
    await client.release(run.id)
    gate.opened.set()
    await finish(client, run.id)

    assert asked == [True, True, False]


async def test_only_pykkas_on_failure_tells_the_supervisor_of_a_crash(client, running, monkeypatch):
    (run, gate, actor), heard = running, []
    on_failure, commit = RunActor.on_failure, RunState.commit
    monkeypatch.setattr(RunActor, "on_failure", lambda *failure: heard.append(failure))
    monkeypatch.setattr(RunState, "commit", lambda state: commit(state) if heard else 1 / 0)
    gate.opened.set()
    [failure] = await eventually(lambda: heard)
    assert (failure[1], actor.is_alive()) == (ZeroDivisionError, False)
    assert [it.status for it in await client.runs()] == ["running"]

    failure[0].dispatcher.run(lambda: on_failure(*failure), "local")  # where pykka would call it
    await eventually(lambda: client.runs(status="completed"))
    assert ((await finish(client, run.id)).output, gate.calls) == ("through", 1)


async def test_a_run_goes_on_when_the_application_stops_its_actor(client, running):
    run, gate, actor = running
    await asyncio.to_thread(actor.stop)
    gate.opened.set()

    assert ((await finish(client, run.id)).output, gate.calls) == ("through", 1)
