"""`tarry serve` and `tarry token`."""

import asyncio
import gc
import secrets
import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from tarry import defaults
from tarry.app import App
from tarry.cli import logs, suggestions
from tarry.cli.loading import load_app
from tarry.cli.options import DEFAULT_URL, AppName
from tarry.cli.terminal import say
from tarry.nats_server import HOW_TO_GET
from tarry.settings import Settings
from tarry_bridge.wire.caller import Caller
from tarry_domain.errors import TarryError
from tarry_domain.identity import ADMIN, LOCAL_ADMIN, READ, WRITE, Identity

if TYPE_CHECKING:
    from tarry.server import Server


def serve(
    app: AppName,
    store: Annotated[
        str | None, typer.Option(help=f"A file ({defaults.STORE}), postgresql://… or memory:")
    ] = None,
    nats: Annotated[str | None, typer.Option(help="Addresses, `embedded` or `off`.")] = None,
    host: Annotated[str | None, typer.Option(help=f"By default {defaults.HOST}.")] = None,
    port: Annotated[
        int | None, typer.Option(help=f"By default {defaults.PORT}; 0 takes any free one.")
    ] = None,
    nats_port: Annotated[
        int | None, typer.Option(help=f"Of the embedded NATS; {defaults.NATS_PORT} if free.")
    ] = None,
) -> None:
    """Serve an application over HTTP and NATS. Every flag is also a TARRY_* variable."""
    settings = Settings.load(store=store, nats=nats, host=host, port=port, nats_port=nats_port)
    loaded = load_app(app)
    logs.configure(settings)
    main = _serve(loaded, settings)
    if sys.platform == "win32":
        asyncio.run(main)
    else:
        import uvloop

        uvloop.run(main)


def token(
    user: Annotated[str, typer.Option(envvar="TARRY_USER")] = LOCAL_ADMIN.user,
    tenant: Annotated[str, typer.Option(envvar="TARRY_TENANT")] = LOCAL_ADMIN.tenant,
    session: Annotated[str, typer.Option(envvar="TARRY_SESSION")] = LOCAL_ADMIN.session,
    scopes: Annotated[
        list[str] | None,
        typer.Option("--scope", "--scopes", help="By default agent:read and agent:write."),
    ] = None,
    roles: Annotated[list[str] | None, typer.Option("--role", "--roles")] = None,
    admin: Annotated[bool, typer.Option("--admin", help="Add the admin scope.")] = False,
    expires_in: Annotated[float, typer.Option(help="Seconds.")] = 8 * 3600,
) -> None:
    """Mint a bearer token for development, signed with TARRY_JWT_SECRET."""
    granted = [*(_split(scopes) or (READ, WRITE)), *([ADMIN] if admin else [])]
    identity = Identity(tenant, user, session, granted, _split(roles))
    print(Settings.load().authenticator().mint(identity, expires_in))


def _split(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


async def _serve(app: App, settings: Settings) -> None:
    from tarry.standby import stand_by
    from tarry_store.database import BesideFirstRelease

    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def on_signal(number: int) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one does not wait for steps
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        if sys.platform != "win32":
            loop.add_signal_handler(number, on_signal, number)
    while not stop.is_set():
        try:
            await _serve_until(stop, app, settings)
        except BesideFirstRelease:
            await stand_by(settings, stop)


async def _serve_until(stop: asyncio.Event, app: App, settings: Settings) -> None:
    from tarry.server import serving

    async with serving(app, settings) as server:
        # What is loaded by now stays for good, so the collector need not walk it again.
        gc.freeze()
        gc.set_threshold(5000)
        _announce(app, server, settings, await _unused_id(server))
        await stop.wait()
        say(f"Stopping. Steps in flight have {settings.drain:g} seconds to finish.", "dim")


def _announce(app: App, server: "Server", settings: Settings, id: str) -> None:
    node = server.node
    names = [program.name for program in node.services.catalog]
    authenticated = node.services.authenticator.enabled
    nats = f"{server.nats_url}, subject {settings.nats_prefix}.rpc"
    off = "off; pass --nats embedded or --nats URL" if settings.nats else f"off; {HOW_TO_GET}"
    say(f"Tarry is serving {', '.join(names) or 'no programs'}", "bold")
    say(f"  HTTP   {server.url}")
    say(f"  inbox  {server.url}/ui")
    say(f"  NATS   {nats if server.nats_url else off}")
    say(f"  store  {node.log.database.name}{', encrypted' if settings.keys else ''}")
    say(f"  auth   {_auth(settings, authenticated)}")
    if names and not authenticated:
        say()
        say("Try, in another terminal:")
        if server.url != DEFAULT_URL:
            say(f"  export TARRY_URL={server.url}")
        for command in suggestions.commands(app, next(iter(node.services.catalog)), id):
            say(f"  {command}")
        say(f"  curl {server.url}/runs/{id}/history")


def _auth(settings: Settings, authenticated: bool) -> str:
    if settings.oidc_issuer and settings.oidc_client_id:
        return f"company sign-in at {settings.oidc_issuer}"
    return "bearer tokens" if authenticated else "off: loopback only, as one local admin"


async def _unused_id(server: "Server") -> str:
    """A store that was served before may hold the run that was suggested then."""
    caller = Caller(identity=LOCAL_ADMIN)
    for id in ("first", "second", "third"):
        try:
            await server.node.gateway.call("runs.history", {"id": id, "page_size": 1}, caller)
        except TarryError:
            return id
    return f"try-{secrets.token_hex(3)}"
