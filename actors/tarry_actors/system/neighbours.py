"""How a schedule reaches the runs that it starts. They share its partition, and so its node."""

from collections.abc import Callable, Sequence

from tarry_actors.run.messages import Await, Execute
from tarry_actors.run.starting import start_of
from tarry_actors.system.family import Ask
from tarry_domain import commands as c
from tarry_domain.errors import RUN_GONE
from tarry_domain.names import stream_of
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_programs.program import Planner, Program


class Neighbours:
    def __init__(self, ask: Ask, check_room: Callable[[], None]) -> None:
        self._ask, self._check_room = ask, check_room

    async def start(
        self, program: Program, id: str, input: Json, owner: dict[str, str], metadata: Json
    ) -> None:
        def unless_started(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
            return [] if run else [start_of(program, id, input, owner, metadata=metadata)]

        self._check_room()
        await self._send(owner["tenant"], id, Execute(unless_started, awaits=Await.NOBODY))

    async def is_unfinished(self, tenant: str, id: str) -> bool:
        request = Execute(reply=lambda run, _: not run.ended, awaits=Await.NOBODY)
        return bool(await self._send(tenant, id, request))

    async def cancel(self, tenant: str, id: str, note: str) -> None:
        def unless_ended(run: Run | None, planner: Planner | None) -> Sequence[c.Command]:
            return [c.Cancel(note)] if run and not run.ended else []

        await self._send(tenant, id, Execute(unless_ended))

    async def _send(self, tenant: str, id: str, request: Execute) -> object:
        try:
            return await self._ask(stream_of(tenant, id), request, tenant)
        except RUN_GONE:  # so it began, and has ended
            return None
