"""What an operation is, and what its handler is given."""

import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote, unquote
from uuid import UUID, uuid4

from pydantic import BaseModel

from tarry_actors.cell import Cell
from tarry_actors.directory import Directory
from tarry_actors.orders import Await, Compose, Order
from tarry_domain.commands import Command
from tarry_domain.errors import CrossTenantScope, IdentityRequired
from tarry_domain.events import CommandId, Record
from tarry_domain.identity import Identity
from tarry_domain.names import stream_of
from tarry_domain.run import Run
from tarry_domain.values import Json, digest
from tarry_projections.reader import Reader

if TYPE_CHECKING:
    from tarry_bridge.gateway import Gateway

_T = TypeVar("_T")
_TRACEPARENT = re.compile(r"00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}")


@dataclass(frozen=True)
class Limits:
    request_bytes: int = 8 * 1024 * 1024
    json_depth: int = 100
    id_length: int = 200
    page_size: int = 50
    max_page_size: int = 200
    calls_per_tenant: int = 10_000
    command_seconds: float = 10.0
    retention: float | None = None


@dataclass(frozen=True, slots=True)
class Caller:
    """What came with a request, besides its parameters."""

    authorization: str | None = None
    key: str | None = None
    trace: str | None = None
    identity: Identity | None = None
    """Set only for a caller in this process, who needs no credential."""
    over_http: bool = False
    relayed: bool = False
    """It came from another node, which takes this one for the run's owner."""

    @classmethod
    def from_headers(cls, lowered: Mapping[str, str], **how: Any) -> "Caller":
        trace = lowered.get("traceparent", "")
        key = lowered.get("idempotency-key")
        return cls(
            lowered.get("authorization"),
            key and unquote(key),
            trace if _TRACEPARENT.fullmatch(trace) else None,
            **how,
        )

    def headers(self) -> dict[str, str]:
        """The key is percent-encoded, since it is the caller's text and a header is ASCII."""
        if self.authorization and not (
            self.authorization.isascii() and self.authorization.isprintable()
        ):
            raise IdentityRequired("the token is malformed")
        values = {
            "Authorization": self.authorization,
            "Idempotency-Key": self.key and quote(self.key),
            "traceparent": self.trace,
        }
        return {name: value for name, value in values.items() if value}


@dataclass(slots=True)
class Call:
    """One authenticated, validated request."""

    gateway: "Gateway"
    caller: Caller
    by: Identity
    method: str
    raw: dict[str, Json]
    stream: str = ""
    """Of the run that the operation is routed to."""
    _new_id: str | None = None

    @property
    def directory(self) -> Directory:
        return self.gateway.directory

    @property
    def reader(self) -> Reader:
        return self.gateway.reader

    @property
    def now(self) -> float:
        return self.directory.world.clock.now()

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

    async def order(
        self,
        commands: Sequence[Command] | Compose,
        reply: Callable[[Run, list[Record]], _T],
        awaits: Await = Await.FAMILY,
    ) -> _T:
        """Have the run's actor apply commands, once for each idempotency key."""
        key, by = self.caller.key, self.by
        id = CommandId(key, digest([self.method, by.tenant, by.user, self.raw])) if key else None
        order = Order(commands, by, id, reply, awaits, self.caller.trace)
        result: _T = await self.directory.ask(self.stream, order, by.tenant)
        return result

    async def watch(
        self, look: Callable[[Cell], _T | None], seconds: float | None = None
    ) -> _T | None:
        """The first thing that `look` sees in the run, or None if `seconds` pass first."""
        return await self.directory.watch(self.stream, look, self.by.tenant, seconds)


@dataclass(frozen=True)
class Operation:
    method: str
    route: str | None
    """As in `POST /runs/{id}/pause`. None if it is JSON-RPC only."""
    scope: str | None
    """None if the parameters carry their own credential."""
    params: type[BaseModel]
    reply: Any
    handler: Callable[[Call, Any], Awaitable[Json]]
    owner: Callable[[Call, Any], str] | None = None
    """The stream whose node must handle it. Without one, any node does."""
    status: int = 200
    body: str | None = None
    """The parameter that a REST request's whole body is; the others are then in the query."""

    @property
    def verb(self) -> str:
        return (self.route or "POST /").split()[0]

    @property
    def path(self) -> str:
        return (self.route or "POST /").split()[1]
