"""Test your own programs: in memory, with a clock that moves only when you say.

async with tarry.testing.open(app) as client:
    run = await client.wait((await client.start("refund", {"order": 7})).id)
    await client.advance(timedelta(days=3))
    assert (await client.get(run.id)).status == "rejected"
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import UTC, datetime
from typing import Any, Unpack

from tarry import transports
from tarry.app import App
from tarry.client import Client
from tarry.node import Node
from tarry.setting_keywords import SettingKeywords
from tarry.settings import Settings
from tarry_actors.timers.clock import ManualClock
from tarry_bridge.wire.caller import Caller
from tarry_domain.identity import LOCAL_ADMIN
from tarry_domain.values import Duration, Json, seconds
from tarry_store.address import open_database
from tarry_store.database import Database

__all__ = ["TestClient", "open"]


class TestClient(Client):
    """A `Client` that also owns the time and the process."""

    __test__ = False

    def __init__(
        self, app: App, database: Database, clock: ManualClock, settings: Settings, patience: float
    ) -> None:
        super().__init__(self._send, Caller(identity=LOCAL_ADMIN), retry_for=0, embedded=True)
        self._app, self._database, self._clock = app, database, clock
        self._settings, self._patience = settings, patience
        self._process = AsyncExitStack()

    @property
    def now(self) -> datetime:
        return datetime.fromtimestamp(self._clock.now(), UTC)

    async def advance(self, duration: Duration) -> None:
        """Move the clock on. It stops at each deadline on the way, and runs do what is due then."""
        goal = self._clock.now() + seconds(duration, "duration")
        while True:
            await self.settle()
            if self._clock.now() >= goal:
                return
            self._clock.advance_to(min(goal, self._clock.next_timer()))

    async def settle(self) -> None:
        """Wait until no run can go further. A step in flight gets `patience` seconds to finish."""
        directory, give_up = self._node.directory, time.monotonic() + self._patience
        head = None
        while head != (head := self._node.log.head()):
            await self._node.sweeper.sweep()
            if self._node.archiver:
                await self._node.archiver.round()
            while any(
                entity.unconfirmed
                or entity.deliveries
                or ((entity.steps or entity.summary.busy) and time.monotonic() < give_up)
                for entity in directory.entities()
            ):
                await asyncio.sleep(0.001)

    async def restart(self, app: App | None = None) -> None:
        """Crash, cutting off steps in flight, and go on. With `app`, it is a deploy."""
        await self._process.aclose()
        self._app = app or self._app
        running = Node.running(self._app, self._settings, self._clock, database=self._database)
        self._node = await self._process.enter_async_context(running)

    async def _send(self, method: str, params: dict[str, Any], caller: Caller) -> Json:
        return await transports.embedded(self._node.gateway)(method, params, caller)


@asynccontextmanager
async def open(
    app: App,
    *,
    now: datetime | None = None,
    patience: Duration = 2,
    **settings: Unpack[SettingKeywords],
) -> AsyncIterator[TestClient]:
    """Other keywords are settings. `TARRY_*` variables are ignored."""
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    loaded = Settings.load_exactly({**defaults, "drain": 0, "sweep_interval": 1e9, **settings})
    with closing(open_database("memory:", key=loaded.keys)) as database:
        clock = ManualClock(now.timestamp() if now else None)
        client = TestClient(app, database, clock, loaded, seconds(patience, "patience"))
        await client.restart()
        try:
            yield client
        finally:
            await client._process.aclose()
