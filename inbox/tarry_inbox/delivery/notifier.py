"""Delivers each letter of the outbox until it arrives. No receiver waits for another."""

import asyncio
import logging
import random
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from tarry_actors.timers.clock import Clock
from tarry_domain.errors import RUN_GONE, TarryError
from tarry_domain.events import Record, RunStarted
from tarry_domain.values import digest
from tarry_inbox.channels.channel import Channel, Gone, NotNow, Onward, Undeliverable
from tarry_inbox.delivery.filing import Filing
from tarry_projections.queries.reader import Reader
from tarry_store.outbox import Lane, Letter, Outbox
from tarry_store.sent import add_letters

logger = logging.getLogger("tarry")

MAX_ATTEMPTS = 85
"""With waits that double from a second up to an hour, that is about three days."""
AT_ONCE = 512
_A_TENANT, _A_RECEIVER = 64, 16
"""How many of those one tenant may have on a channel, and one of its receivers."""
_LONGEST_WAIT, _LONGEST_ASKED = 3600, 86400
_JITTER = 0.2
_GONE_SECONDS = 3600
_SEND_SECONDS = 30
_POLL_SECONDS = 5


class Notifier:
    def __init__(self, reader: Reader, clock: Clock, channels: Sequence[Channel]) -> None:
        self._log, self._clock, self._reader = reader.log, clock, reader
        self._outbox = Outbox(self._log.database)
        self._filing = Filing(self._log, self._outbox, channels)
        self._channels = {channel.name: channel for channel in channels}
        self._work = asyncio.Event()
        self._sending: dict[asyncio.Task[None], Letter] = {}
        self._resting: dict[Lane, float] = {}
        self._gone: dict[Lane, float] = {}

    async def prepare(self) -> None:
        await self._reader.blocking(lambda: self._outbox.prepare(self._log.head()))

    async def run(self) -> None:
        try:
            while True:
                self._work.clear()
                due = None
                try:
                    due = await self._step()
                except TarryError as error:
                    logger.debug("notifications wait for the store: %s", error)
                timer = None if due is None else self._clock.call_at(due, self._work.set)
                with suppress(TimeoutError):  # the poll finds what another node left behind
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._work.wait()
                if timer:
                    timer.cancel()
        finally:
            for task in self._sending:
                task.cancel()

    def on_commit(self, start: RunStarted, records: list[Record]) -> None:
        if any(record.event.topic in self._filing.topics for record in records):
            self._work.set()

    async def file(self, letters: Sequence[Letter]) -> None:
        """Once this returns, they outlive a crash."""
        await self._reader.blocking(add_letters, self._log.database, letters)
        self._work.set()

    def filed_up_to(self) -> int:
        """A position in the log. This blocks."""
        while self._filing.next_stretch():
            pass
        return self._outbox.position()

    async def _step(self) -> float | None:
        """When there will next be something to deliver."""
        if await self._reader.blocking(self._filing.next_stretch):
            self._work.set()
        lanes, now = await self._reader.blocking(self._outbox.lanes), self._clock.now()
        self._resting = {lane: until for lane, until in self._resting.items() if until > now}
        self._gone = {lane: until for lane, until in self._gone.items() if until > now}
        due = {
            lane: max(at, self._resting.get(lane, 0))
            for lane, at in lanes.items()
            if lane.channel in self._channels
        }
        if not (wanted := self._room_for([lane for lane, at in due.items() if at <= now])):
            return min((at for at in due.values() if at > now), default=None)
        until = now + 2 * _SEND_SECONDS
        for letter in await self._reader.blocking(self._outbox.claim, wanted, now, until):
            if all(letter.id != other.id for other in self._sending.values()):
                self._start(letter)
        return now

    def _room_for(self, lanes: list[Lane]) -> dict[Lane, int]:
        """Those with the fewest under way come first."""
        busy = Counter(letter.lane for letter in self._sending.values())
        tenants = Counter(lane[:2] for lane in busy.elements())
        left, wanted = AT_ONCE - len(self._sending), {}
        for lane in sorted(lanes, key=lambda lane: (tenants[lane[:2]], busy[lane])):
            if (room := min(left, _A_TENANT - tenants[lane[:2]], _A_RECEIVER - busy[lane])) > 0:
                wanted[lane], left = room, left - room
                tenants[lane[:2]] += room
        return wanted

    def _start(self, letter: Letter) -> None:
        line = letter.lane, letter.stream
        ahead = [task for task, it in self._sending.items() if (it.lane, it.stream) == line]
        task = asyncio.create_task(self._deliver(letter, ahead))
        self._sending[task] = letter
        task.add_done_callback(self._sent)

    async def _deliver(self, letter: Letter, ahead: list["asyncio.Task[None]"]) -> None:
        if ahead:  # a run's notifications go in order, unless one has to be tried again
            await asyncio.wait(ahead)
        with suppress(TarryError):  # then it is due again when its claim runs out
            if (until := self._resting.get(letter.lane, 0)) > self._clock.now():
                await self._reader.blocking(self._outbox.postpone, letter, until, untried=True)
            elif (wait := await self._try(letter)) is None:
                await self._reader.blocking(self._outbox.remove, letter)
            else:
                await self._reader.blocking(self._outbox.postpone, letter, self._clock.now() + wait)

    async def _try(self, letter: Letter) -> float | None:
        """Seconds until the next try, or None if there is none."""
        lane = letter.lane
        if lane in self._gone:
            return None
        try:
            async with asyncio.timeout(_SEND_SECONDS):
                channel = self._channels[lane.channel]
                if onward := await channel.send(letter.id, letter.stream, letter.content):
                    await self.file([_following(letter, each) for each in onward])
            return None
        except RUN_GONE:
            return None
        except (Exception, SystemExit) as error:
            failure = error
        why = f"notification {letter.id} to {lane.channel} failed: {failure!r}"
        is_own_lane = bool(lane.receiver)  # the first release's letters share one
        if isinstance(failure, Undeliverable):
            logger.error("%s; it is not tried again", why)
            return None
        if isinstance(failure, Gone):
            logger.error("%s; it gets nothing for an hour", why)
            self._gone |= {lane: self._clock.now() + _GONE_SECONDS} if is_own_lane else {}
            return None
        if letter.attempts >= MAX_ATTEMPTS:
            logger.error("%s; giving up after %d attempts", why, letter.attempts)
            return None
        wait = min(2.0 ** (letter.attempts - 1), _LONGEST_WAIT) * random.uniform(1 - _JITTER, 1)
        if isinstance(failure, NotNow):
            wait = max(wait, min(failure.seconds, _LONGEST_ASKED))
            self._resting |= {lane: self._clock.now() + wait} if is_own_lane else {}
        logger.warning("%s; trying again in %.3g s", why, wait)
        return wait

    def _sent(self, task: "asyncio.Task[None]") -> None:
        del self._sending[task]
        self._work.set()


def _following(letter: Letter, onward: Onward) -> Letter:
    """Its id is the same if `letter` is sent again."""
    id = f"msg_{digest([letter.id, *onward], 12)}"
    lane = Lane(onward.channel, letter.lane.tenant, digest(onward.receiver))
    return Letter(id, letter.position, lane, letter.stream, onward.content)
