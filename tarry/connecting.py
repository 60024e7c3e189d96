"""`tarry.connect`. Nothing that it imports loads a server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Unpack

from tarry import transports
from tarry.client import Client
from tarry.session import Opening
from tarry.setting_keywords import ConnectKeywords
from tarry_bridge.wire.caller import Caller
from tarry_domain.errors import Misconfigured
from tarry_domain.values import Duration, seconds

_BRIEFLY = 1


def connect(
    url: str,
    token: str | None = None,
    *,
    retry_for: Duration = 5,
    **settings: Unpack[ConnectKeywords],
) -> Opening:
    """Reach a server at `nats://…` or `http://…`.

    A call that meets `unavailable` or `overloaded` is repeated for `retry_for`, under one
    idempotency key. Other keywords are the `nats_*` settings.
    """
    scheme = url.partition("://")[0].lower()
    if scheme not in ("http", "https", "nats", "tls"):
        raise Misconfigured("the address must start with http://, https://, nats:// or tls://")

    @asynccontextmanager
    async def session() -> AsyncIterator[Client]:
        if scheme.startswith("http"):
            opened = transports.over_http(url)
        else:
            from tarry.settings import Settings  # slow to import, and HTTP has no settings

            given: dict[str, Any] = {**settings}
            inbox = given.pop("nats_inbox", None)
            opened = transports.over_nats(Settings.load(**given).nats_options(url, inbox))
        async with opened as transport:
            with transports.until_closed(transport) as guarded:
                caller = Caller(f"Bearer {token.strip()}" if token else None)
                yield Client(guarded, caller, seconds(retry_for, "retry_for"), embedded=False)

    return Opening(session())


def connect_briefly(url: str, token: str | None) -> Opening:
    """For a command, which makes a call or two while a person waits."""
    return connect(url, token, retry_for=_BRIEFLY)
