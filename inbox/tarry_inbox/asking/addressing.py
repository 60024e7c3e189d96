"""Turns a pause's event into a letter for each person, on each channel that reaches them."""

import logging
from collections.abc import Callable, Collection, Mapping

from tarry_domain import events as e
from tarry_domain.access import visible_pause
from tarry_domain.pause import PAUSED
from tarry_domain.run import Run
from tarry_domain.values import Json
from tarry_inbox.asking.audience import Audience
from tarry_inbox.channels.channel import Onward
from tarry_inbox.people.person import Person

logger = logging.getLogger("tarry")

REQUEST, REMINDER, ESCALATION, RESTRICTION = "request", "reminder", "escalation", "restriction"
_OCCASIONS = {
    e.PauseRequested.topic: REQUEST,
    e.PauseReminded.topic: REMINDER,
    e.PauseEscalated.topic: ESCALATION,
    e.PauseRestricted.topic: RESTRICTION,
}


class Addressing:
    """People are looked up as its letter is sent, so a slow look-up holds up no other letter."""

    name = "people"
    topics: Collection[str] = frozenset(_OCCASIONS)

    def __init__(self, audience: Audience, reaches: Mapping[str, Callable[[Person], bool]]) -> None:
        self._audience, self._reaches = audience, reaches

    def letters(self, record: e.Record, run: Run) -> list[tuple[str, Json]]:
        assert isinstance(record.event, e.PauseRequested | e.PauseChange)
        pause = visible_pause(run, record.event.token, None)
        if pause.is_hold or pause.state != PAUSED:
            return []
        occasion = _OCCASIONS[record.event.topic]
        return [("", {"token": pause.token, "occasion": occasion, "at": record.at})]

    async def send(self, id: str, stream: str, letter: Json) -> list[Onward]:
        question = await self._audience.question(letter["token"])
        if not (question and self._audience.is_open(question)):
            return []
        people = await self._audience.people(question)
        onward = [
            Onward(channel, person.user, {**letter, "user": person.user})
            for person in filter(question.asks, people.values())
            for channel, reaches in self._reaches.items()
            if reaches(person)
        ]
        if not onward:
            run, pause = question.run, question.pause
            logger.warning(
                "the %s for pause %s of run %r reaches nobody: tenant %r has no one for %s who "
                "has yet to answer and can be reached by %s",
                letter["occasion"],
                pause.token,
                run.id,
                run.tenant,
                pause.approvers or [f"user:{pause.identity['user']}"],
                " or ".join(self._reaches),
            )
        return onward
