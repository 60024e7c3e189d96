"""Every request passes here: find the operation, authenticate, validate, and reach the owner."""

import asyncio
import logging
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any, Protocol

from pydantic import BaseModel, ValidationError

from tarry_actors.system.ownership import NotOwner
from tarry_bridge.identity.tokens import Holder
from tarry_bridge.operations.call import Call
from tarry_bridge.operations.operation import Operation
from tarry_bridge.operations.services import Services
from tarry_bridge.wire.caller import Caller
from tarry_domain import errors
from tarry_domain.identity import READ, Identity
from tarry_domain.names import checked_name
from tarry_domain.values import Json, is_heavy
from tarry_programs.shapes import named, plain

logger = logging.getLogger("tarry")

_NOBODY = Identity("-", "-", "-", ())
_ERROR_OF_FIELD = {
    "reason": errors.InvalidReason,
    "reasons": errors.InvalidReason,
    "decision": errors.InvalidDecision,
    "page": errors.InvalidPage,
    "page_size": errors.InvalidPage,
}


CallObserver = Callable[[Call], AbstractContextManager[None]]


class Relay(Protocol):
    async def forward(self, call: Call, seconds: float) -> Json:
        """Have the node that owns the call's run handle it."""

    def close(self) -> None: ...


class Gateway:
    def __init__(
        self,
        operations: Iterable[Operation],
        services: Services,
        relay: Relay | None,
        observers: Sequence[CallObserver],
    ) -> None:
        self.operations = {operation.method: operation for operation in operations}
        self.services, self.limits = services, services.limits
        self._authenticator, self._directory = services.authenticator, services.directory
        self._relay, self._observers = relay, observers
        self.began_at = services.clock.now()
        self.closing = False
        self.in_progress: Counter[str] = Counter()
        """Calls by tenant."""

    async def call(self, method: str, params: Any, caller: Caller) -> Json:
        """The operation's reply. It raises nothing but `TarryError`."""
        try:
            operation = self.operations.get(method)
            if operation is None:
                raise errors.UnknownMethod(f"there is no method {method[:100]!r}")
            by = await self.authorize(caller, operation.scope) if operation.scope else _NOBODY
            if self.in_progress[by.tenant] >= self.limits.calls_per_tenant:
                raise errors.Overloaded("too many of this tenant's calls are in progress")
            self.in_progress[by.tenant] += 1
            try:
                return await self._call(operation, params, caller, by)
            finally:
                self.in_progress[by.tenant] -= 1
                if not self.in_progress[by.tenant]:
                    del self.in_progress[by.tenant]
        except errors.TarryError:
            raise
        except Exception:
            logger.exception("%s failed", method)
            raise errors.TarryError("an internal error; the server's log has more") from None

    def close(self) -> None:
        """Calls are still served, but none sits out an outage or a change of owner any more."""
        self.closing = True
        if self._relay:
            self._relay.close()

    async def authorize(self, caller: Caller, scope: str) -> Identity:
        if caller.identity:
            holder = Holder(caller.identity)
        else:
            holder = await self._authenticator.holder(caller.authorization)
        by = holder.identity
        if not by.has(scope):
            raise errors.ScopeMismatch(f"this needs the scope {scope}", scope=scope)
        if scope != READ:
            await self.services.check_name(holder)
        return by

    async def _call(self, operation: Operation, params: Any, caller: Caller, by: Identity) -> Json:
        if not isinstance(params, dict):
            raise errors.InvalidRequest("the parameters must be a JSON object", field="params")
        if caller.key is not None:
            checked_name(caller.key, "Idempotency-Key", 255)
        copy = partial(plain, params, "", self.limits.json_depth + 1)
        raw = await asyncio.to_thread(copy) if is_heavy(params) else copy()
        call = Call(self.services, self.call, caller, by, operation.method, raw)
        if not self._observers:
            return await self._dispatch(operation, call)
        with ExitStack() as observed:
            for observer in self._observers:
                observed.enter_context(observer(call))
            return await self._dispatch(operation, call)

    async def _dispatch(self, operation: Operation, call: Call) -> Json:
        caller, parsed = call.caller, self._parse(operation, call.raw)
        if operation.owner is None:
            return await operation.handler(call, parsed)

        if caller.key is None and operation.unkeyed:
            operation.unkeyed(parsed)
        if caller.key is None and self._relay and operation.scope != READ:
            call.caller = replace(caller, key=secrets.token_hex(12))  # so the relay may repeat it
        call.stream = operation.owner(call, parsed)
        seconds = self.limits.command_seconds + (getattr(parsed, "wait", None) or 0)
        relay = None if caller.relayed else self._relay
        limit = asyncio.timeout(None)
        timer = self._directory.patience.call_later(seconds, partial(limit.reschedule, 0))
        try:
            async with limit:
                if not (relay and caller.over_http):
                    try:
                        self._directory.check_owned(call.stream)
                        return await operation.handler(call, parsed)
                    except NotOwner:
                        if not relay:
                            raise
                return await relay.forward(call, seconds)
        except TimeoutError:
            raise errors.Unavailable(f"no reply in {seconds:g} s; the outcome is unknown") from None
        finally:
            timer.cancel()

    def _parse(self, operation: Operation, raw: dict[str, Json]) -> BaseModel:
        try:
            return operation.params.model_validate(raw, context=self.limits)
        except ValidationError as failure:
            first = failure.errors()[0]
            unknown = [e["loc"] for e in failure.errors() if e["type"] == "extra_forbidden"]
            if unknown and len(unknown[0]) == 1:
                raise _unknown_parameter(operation, str(unknown[0][0])) from None
            field = str(next(iter(first["loc"]), ""))
            raise named(failure, "", _ERROR_OF_FIELD.get(field, errors.InvalidRequest)) from None


def _unknown_parameter(operation: Operation, name: str) -> errors.InvalidRequest:
    fields = operation.params.model_fields.items()
    known = [field.alias if isinstance(field.alias, str) else own for own, field in fields]
    close = get_close_matches(name, known, n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"it takes {', '.join(known) or 'none'}"
    message = f"{operation.method} has no parameter {name[:100]!r}; {advice}"
    return errors.InvalidRequest(message, field=name[:100])
