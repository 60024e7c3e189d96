"""The wiring: one process's store, actors, projections and bridge."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from typing import Any
from urllib.parse import urlsplit

from starlette.routing import Route

from tarry.app import App
from tarry.archiver import Archiver
from tarry.health import Health
from tarry.messaging import Messaging
from tarry.scheduling import schedule_starts
from tarry.settings import Settings
from tarry.table import OPERATIONS
from tarry.telemetry.observers import Observers
from tarry_actors.cluster.leased import LeasedSharding
from tarry_actors.cluster.sharding import Sharding
from tarry_actors.run.environment import Environment
from tarry_actors.system.directory import Capacity, Directory, Listener
from tarry_actors.system.ownership import Ownership
from tarry_actors.system.sweeper import Sweeper
from tarry_actors.timers.alarm import Alarm
from tarry_actors.timers.clock import Clock
from tarry_bridge.identity.addresses import AllowedAddresses, is_loopback
from tarry_bridge.identity.links import Links
from tarry_bridge.identity.seals import Sealer
from tarry_bridge.identity.tokens import Authenticator
from tarry_bridge.operations.gateway import Gateway
from tarry_bridge.operations.services import Limits, Services
from tarry_bridge.transports.nats.announcer import Announcer
from tarry_bridge.transports.nats.connection import Connection, cancel
from tarry_bridge.transports.nats.relay import NatsRelay
from tarry_bridge.transports.nats.service import Service
from tarry_bridge.wire.caller import Caller
from tarry_domain.commands import Policy
from tarry_domain.errors import Misconfigured, Unavailable
from tarry_domain.values import Json
from tarry_inbox.channels.channel import Channel
from tarry_inbox.channels.hooks import HookChannel
from tarry_inbox.channels.task_push import TaskPush
from tarry_inbox.channels.webhooks import Poster, WebhookChannel
from tarry_inbox.delivery.notifier import Notifier
from tarry_projections.queries.agenda import Agenda
from tarry_projections.queries.reader import Reader
from tarry_projections.retention import erasure
from tarry_projections.retention.archiving import Archiving
from tarry_store.address import open_database
from tarry_store.database import Database
from tarry_store.log import EventLog
from tarry_store.outbox import Letter

logger = logging.getLogger("tarry")
NEEDS_AUTHENTICATION = "that needs TARRY_JWT_SECRET, TARRY_JWT_PUBLIC_KEY or TARRY_JWKS_URL"


class Node:
    """Each part is made once, from parts made before it. Nothing runs until `_start`."""

    def __init__(
        self,
        app: App,
        settings: Settings,
        database: Database,
        clock: Clock,
        auth: Authenticator,
        observers: Observers,
        alone: bool,
        stack: AsyncExitStack,
    ) -> None:
        s = self.settings = settings
        self.app, catalog = app, app._catalog
        self.log = log = EventLog(database, observers.batches)
        self.reader = reader = Reader(log)
        links, allowed = _links(s, auth), AllowedAddresses(s.webhook_allow)
        sealer = (
            Sealer(s.webhook_secret.get_secret_value()) if s.webhook_secret and allowed else None
        )
        self.nats = nats = nats_of(s, auth)

        channels = _hooks(app, links, clock, stack) + _webhooks(s, reader, allowed, sealer, stack)
        self._messaging = Messaging(app, s, reader, links, clock, self._call, self._file, stack)
        channels += self._messaging.channels
        self._notifier = Notifier(reader, clock, channels) if channels else None
        self._announcer = Announcer(nats) if nats else None
        listeners: list[Listener] = [lambda start, records: reader.nudge()]
        listeners += [part.on_commit for part in (self._announcer, self._notifier) if part]

        self.ownership = ownership = Ownership()
        policy = Policy(s.max_park, s.pausable, s.inline_payload_bytes, s.max_recoveries, s.strict)
        env = Environment(
            log,
            catalog,
            app.handles,
            clock,
            policy,
            lambda *to: links.for_key(clock.now(), *to),
            ownership.may_start_steps,
            observers.commits,
        )
        capacity, alarm = Capacity(s.max_actors, s.step_threads, s.max_active_runs), Alarm(clock)
        directory = Directory(env, ownership, capacity, alarm, listeners, observers.steps)
        self.directory = directory
        self.sweeper = Sweeper(
            directory,
            ownership,
            Agenda(reader),
            alarm,
            clock,
            s.sweep_interval,
            s.max_park,
            schedule_starts(catalog),
        )

        self.services = Services(
            directory=directory,
            reader=reader,
            log=log,
            catalog=catalog,
            clock=clock,
            policy=policy,
            limits=_limits(s),
            authenticator=auth,
            links=links,
            check_mailed=self._messaging.check_mailed,
            check_name=self._messaging.check_name,
            allowed_addresses=allowed,
            sealer=sealer,
            default_program=s.default_program,
        )
        relay = NatsRelay(nats, auth) if nats else None
        operations = [*OPERATIONS, *self._messaging.operations]
        self.gateway = Gateway(operations, self.services, relay, observers.calls)
        self._service = Service(nats, self.gateway, relay) if nats and relay else None

        self.routes: list[Route] = self._messaging.routes
        """Those on which a channel hears back."""

        parts = (directory, ownership, self.sweeper, self._service, s.drain)
        leases = database.leases(s.lease, alone=alone or not nats)
        self.sharding = LeasedSharding(*parts, leases) if leases else Sharding(*parts)
        self.archiver = None
        if s.keep_for is not None:
            archiving = Archiving(reader.projector, s.keep_for, s.archive_folder())
            notified = self._notifier.filed_up_to if self._notifier else None
            self.archiver = Archiver(archiving, reader, ownership, clock, notified)
        self._health = Health(log, reader, self.sweeper, self.sharding, ownership)

    @classmethod
    @asynccontextmanager
    async def running(
        cls,
        app: App,
        settings: Settings,
        clock: Clock | None = None,
        *,
        alone: bool = False,
        database: Database | None = None,
        observers: Observers | None = None,
    ) -> AsyncIterator["Node"]:
        for given, meant in Settings.misspelt().items():
            logger.warning("%s is no setting, and is ignored; did you mean %s?", given, meant)
        if settings.keep_for is not None and not settings.archive_to:
            logger.warning(
                "keep_for is set without archive_to, so old runs leave with no copy kept"
            )
        auth = settings.authenticator()
        observers = (observers or Observers()).with_logs_and_traces(app._catalog)
        async with AsyncExitStack() as stack:
            if database is None:
                database = await asyncio.to_thread(open_database, settings.store, key=settings.keys)
                stack.push_async_callback(asyncio.to_thread, database.close)
            node = cls(app, settings, database, clock or Clock(), auth, observers, alone, stack)
            await node._start(stack)
            yield node

    async def health(self) -> dict[str, str]:
        parts = await self._health.check(self.nats)
        return {**parts, "node": "stopping" if self.gateway.closing else "ok"}

    async def _call(self, method: str, params: Any, caller: Caller) -> Json:
        """A click is the one thing that flows back, from a channel to parts made after it."""
        return await self.gateway.call(method, params, caller)

    async def _file(self, letters: Sequence[Letter]) -> None:
        assert self._notifier is not None
        await self._notifier.file(letters)

    async def _start(self, stack: AsyncExitStack) -> None:
        """Each part is stopped in the reverse of this order."""
        stack.push_async_callback(self.reader.close)
        stack.callback(self.directory.close)
        await self.reader.open()
        try:
            await self.reader.blocking(erasure.finish, self.reader.projector)
        except Unavailable as error:
            logger.warning("an earlier erasure is not finished: %s", error)
        if self.nats and self._announcer and self._service:
            await self.nats.open()
            stack.push_async_callback(self.nats.close)
            stack.push_async_callback(self._announcer.flush)
            _background(stack, self._announcer.run())
            stack.push_async_callback(self._service.stop)
        _background(stack, self.reader.follow())
        _background(stack, self.sweeper.run())
        if self._notifier:
            await self._notifier.prepare()
            await self._messaging.start(stack)
            _background(stack, self._notifier.run())
        stack.push_async_callback(self.sharding.end)
        await self.sharding.begin()
        await self.sweeper.begin_schedules(self.ownership.owned)
        if self.archiver:
            _background(stack, self.archiver.run())
        if self._service:
            stack.push_async_callback(self._service.stop_listening)
            await self._service.start()
        stack.callback(self.gateway.close)


def _hooks(app: App, links: Links, clock: Clock, stack: AsyncExitStack) -> list[Channel]:
    hooks = app._hooks.values()
    return [stack.enter_context(closing(HookChannel(hook, links, clock))) for hook in hooks]


def _webhooks(
    s: Settings,
    reader: Reader,
    allowed: AllowedAddresses,
    sealer: Sealer | None,
    stack: AsyncExitStack,
) -> list[Channel]:
    if not (s.webhook_secret and (s.webhook_url or allowed)):
        return []
    poster = Poster(s.webhook_secret.get_secret_value())
    stack.push_async_callback(poster.close)
    webhooks = WebhookChannel(poster, s.webhook_url, allowed)
    return [webhooks, TaskPush(reader, poster, sealer, allowed)] if sealer else [webhooks]


def nats_of(s: Settings, auth: Authenticator) -> Connection | None:
    if s.nats is None or s.nats in ("off", "embedded"):
        return None
    options = s.nats_options(s.nats, f"{s.nats_prefix}.inbox")
    hosts = [urlsplit(address).hostname or "" for address in options.shown.split(", ")]
    if not (auth.enabled or all(map(is_loopback, hosts))):
        raise Misconfigured(f"NATS at {options.shown} is beyond loopback; {NEEDS_AUTHENTICATION}")
    return Connection(options)


def _background(stack: AsyncExitStack, work: Coroutine[Any, Any, None]) -> None:
    stack.push_async_callback(cancel, asyncio.create_task(work))


def _links(settings: Settings, auth: Authenticator) -> Links:
    secret = settings.link_secret or settings.jwt_secret
    # With authentication off every caller is the admin already, so a link has nothing to guard.
    fallback = None if auth.enabled else "authentication is off"
    public_url = settings.public_url or f"http://127.0.0.1:{settings.port}"
    return Links(
        secret.get_secret_value() if secret else fallback, public_url, settings.max_link_age
    )


def _limits(s: Settings) -> Limits:
    return Limits(
        s.max_request_bytes,
        s.max_json_depth,
        s.max_id_length,
        s.page_size,
        s.max_page_size,
        s.max_calls_per_tenant,
        s.command_timeout,
        s.retention,
    )
