"""The client: the same methods and errors in this process, over HTTP and over NATS."""

import asyncio
import os
import secrets
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from types import EllipsisType
from typing import Any, TypeAlias, TypeVar

from tarry.keywords import arguments, passes_on_unlisted, spelt
from tarry.transports import Transport
from tarry_bridge.wire import replies as r
from tarry_bridge.wire.agent_steps import steps_in
from tarry_bridge.wire.caller import Caller
from tarry_bridge.wire.following import following
from tarry_bridge.wire.reads import READS
from tarry_bridge.wire.replies import AgentStep, Commanded, Outcomes
from tarry_bridge.wire.vocabulary import Decision, HoldAt, PauseState, Reason, RunStatus, Until
from tarry_domain.errors import InvalidRequest, Misconfigured, Overloaded, Unavailable
from tarry_domain.identity import Identity
from tarry_domain.values import Duration, optional_seconds

_T = TypeVar("_T")
Several: TypeAlias = _T | Sequence[_T] | set[_T] | frozenset[_T]
Moment: TypeAlias = datetime | str | float

_LONG_POLL = 5.0
"""Short, since a poll that a dying node had taken is only noticed when it times out."""
_PLAIN = (str, int, float, type(None))
_TO_PROGRAMS = ("runs.start", "runs.answer", "pause.resume", "pause.resume_many")


