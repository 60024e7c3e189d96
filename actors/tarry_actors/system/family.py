"""Carries what a run owes to its children and its parent, until each has recorded it.

A family shares a partition, so all of this stays on one node.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from tarry_actors.run.environment import Environment
from tarry_actors.run.messages import Await, Execute
from tarry_actors.run.starting import start_of
from tarry_actors.system.entity import Entity
from tarry_domain import commands as c
from tarry_domain.errors import InvalidRequest, ProgramNotFound, TarryError
from tarry_domain.events import ChildRequested, RunStarted
from tarry_domain.names import stream_of
from tarry_domain.run import AWAITED, Run
from tarry_programs.program import Planner
from tarry_store.definitions import Definitions

logger = logging.getLogger("tarry")
MAX_DEPTH = 32

Ask = Callable[[str, Execute, str], Awaitable[Any]]


class FamilyMessenger:
    def __init__(self, env: Environment, ask: Ask, done: Callable[[Entity], None]) -> None:
        self._env, self._ask, self._done = env, ask, done

    def post(self, entity: Entity) -> None:
        """Send what is owed, one message at a time to each."""
        summary = entity.summary
        owed = summary.to_children
        # Each delivery that ends comes here, and must not go through thousands of siblings.
        entries = entity.delivered if entity.posted is summary else owed
        entity.posted, entity.delivered = summary, []
        for entry in entries:
            if entry in owed and entry not in entity.deliveries:
                self._send(entity, entry, self._direct, summary.start, *owed[entry])
        if summary.to_parent and None not in entity.deliveries:
            self._send(entity, None, self._report, summary.start, summary.to_parent)

    def _send(
        self,
        entity: Entity,
        to: str | None,
        tell: Callable[..., Coroutine[Any, Any, c.Command]],
        *args: Any,
    ) -> None:
        async def deliver() -> None:
            pause = 0.1
            while True:
                try:
                    receipt = Execute([await tell(*args)], awaits=Await.NOBODY)
                    await self._ask(entity.stream, receipt, entity.tenant)
                    break
                except TarryError as error:
                    logger.warning("a run cannot reach its family yet: %s", error)
                    await asyncio.sleep(pause := min(pause * 2, 5))
            del entity.deliveries[to]
            entity.delivered += [to] if to else []
            self._done(entity)

        entity.deliveries[to] = asyncio.create_task(deliver())

    async def _direct(
        self, parent: RunStarted, child: ChildRequested, direct: c.Direct
    ) -> c.Command:
        def commands(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
            if run:
                return [direct]
            if direct.directive == AWAITED:
                raise InvalidRequest("its parent ended before it began", field="program")
            return [] if direct.directive == "cancelled" else [self._start(parent, child), direct]

        tenant = parent.identity["tenant"]
        try:
            await self._ask(stream_of(tenant, child.run_id), Execute(commands), tenant)
        except (ProgramNotFound, InvalidRequest) as error:
            return c.Report(child.entry, "failed", error=error.to_json())
        return c.Delivered(child.entry, direct.directive)

    async def _report(self, child: RunStarted, report: c.Report) -> c.Command:
        # Only upward: the parent may itself be waiting for this child to acknowledge a directive.
        request, tenant = Execute([report], awaits=Await.PARENT), child.identity["tenant"]
        await self._ask(stream_of(tenant, child.ancestors[-1]), request, tenant)
        return c.Delivered(None, report.activity)

    def _start(self, parent: RunStarted, child: ChildRequested) -> c.Start:
        if len(parent.ancestors) >= MAX_DEPTH:
            raise InvalidRequest(f"child runs nest at most {MAX_DEPTH} deep", field="program")
        # This runs on the child's actor, so it may read the store.
        stored = Definitions(self._env.log.database, parent.identity["tenant"])
        return start_of(
            self._env.catalog.find(child.program, child.program_version, stored.find),
            child.run_id,
            child.input,
            parent.identity,
            ancestors=[*parent.ancestors, parent.id],
            parent_entry=child.entry,
            notify=parent.notify,
            trace=parent.trace,
            packed=child.packed,
        )
