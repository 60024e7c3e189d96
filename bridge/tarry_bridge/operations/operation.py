"""A row of the operation table."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from tarry_bridge.operations.call import Call
from tarry_domain.values import Json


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
    unkeyed: Callable[[Any], None] | None = None
    """Given the parameters of a call that has no idempotency key, it may refuse them."""

    @property
    def verb(self) -> str:
        return (self.route or "POST /").split()[0]

    @property
    def path(self) -> str:
        return (self.route or "POST /").split()[1]