class Client:
    """Get one from `tarry.open` or `tarry.connect`.

    Methods that change something take an `idempotency_key`. Those about a run take `tenant`, with
    which an admin reaches another tenant's. A keyword that is None is left to the server's default.
    """

    _unlisted: Mapping[str, Any] = {}

    def __init__(
        self, transport: Transport, caller: Caller, retry_for: float, embedded: bool
    ) -> None:
        self._transport, self._caller = transport, caller
        self._retry_for, self._embedded = retry_for, embedded
        self._pid = os.getpid()

    def acting_as(self, who: Identity | str) -> "Client":
        """This connection for another caller: a token or, when embedded, an `Identity`."""
        if isinstance(who, Identity) and not self._embedded:
            raise Misconfigured("a remote client proves who it is with a token")
        caller = Caller(identity=who) if isinstance(who, Identity) else Caller(f"Bearer {who}")
        self._check_process()
        return Client(self._transport, caller, self._retry_for, self._embedded)

    async def call(self, method: str, /, idempotency_key: str | None = None, **params: Any) -> Any:
        """Any operation by its JSON-RPC name. Parameters that are None are left out."""
        self._check_process()
        if self._unlisted:
            params = {**params, **self._unlisted}
            idempotency_key = params.pop("idempotency_key", idempotency_key)
        for name in params.keys() & {"input", "payload"} if method in _TO_PROGRAMS else ():
            if not isinstance(params[name], _PLAIN):
                from tarry_programs.sending import check_sendable  # slow, and reads never need it

                check_sendable(params[name], name)
        given = {name: spelt(name, value) for name, value in params.items() if value is not None}
        if not isinstance(idempotency_key, str | None):
            raise InvalidRequest("idempotency_key must be text", field="idempotency_key")
        may_be_repeated = self._retry_for or (method == "runs.answer" and "wait" in given)
        if not idempotency_key and may_be_repeated and method not in READS:
            idempotency_key = secrets.token_hex(12)  # so that trying again applies it once
        caller = replace(self._caller, key=idempotency_key) if idempotency_key else self._caller
        give_up, pause = None, 0.05
        while True:
            try:
                return await self._transport(method, given, caller)
            except (Unavailable, Overloaded):
                give_up = give_up or time.monotonic() + self._retry_for
                if time.monotonic() + pause > give_up:
                    raise
                await asyncio.sleep(pause)
                pause = min(pause * 2, 1.0)

    def _check_process(self) -> None:
        if os.getpid() != self._pid:
            raise Misconfigured(
                "this client was opened before the process forked, and its threads and connections "
                "stayed in the parent. Open one in each worker, as in gunicorn's post_fork hook"
            )

    @passes_on_unlisted
    async def start(
        self,
        /,
        program: Any,
        input: Any = None,
        *,
        id: str | None = None,
        metadata: dict[str, Any] | None = None,
        version: str | EllipsisType | None = ...,
        timeout: Duration | None = None,
        delay: Duration | None = None,
        notify: str | None = None,
        wait: Duration | None = None,
        idempotency_key: str | None = None,
    ) -> r.Run:
        """Start a program, given by its name or as it was declared.

        `version` is by default the declared program's own, or the highest of that name. `timeout`
        stops while the run is paused. With `delay` it is `queued` first. `notify` is a webhook.
        With `wait`, the reply comes once it needs someone or has ended, or after that long.
        """
        given = arguments(locals())
        if declared := getattr(program, "tarry_program", None):
            given["program"] = declared.name
        if version is ...:
            given["version"] = declared.version if declared else None
        return r.Run.model_validate(await self.call("runs.start", **given))

    @passes_on_unlisted
    async def get(
        self,
        /,
        id: str,
        *,
        wait: Duration | None = None,
        until: Until | None = None,
        tenant: str | None = None,
    ) -> r.Run:
        """The run now; with `wait`, once it is as `until` says or that time has passed."""
        return r.Run.model_validate(await self.call("runs.get", **arguments(locals())))

    @passes_on_unlisted
    async def wait(
        self,
        /,
        id: str,
        timeout: Duration | None = None,
        *,
        until: Until = "paused",
        tenant: str | None = None,
    ) -> r.Run:
        """The run once it is paused, waits for an answer, is blocked or has ended.

        If `timeout` passes first, the run as it is then.
        """
        for wait in _polls(timeout):
            run = await self.get(id, wait=wait, until=until, tenant=tenant)
            needs_someone = run.blocked or run.status not in ("queued", "running")
            if run.ended or (until == "paused" and needs_someone):
                break
        return run

    @passes_on_unlisted
    async def runs(
        self,
        /,
        *,
        status: Several[RunStatus] | None = None,
        statuses: Several[RunStatus] | None = None,
        program: Several[str] | None = None,
        programs: Several[str] | None = None,
        metadata: dict[str, Any] | None = None,
        parent_id: str | None = None,
        blocked: bool | None = None,
        tenant_ids: Several[str] | None = None,
        user_ids: Several[str] | None = None,
        session_ids: Several[str] | None = None,
        run_ids: Several[str] | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        page: int | None = None,
        page_size: int | None = None,
        cursor: str | None = None,
        count_up_to: int | None = None,
    ) -> r.Runs:
        """One page of runs, newest first. `status` and `program` may be spelt in the plural."""
        return r.Runs.model_validate(await self.call("runs.list", **arguments(locals())))

    @passes_on_unlisted
    async def pause(
        self,
        /,
        id: str,
        note: str | None = None,
        *,
        reason: str | None = None,
        at: HoldAt | None = None,
        after: Duration | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> r.Steered:
        """Hold a run and its children, now or `after` a while. `note` may be spelt `reason`."""
        return r.Steered.model_validate(await self.call("runs.pause", **arguments(locals())))

    @passes_on_unlisted
    async def release(
        self, /, id: str, *, tenant: str | None = None, idempotency_key: str | None = None
    ) -> r.Steered:
        """Lift a hold."""
        return r.Steered.model_validate(await self.call("runs.resume", **arguments(locals())))

    @passes_on_unlisted
    async def pause_many(
        self,
        /,
        ids: Sequence[str] | None = None,
        *,
        filter: dict[str, Any] | None = None,
        note: str | None = None,
        reason: str | None = None,
        at: HoldAt | None = None,
        after: Duration | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> Outcomes:
        """Hold these runs, or those that match `filter`, which has the filters of `runs`."""
        return Outcomes.model_validate(await self.call("runs.pause_many", **arguments(locals())))

    @passes_on_unlisted
    async def release_many(
        self,
        /,
        ids: Sequence[str] | None = None,
        *,
        filter: dict[str, Any] | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> Outcomes:
        """Lift the holds on these runs, or on those that match `filter`."""
        return Outcomes.model_validate(await self.call("runs.resume_many", **arguments(locals())))

    @passes_on_unlisted
    async def command(
        self,
        /,
        id: str,
        name: str,
        input: Any = None,
        *,
        wait: Duration | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> Commanded:
        """Call one of an agent's commands, and `wait` some seconds for its result."""
        return Commanded.model_validate(await self.call("runs.command", **arguments(locals())))

    @passes_on_unlisted
    async def cancel(
        self,
        /,
        id: str,
        note: str | None = None,
        *,
        force: bool | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> r.Run:
        """End a run and its children, after their undos. An admin can `force` it to end now."""
        return r.Run.model_validate(await self.call("runs.cancel", **arguments(locals())))

    @passes_on_unlisted
    async def history(
        self,
        /,
        id: str,
        *,
        after: int = 0,
        page: int | None = None,
        page_size: int | None = None,
        tenant: str | None = None,
    ) -> list[r.Event]:
        """All of a run's events so far, fetched `page_size` at a time."""
        given = arguments(locals(), "after")
        events: list[r.Event] = []
        while True:
            reply = await self.call("runs.history", after=after + len(events), **given)
            fetched = r.History.model_validate(reply)
            events += fetched.events
            if fetched.page_count <= 1:
                return events

    @passes_on_unlisted
    async def replay(
        self,
        /,
        id: str,
        at: int | None = None,
        *,
        since: int | None = None,
        tenant: str | None = None,
    ) -> r.Replayed:
        """A run's state as of an event. With `since`, also what changed after that."""
        return r.Replayed.model_validate(await self.call("runs.replay", **arguments(locals())))

    @passes_on_unlisted
    async def events(
        self, /, id: str, *, after: int = 0, tenant: str | None = None
    ) -> AsyncIterator[r.Event | r.Progress]:
        """A run's history, then its events and its steps' progress live, until it ends."""
        async for item in following(
            lambda at: self.call("runs.follow", id=id, tenant=tenant, **at), after
        ):
            if item:
                yield (r.Event if "version" in item else r.Progress).model_validate(item)

    @passes_on_unlisted
    def steps(
        self, /, id: str, *, after: int = 0, tenant: str | None = None
    ) -> AsyncIterator[AgentStep]:
        """An agent's steps with their `yield_reason`: those so far, then live until it ends."""
        events = self.events(id, tenant=tenant)
        return steps_in(events, after, self.status, lambda: self.get(id, tenant=tenant))

    @passes_on_unlisted
    async def export(self, /, id: str, *, tenant: str | None = None) -> Any:
        """A run as one JSON document."""
        return await self.call("runs.export", **arguments(locals()))

    @passes_on_unlisted
    async def import_run(self, /, document: Any, *, idempotency_key: str | None = None) -> r.Run:
        """Take in an exported run, which goes on from where it was."""
        return r.Run.model_validate(await self.call("runs.import", **arguments(locals())))

    @passes_on_unlisted
    async def fork(
        self,
        /,
        id: str,
        at: int | None = None,
        *,
        new_id: str | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> r.Run:
        """A new run that shares this one's history up to the event `at`."""
        return r.Run.model_validate(await self.call("runs.fork", **arguments(locals())))

    async def erase(
        self,
        id: str,
        *,
        dry_run: bool | None = None,
        scrub: bool | None = None,
        tenant: str | None = None,
        idempotency_key: str | None = None,
    ) -> r.Erased:
        """Erase the values of an ended run and its descendants, for good. It needs `admin`."""
        return r.Erased.model_validate(await self.call("runs.erase", **arguments(locals())))

    @passes_on_unlisted
    async def request(
        self,
        /,
        reason: Reason,
        payload: Any = None,
        *,
        title: str | None = None,
        description: str | None = None,
        metadata: dict[str, Any] | None = None,
        trajectory: Any = None,
        id: str | None = None,
        key: str | None = None,
        timeout: Duration | None = None,
        schema: Any = None,
        approvers: Several[str] | None = None,
        quorum: int | None = None,
        exclude_requester: bool | None = None,
        agree_on: Several[str] | None = None,
        remind_every: Duration | None = None,
        escalate_after: Duration | None = None,
        escalate_to: Several[str] | None = None,
        handles: Several[str] | None = None,
        notify: str | None = None,
        idempotency_key: str | None = None,
    ) -> r.Pause:
        """Open a pause for work that runs elsewhere. `schema` is a JSON Schema or a type.

        `trajectory` is kept for whoever goes on, and `id` names the run that holds the pause.
        """
        given = arguments(locals())
        if not isinstance(schema, dict | bool | None):
            from tarry_programs.shapes import shape_of

            given["schema"] = shape_of(schema).json_schema()
        return r.Pause.model_validate(await self.call("pause.request", **given))

    async def status(self, token: str) -> r.Pause:
        """The pause as it is now."""
        return r.Pause.model_validate(await self.call("pause.status", token=token))

    async def decision(self, token: str, timeout: Duration | None = None) -> r.Pause:
        """The pause once it is no longer open, or as it is when `timeout` passes."""
        for wait in _polls(timeout):
            pause = r.Pause.model_validate(await self.call("pause.status", token=token, wait=wait))
            if pause.state != "paused":
                break
        return pause

    @passes_on_unlisted
    async def resume(
        self,
        /,
        token: str,
        decision: Decision = "resume",
        payload: Any = None,
        *,
        is_error: bool | None = None,
        amend: bool | None = None,
        override: bool | None = None,
        idempotency_key: str | None = None,
    ) -> r.Pause:
        """Decide a pause, or vote on it.

        `amend` replaces standing votes that differ. With `override`, an admin decides another's.
        """
        return r.Pause.model_validate(await self.call("pause.resume", **arguments(locals())))

    @passes_on_unlisted
    async def resume_many(
        self,
        /,
        tokens: Sequence[str],
        decision: Decision,
        payload: Any = None,
        *,
        is_error: bool | None = None,
        amend: bool | None = None,
        override: bool | None = None,
        idempotency_key: str | None = None,
    ) -> r.Decisions:
        """Give each of these pauses the same answer. Check each result: some may be refused."""
        given = arguments(locals())
        return r.Decisions.model_validate(await self.call("pause.resume_many", **given))

    @passes_on_unlisted
    async def retry_failed(
        self, /, program: str, *, tenant: str | None = None, idempotency_key: str | None = None
    ) -> r.Retried:
        """Try again each step of this program that failed and asks. Check each result."""
        given = arguments(locals())
        return r.Retried.model_validate(await self.call("pause.retry_failed", **given))

    @passes_on_unlisted
    async def answer(
        self,
        /,
        id: str,
        decision: Decision = "resume",
        payload: Any = None,
        *,
        key: str | None = None,
        is_error: bool | None = None,
        amend: bool | None = None,
        override: bool | None = None,
        tenant: str | None = None,
        wait: Duration | None = None,
        idempotency_key: str | None = None,
    ) -> r.Answered:
        """Answer a run's pause by its `key`, even before it opens; or its only open pause.

        With `wait`, the reply has the `run`, once that needs someone, has ended, or time is up.
        """
        return r.Answered.model_validate(await self.call("runs.answer", **arguments(locals())))

    @passes_on_unlisted
    async def pauses(
        self,
        /,
        *,
        states: Several[PauseState] | None = None,
        reasons: Several[Reason] | None = None,
        mine: bool | None = None,
        program: Several[str] | None = None,
        programs: Several[str] | None = None,
        metadata: dict[str, Any] | None = None,
        tenant_ids: Several[str] | None = None,
        user_ids: Several[str] | None = None,
        session_ids: Several[str] | None = None,
        run_ids: Several[str] | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        page: int | None = None,
        page_size: int | None = None,
        cursor: str | None = None,
        count_up_to: int | None = None,
    ) -> r.Pauses:
        """One page of pauses, newest first; by default the open ones."""
        return r.Pauses.model_validate(await self.call("pause.list", **arguments(locals())))

    async def payload(self, pause: r.Pause) -> Any:
        """A pause's payload, fetched if it was too heavy to come inline."""
        if pause.payload_ref is None:
            return pause.payload
        return await self.call("artifacts.get", id=pause.payload_ref["id"])

    async def link(
        self,
        token: str,
        expires_in: Duration | None = None,
        *,
        user: str | None = None,
        roles: Several[str] | None = None,
        idempotency_key: str | None = None,
    ) -> r.Link:
        """A signed link that answers this one pause."""
        return r.Link.model_validate(await self.call("pause.link", **arguments(locals())))

    async def schedules(self) -> list[r.Schedule]:
        """Those of the caller's tenant; for an admin, all."""
        return r.Schedules.model_validate(await self.call("schedules.list")).schedules

    async def pause_schedule(
        self, name: str, note: str | None = None, *, idempotency_key: str | None = None
    ) -> r.Schedule:
        """Hold a schedule. Its firings are skipped until it is released."""
        return r.Schedule.model_validate(await self.call("schedules.pause", **arguments(locals())))

    async def release_schedule(
        self, name: str, *, idempotency_key: str | None = None
    ) -> r.Schedule:
        """Lift a schedule's hold."""
        return r.Schedule.model_validate(await self.call("schedules.resume", **arguments(locals())))


def _polls(timeout: Duration | None) -> Iterator[float]:
    """How long each of a series of long polls may take."""
    limit = optional_seconds(timeout, "timeout")
    end = time.monotonic() + (float("inf") if limit is None else limit)
    while (left := end - time.monotonic()) > _LONG_POLL:
        yield _LONG_POLL
    yield max(left, 0.0)
