"""A direct message to each person who is asked, and keeping each copy up to date."""

import logging
from collections.abc import Awaitable, Callable, Collection
from functools import partial
from typing import TypeVar

from tarry_domain import events as e
from tarry_domain.access import visible_pause
from tarry_domain.pause import PAUSED
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_inbox.asking.addressing import ESCALATION, REMINDER
from tarry_inbox.asking.audience import Audience, Question
from tarry_inbox.channels.channel import Onward, Undeliverable
from tarry_inbox.people.person import Person
from tarry_inbox.slack.api import UNSHOWABLE, SlackApi
from tarry_inbox.slack.blocks import Message, message, sections
from tarry_projections.queries.reader import Reader
from tarry_store.sent import Copies, Copy

logger = logging.getLogger("tarry")
_T = TypeVar("_T")

_CHANGES = (e.PauseVoted, e.PauseRestricted, e.PauseResumed, e.PauseClosed)
_NUDGES = {
    REMINDER: "Reminder: this still waits for your answer.",
    ESCALATION: "This has been escalated, and still waits for your answer.",
}


class SlackChannel:
    """A letter asks a `user`, says that a pause `changed`, updates a `copy`, or has a `reply`."""

    name = "slack"
    topics: Collection[str] = frozenset(event.topic for event in _CHANGES)

    def __init__(
        self,
        api: SlackApi,
        reader: Reader,
        audience: Audience,
        public_url: str,
        *,
        beside_mail: bool,
    ) -> None:
        self._api, self._audience, self._public_url = api, audience, public_url
        self._blocking, self._copies = reader.blocking, Copies(reader.log.database)
        # Whoever cannot be found has an address, and so gets mail if there is any.
        self._level_if_missing = logging.INFO if beside_mail else logging.WARNING
        self._unrecorded: dict[str, Copy] = {}

    async def prepare(self) -> None:
        await self._blocking(self._copies.prepare)

    def reaches(self, person: Person) -> bool:
        return bool(person.slack or person.address)

    def letters(self, record: e.Record, run: Run) -> list[tuple[str, Json]]:
        assert isinstance(record.event, _CHANGES)
        token = record.event.token
        return [] if visible_pause(run, token, None).is_hold else [("", {"changed": token})]

    async def send(self, id: str, stream: str, letter: Json) -> list[Onward]:
        if "changed" in letter:
            copies = await self._blocking(self._copies.of, letter["changed"])
            return [Onward(self.name, copy.member, {"copy": list(copy)}) for copy in copies]
        if "copy" in letter:
            await self._update(Copy(*letter["copy"]))
        elif "reply" in letter:
            await self.reply(letter["member"], letter["reply"])
        else:
            return await self._ask(id, letter)
        return []

    async def reply(self, member: str, text: str) -> None:
        await self._api.post(member, "About your click", sections(text))

    async def _ask(self, id: str, letter: Json) -> list[Onward]:
        """If the store failed after the message was posted, it is recorded and not posted again."""
        shown = None
        if id not in self._unrecorded:
            if not (posted := await self._post(letter)):
                return []
            self._unrecorded[id], shown = posted
        copy = self._unrecorded[id]
        await self._blocking(self._copies.add, copy)
        # A vote while it was on its way found no copy to update.
        question = await self._audience.question(copy.token)
        del self._unrecorded[id]
        if question is None or shown == message(question, self._public_url):
            return []
        return [Onward(self.name, copy.member, {"copy": list(copy)})]

    async def _post(self, letter: Json) -> tuple[Copy, Message] | None:
        token, user = letter["token"], letter["user"]
        if not (asked := await self._audience.still_asked(token, user)):
            return None
        question, person = asked
        if (member := await self._api.member_of(person)) is None:
            why = "pause %s does not reach %r in Slack: no member is found"
            logger.log(self._level_if_missing, why, token, user)
            return None
        copies = await self._blocking(self._copies.of, token)
        if first := next((copy for copy in copies if copy.member == member), None):
            if nudge := _NUDGES.get(letter["occasion"]):
                await self._api.post(
                    first.channel, nudge, sections(nudge), thread_ts=first.ts, reply_broadcast=True
                )
            return None
        try:
            channel, ts = await self._show(question, partial(self._api.post, member))
        except Undeliverable as error:
            raise Undeliverable(f"{user} is not told of pause {token}: {error}") from None
        return Copy(token, member, channel, ts), message(question, self._public_url)

    async def _update(self, copy: Copy) -> None:
        """Until it shows what is so, since another node's newer update may have overtaken ours."""
        shown = None
        try:
            while question := await self._audience.question(copy.token):
                if shown == (now := message(question, self._public_url)):
                    return
                await self._show(question, partial(self._api.update, copy.channel, copy.ts))
                if question.pause.state != PAUSED:
                    break
                shown = now
        except Undeliverable:
            await self._blocking(self._copies.remove, copy)
            raise
        await self._blocking(self._copies.remove, copy)

    async def _show(self, question: Question, put: Callable[[str, Json], Awaitable[_T]]) -> _T:
        try:
            return await put(*message(question, self._public_url))
        except Undeliverable as error:
            if error.details.get("why") not in UNSHOWABLE:
                raise
            return await put(*message(question, self._public_url, brief=True))
