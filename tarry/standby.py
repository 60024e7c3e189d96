"""A new node waits for the first release's nodes to leave, so each can be replaced in turn."""

import asyncio
import logging
import time
from contextlib import closing, suppress

from tarry.node import nats_of
from tarry.settings import Settings
from tarry_domain.errors import Unavailable
from tarry_store.address import open_locked
from tarry_store.database import Database

logger = logging.getLogger("tarry")
_POLL_SECONDS = 0.2
_LAPSED_SECONDS = 30
"""After an outage of the store every lease has lapsed, though its node is about to renew it."""


async def stand_by(settings: Settings, stop: asyncio.Event) -> None:
    """Until this node may take the store over, or is told to stop. It changes nothing."""
    if nats := nats_of(settings, settings.authenticator()):  # fail while the old nodes still serve
        await nats.open()
        await nats.close()
    with closing(await asyncio.to_thread(open_locked, settings.store)) as database:
        succession = Succession(database)
        while not (stop.is_set() or await asyncio.to_thread(succession.is_due, time.monotonic())):
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _POLL_SECONDS)


class Succession:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._why, self._since = "", 0.0

    def is_due(self, now: float) -> bool:
        try:
            nodes = self._database.first_release_nodes()
        except Unavailable:
            self._wait("the store is away", now)
            return False
        if alive := sum(nodes.values()):
            self._wait(f"the first release still serves the store, on {alive} of its nodes", now)
            return False
        if nodes:
            self._wait(f"the first release is silent; starting in {_LAPSED_SECONDS} seconds", now)
        return not nodes or now - self._since >= _LAPSED_SECONDS

    def _wait(self, why: str, now: float) -> None:
        if why != self._why:
            self._why, self._since = why, now
            logger.warning("this node stands by: %s", why)
