"""Whom a pause asks. Who may decide is for `tarry_domain.access` to say."""

from dataclasses import dataclass

from tarry_actors.timers.clock import Clock
from tarry_bridge.identity.links import acting_as
from tarry_domain import access
from tarry_domain.identity import Identity
from tarry_domain.names import stream_of_token
from tarry_domain.pause import PAUSED, Pause
from tarry_domain.run import Run
from tarry_inbox.people.listing import Members
from tarry_inbox.people.person import Person
from tarry_inbox.people.roster import Roster
from tarry_projections.queries.reader import Reader


@dataclass(frozen=True)
class Question:
    """A pause and its run, as they stood a moment ago."""

    run: Run
    pause: Pause

    def identity_of(self, person: Person) -> Identity:
        """With as few of their roles as let them decide."""
        choices = [(), *((role,) for role in person.roles)]
        each = [acting_as(self.pause.identity, person.user, roles) for roles in choices]
        return next((by for by in each if not access.refusal(self.pause, by)), each[0])

    def asks(self, person: Person) -> bool:
        by = self.identity_of(person)
        is_done = access.done_with(self.pause) & access.titles(by)
        return not (is_done or access.refusal(self.pause, by))


class Audience:
    def __init__(self, reader: Reader, roster: Roster, clock: Clock) -> None:
        self._reader, self._roster, self._clock = reader, roster, clock

    async def question(self, token: str) -> Question | None:
        run, _ = await self._reader.blocking(self._reader.log.load, stream_of_token(token))
        pause = await self._reader.blocking(run.pause, token) if run else None
        return Question(run, pause) if run and pause and not pause.is_hold else None

    def is_open(self, question: Question) -> bool:
        deadline = question.pause.asked.expires_at
        return question.pause.state == PAUSED and (deadline is None or self._clock.now() < deadline)

    async def people(self, question: Question) -> Members:
        """All who are known in its tenant, whether or not they may decide.

        Left out is whoever has the address of a voter or an excluded requester under another name.
        """
        pause = question.pause
        named = [name[5:] for name in pause.approvers if name.startswith("user:")]
        people = await self._roster.of(pause.identity["tenant"], [*named, pause.identity["user"]])
        done = {title.removeprefix("user:") for _, title in access.done_with(pause)}
        theirs = {user.lower() for user in done}
        return {user: it for user, it in people.items() if user in done or it.mailbox not in theirs}

    async def still_asked(self, token: str, user: str) -> tuple[Question, Person] | None:
        """A letter may have waited for days, so this is asked again just before it is sent."""
        if not ((question := await self.question(token)) and self.is_open(question)):
            return None
        person = (await self.people(question)).get(user)
        return (question, person) if person and question.asks(person) else None
