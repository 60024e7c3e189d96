"""What a handler is given."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import UUID, uuid4

from tarry_actors.run.messages import Await, Compose, Execute, LiveRun
from tarry_actors.system.directory import Directory
from tarry_bridge.identity.links import Link, Links
from tarry_bridge.operations.services import Limits, Services
from tarry_bridge.wire.caller import Caller
from tarry_domain.commands import Command, Policy
from tarry_domain.errors import CrossTenantScope
from tarry_domain.events import CommandId, Record
from tarry_domain.identity import Identity
from tarry_domain.names import stream_of
from tarry_domain.run import Run
from tarry_domain.values import Json, digest
from tarry_programs.catalog import Catalog
from tarry_projections.queries.reader import Reader
from tarry_store.log import EventLog

_T = TypeVar("_T")

Send = Callable[[str, Any, Caller], Awaitable[Json]]


@dataclass(slots=True)
class Call:
    """One authenticated, validated request."""

    services: Services
    send: Send
    """Makes another call, from the top."""
    caller: Caller
    by: Identity
    method: str
    raw: dict[str, Json]
    stream: str = ""
    """Of the run that the operation is routed to."""
    may_differ: str | None = None
    """A parameter that a repeat under the same idempotency key is free to change."""
    committed_at: float | None = None
    """By `time.perf_counter`, once its commands are on disk through this node."""
    _new_id: str | None = None

    @property
    def directory(self) -> Directory:
        return self.services.directory

    @property
    def reader(self) -> Reader:
        return self.services.reader

    @property
    def log(self) -> EventLog:
        return self.services.log

    @property
    def catalog(self) -> Catalog:
        return self.services.catalog

    @property
    def policy(self) -> Policy:
        return self.services.policy

    @property
    def links(self) -> Links:
        return self.services.links

    @property
    def limits(self) -> Limits:
        return self.services.limits

    @property
    def now(self) -> float:
        return self.services.clock.now()

    @property
    def new_id(self) -> str:
        """An id for a run that the caller did not name. The same key gives the same id."""
        if self._new_id is None:
            key = self.caller.key
            self._new_id = str(
                UUID(digest([self.by.tenant, key], 16), version=4) if key else uuid4()
            )
        return self._new_id

    def stream_of(self, run_id: str, tenant: str | None = None) -> str:
        if tenant is not None and not self.by.sees(tenant):
            raise CrossTenantScope("only an admin may name another tenant", field="tenant")
        return stream_of(tenant or self.by.tenant, run_id)

    async def link(self, signed: str) -> Link:
        """What a link says, if it is still good."""
        link = self.links.verify(signed, self.now)
        if link.mailed_to is not None:
            await self.services.check_mailed(link)
        return link

    async def execute(
        self,
        commands: Sequence[Command] | Compose,
        reply: Callable[[Run, list[Record]], _T],
        awaits: Await = Await.FAMILY,
        stream: str | None = None,
    ) -> _T:
        """Have the run's actor apply commands, once for each idempotency key.

        Another `stream` must be of the same family, and so on this node.
        """
        key, by = self.caller.key, self.by
        id = CommandId(key, self._fingerprint()) if key else None
        request = Execute(commands, by, id, reply, awaits, self.caller.trace)
        result: _T = await self.directory.ask(stream or self.stream, request, by.tenant)
        self.committed_at = time.perf_counter()
        return result

    async def watch(
        self, look: Callable[[LiveRun], _T | None], seconds: float | None = None
    ) -> _T | None:
        """The first thing that `look` sees in the run, or None if `seconds` pass first."""
        return await self.directory.watch(self.stream, look, self.by.tenant, seconds)

    def _fingerprint(self) -> str:
        params = {name: value for name, value in self.raw.items() if name != self.may_differ}
        return digest([self.method, self.by.tenant, self.by.user, params])
