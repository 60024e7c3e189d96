"""Starting, reading and steering a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from tarry_actors.run.messages import Await, LiveRun
from tarry_actors.run.starting import start_of
from tarry_bridge.operations import params as p
from tarry_bridge.operations.call import Call
from tarry_domain import commands as c
from tarry_domain.access import check_trusted, visible
from tarry_domain.errors import ScopeMismatch, TarryError
from tarry_domain.identity import READ
from tarry_domain.run import Run
from tarry_domain.status import Status
from tarry_programs.program import Program
from tarry_projections.queries import lists as queries
from tarry_projections.views import View, holds_last, listed_pause_view, run_view
from tarry_store.definitions import Definitions

_T = TypeVar("_T")


async def start(call: Call, params: p.Start) -> View:
    """Start a run. An id that exists with the same program and input gives that run."""
    before_waiting(call, params.wait)
    call.directory.check_room()
    if params.notify is not None:
        call.services.allowed_addresses.check(params.notify, "notify")
    command = start_of(
        await find_program(call, params.program, params.version),
        params.id or call.new_id,
        params.input,
        call.by.triple,
        metadata=params.metadata,
        time_limit=params.timeout,
        begin_at=call.now + params.delay if params.delay else None,
        notify=params.notify,
        trace=call.caller.trace,
    )
    started = await call.execute([command], lambda run, _: run_view(run), Await.NOBODY)
    return await after_waiting(call, params.wait) or started


async def get(call: Call, params: p.Get) -> View:
    """Read a run. With `wait`, first wait until it is paused, needs an answer, or has ended."""
    ready = (lambda run: run.ended) if params.until == "ended" else needs_someone
    return await _whole(call, ready, params.wait)


async def hold(call: Call, params: p.Hold) -> View:
    """Hold a run and its children: no step starts once this is acknowledged."""
    status = "scheduled" if params.after else "paused"
    command = c.Hold(params.note, params.at, params.after)
    return await call.execute([command], lambda run, _: {"status": status, "run_id": run.id})


async def release(call: Call, params: p.OneRun) -> View:
    """Lift a hold. This never answers another pause."""
    return await call.execute([c.Release()], lambda run, _: {"status": "resumed", "run_id": run.id})


async def cancel(call: Call, params: p.Cancel) -> View:
    """End a run and its children, closing their pauses. One with undos runs those first."""
    return await call.execute([c.Cancel(params.note, params.force)], lambda run, _: run_view(run))


async def find_program(call: Call, name: str, version: str | None = None) -> Program:
    """One of the application's, or else a workflow that the caller's tenant stored."""
    catalog = call.catalog
    if name not in catalog:
        return await call.reader.blocking(catalog.find, name, version, stored_for(call).find)
    program = catalog.find_public(name, version)
    if version is not None and program is not catalog.find(name):  # it may lack an approval
        check_trusted(call.by, call.policy, "start a superseded version")
    return program


def stored_for(call: Call) -> Definitions:
    return Definitions(call.log.database, call.by.tenant)


def needs_someone(run: Run) -> bool:
    return bool(run.blocked) or run.status not in (Status.QUEUED, Status.RUNNING)


async def read(
    call: Call,
    show: Callable[[Run, LiveRun], _T],
    ready: Callable[[Run], bool] = lambda run: True,
    wait: float | None = None,
    find: Callable[[Run | None, Call], Run] = lambda run, call: visible(run, call.by),
) -> _T:
    """Show the call's run once it is `ready`, or as it is when `wait` runs out."""

    def look(live: LiveRun) -> _T | None:
        run = find(live.run, call)
        return show(run, live) if ready(run) else None

    seen = await call.watch(look, wait) if wait else None
    if seen is None:
        seen = await call.watch(lambda live: show(find(live.run, call), live))
    assert seen is not None
    return seen


def before_waiting(call: Call, wait: float | None) -> None:
    if wait is not None:
        if not call.by.has(READ):
            raise ScopeMismatch(f"`wait` shows the run, which needs the scope {READ}", scope=READ)
        call.may_differ = "wait"


async def after_waiting(call: Call, wait: float | None) -> View | None:
    """None if the run cannot be read. The command is done, and an error would have it repeated."""
    if wait is not None:
        with suppress(TarryError):
            return await _whole(call, needs_someone, wait)
    return None


async def _whole(call: Call, ready: Callable[[Run], bool], wait: float | None) -> View:
    view, root = await read(call, _with_family, ready, wait)
    if root is not None:
        tenant = view["identity"]["tenant"]
        below = await call.reader.query(queries.open_below, tenant, root, view["id"])
        view["pauses"] = holds_last([*view["pauses"], *map(listed_pause_view, below)])
    return view


def _with_family(run: Run, live: LiveRun) -> tuple[View, str | None]:
    return run_view(run, live.in_flight), root_if_parent(run)


def root_if_parent(run: Run) -> str | None:
    """The id of its family's root, if it has children that may have open pauses."""
    return next(iter(run.start.ancestors), run.id) if run.children and not run.ended else None
