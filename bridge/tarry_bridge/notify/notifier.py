"""Follows the log, files a letter for each notification, and delivers it until it arrives."""

import asyncio
import logging
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Protocol

from tarry_actors.directory import Directory
from tarry_domain.errors import CorruptRecord, TarryError
from tarry_domain.events import Record
from tarry_domain.run import Run
from tarry_domain.values import Json, digest
from tarry_projections.reader import Reader
from tarry_store.codec import decode
from tarry_store.outbox import Letter, Outbox

logger = logging.getLogger("tarry")

MAX_ATTEMPTS = 85
"""With waits that double from a second up to an hour, that is about three days."""
_LONGEST_WAIT = 3600
_SEND_SECONDS = 30
_AT_ONCE = 64
_SCAN = 500
_POLL_SECONDS = 5


class Channel(Protocol):
    name: str
    topics: Collection[str]

    def letters(self, record: Record, run: Run) -> Iterable[Json]:
        """What to send for a record; `run` is the state now. These are stored: no credentials."""

    async def send(self, id: str, stream: str, letter: Json) -> None:
        """Raises if it should be tried again. `id` is the same on every try."""


class Notifier:
    def __init__(self, directory: Directory, reader: Reader, channels: Sequence[Channel]) -> None:
        self._log, self._clock, self._reader = directory.world.log, directory.world.clock, reader
        self._outbox = Outbox(self._log.database)
        self._channels = {channel.name: channel for channel in channels}
        self._topics = sorted({topic for channel in channels for topic in channel.topics})
        self._work = asyncio.Event()
        self._sending: dict[asyncio.Task[None], tuple[str, str]] = {}
        directory.on_commit.append(self._on_commit)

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

    def _on_commit(self, run: Run, records: list[Record]) -> None:
        if any(record.event.topic in self._topics for record in records):
            self._work.set()

    async def _step(self) -> float | None:
        """When there will next be something to deliver."""
        if await self._reader.blocking(self._file):
            self._work.set()
        if not (room := _AT_ONCE - len(self._sending)):
            return None
        names, now = list(self._channels), self._clock.now()
        due = await self._reader.blocking(self._outbox.next_due, names)
        if due is None or due > now:
            return due
        until = now + 2 * _SEND_SECONDS
        for letter in await self._reader.blocking(self._outbox.claim, names, now, until, room):
            line = (letter.channel, letter.stream)
            ahead = [task for task, its in self._sending.items() if its == line]
            task = asyncio.create_task(self._deliver(letter, ahead))
            self._sending[task] = line
            task.add_done_callback(self._sent)
        return now

    def _file(self) -> bool:
        """Turn the next stretch of the log into letters. Whether there may be more."""
        position, head = self._outbox.position(), self._log.head()
        rows = self._log.follow(position, _SCAN, self._topics) if head > position else []
        runs: dict[str, Run | None] = {}
        letters = []
        for place, row in rows:
            try:
                if row.stream not in runs:
                    runs[row.stream] = None
                    runs[row.stream] = self._log.load(row.stream)[0]
                if (run := runs[row.stream]) and row.version > run.copied_up_to:
                    letters += self._letters(place, decode(row), run)
            except CorruptRecord as error:
                logger.error("no notification is sent for run %s: %s", row.stream, error)
        reached = rows[-1][0] if rows else position
        reached = reached if len(rows) == _SCAN else max(reached, head)
        if reached > position:
            self._outbox.add(letters, position, reached)
        return len(rows) == _SCAN

    def _letters(self, position: int, record: Record, run: Run) -> list[Letter]:
        return [
            Letter(
                f"msg_{digest([record.hash, name, position, n], 12)}",
                position,
                name,
                run.stream,
                content,
            )
            for name, channel in self._channels.items()
            if record.event.topic in channel.topics
            for n, content in enumerate(channel.letters(record, run))
        ]

    async def _deliver(self, letter: Letter, ahead: list["asyncio.Task[None]"]) -> None:
        if ahead:  # a run's notifications go in order, unless one has to be tried again
            await asyncio.wait(ahead)
        try:
            async with asyncio.timeout(_SEND_SECONDS):
                await self._channels[letter.channel].send(letter.id, letter.stream, letter.content)
        except (Exception, SystemExit) as error:
            why = f"notification {letter.id} to {letter.channel} failed: {error!r}"
            if letter.attempts < MAX_ATTEMPTS:
                wait = min(2.0 ** (letter.attempts - 1), _LONGEST_WAIT)
                logger.warning("%s; trying again in %g s", why, wait)
                with suppress(TarryError):  # then it is due when its claim runs out
                    await self._reader.blocking(
                        self._outbox.postpone, letter, self._clock.now() + wait
                    )
                return
            logger.error("%s; giving up after %d attempts", why, letter.attempts)
        with suppress(TarryError):
            await self._reader.blocking(self._outbox.remove, letter)

    def _sent(self, task: "asyncio.Task[None]") -> None:
        del self._sending[task]
        self._work.set()
