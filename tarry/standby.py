"""A new node waits for the first release's nodes to leave, so each can be replaced in turn."""

import asyncio
import logging
import time
from contextlib import closing, suppress

from tarry_domain.errors import Unavailable
from tarry_store.address import open_locked
from tarry_store.database import Database

logger = logging.getLogger("tarry")
_POLL_SECONDS = 0.2
_LAPSED_SECONDS = 30.0
"""After an outage of the store every lease has lapsed, though its node is about to renew it."""


async def stand_by(store: str, stop: asyncio.Event) -> None:
    """Until this node may take the store over, or is told to stop. It changes nothing."""
    logger.warning(
        "the first release of Tarry is serving the store, so this node stands by. It starts once "
        "all of those nodes have stopped"
    )
    with closing(await asyncio.to_thread(open_locked, store)) as database:
        succession = Succession(database)
        while not (stop.is_set() or await asyncio.to_thread(succession.is_due, time.monotonic())):
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _POLL_SECONDS)


class Succession:
    """Only PostgreSQL is ever shared. A node that stops in order takes its row with it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lapsed_since: float | None = None

    def is_due(self, now: float) -> bool:
        database = self._database
        with suppress(Unavailable):
            if database.has_had_later_release() or not database.query("SELECT 1 FROM tarry_nodes"):
                return True
            if not database.servers():
                self._lapsed_since = now if self._lapsed_since is None else self._lapsed_since
                return now - self._lapsed_since >= _LAPSED_SECONDS
        self._lapsed_since = None
        return False
