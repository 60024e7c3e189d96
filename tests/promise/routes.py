"""Every way to answer a pause.

A route is given an answer and the pause as the node showed it. It says how it would name the pause,
or None if it cannot carry this answer, and it sends the request.
"""

from dataclasses import dataclass, replace
from urllib.parse import quote

from tarry.errors import NotResumable, TarryError
from tarry.table import OPERATIONS
from tests.promise import findings
from tests.promise.oracle import Address
from tests.promise.people import ADMIN, REQUESTER, Person
from tests.promise.sayings import Saying
from tests.promise.stage import refusal_of

_OPERATIONS = {operation.method: operation for operation in OPERATIONS}
WIRES = ("embedded", "rest", "json-rpc", "cookie")
WAIT = 0.02
"""Short, since a run that sleeps on the stories' clock uses it up."""


@dataclass(frozen=True)
class Letter:
    """One answer on its way."""

    person: Person
    saying: Saying
    address: Address
    pause: dict | None
    """As the node showed it. An early answer has none."""
    id: str
    """The idempotency key, or the message's id."""
    wire: str

    @property
    def params(self):
        return {
            "decision": self.saying.decision,
            "payload": self.saying.payload,
        } | self.saying.flags


class Route:
    doors = ()
    """The operations and HTTP routes that it drives."""
    knows_repeats = False
    """Whether the same request sent again is recognised with no idempotency key."""
    can_be_repeated = True

    def __init__(self, story):
        self.story = story

    async def operate(self, letter, method, person=None, **params):
        stage, person = self.story.stage, person or letter.person
        params = {name: value for name, value in params.items() if value is not None}
        route = _OPERATIONS[method].route
        if letter.wire == "embedded":
            return await stage.call(person, method, letter.id, **params)
        if letter.wire == "cookie":
            return await self.rpc(person, "/", method, params, letter.id, by_cookie=True)
        if letter.wire == "json-rpc" or route is None:
            return await self.rpc(person, "/", method, params, letter.id)
        verb, path = route.split()
        named = {name: quote(params.pop(name)) for name in [*params] if f"{{{name}}}" in path}
        return result_of(await stage.request(person, verb, path.format(**named), params, letter.id))

    async def rpc(self, person, path, method, params, key=None, by_cookie=False):
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        reply = await self.story.stage.request(person, "POST", path, body, key, by_cookie)
        return result_of(reply)["result"]


class Token(Route):
    name, doors = "token", ("pause.resume", "POST /")

    def address(self, number, question, person, saying):
        return saying.decision and Address(number=number)

    async def send(self, letter):
        await self.operate(letter, "pause.resume", token=letter.pause["token"], **letter.params)


class Many(Route):
    """Beside a token that names nothing."""

    name, doors = "many", ("pause.resume_many",)

    def address(self, number, question, person, saying):
        return self.story.new_names and saying.decision and Address(number=number)

    async def send(self, letter):
        tokens = ["0" * 36, letter.pause["token"]]
        reply = await self.operate(letter, "pause.resume_many", tokens=tokens, **letter.params)
        if error := reply["results"][1]["error"]:
            raise TarryError.from_json(error)


class Retry(Route):
    """It approves whichever of a program's steps have failed by then, and names none of them.

    Its sender watches one pause, which may be one that it must leave alone. Sent again, it
    would approve other steps' later failures too. So after a crash its sender looks first.
    """

    name, doors, can_be_repeated = "retry", ("pause.retry_failed",), False

    def __init__(self, story):
        super().__init__(story)
        self._meant = {}

    @staticmethod
    def saying_of(person):
        return Saying("approve", override=person.admin)

    def address(self, number, question, person, saying):
        fits = self.story.oracle.failures and question.open and saying == self.saying_of(person)
        return fits and Address(number=number, retries=self.story.pauses[number]["program"])

    async def send(self, letter):
        stage, token = self.story.stage, letter.pause["token"]
        run = await stage.call(REQUESTER, "runs.get", id=self.story.run_id)
        failed = {it["token"] for it in run["pauses"] if it["kind"] == "step" and it["scope"]}
        is_resent, results = letter.id in self._meant, []
        if failed <= self._meant.setdefault(letter.id, failed):
            reply = await self.operate(letter, "pause.retry_failed", program=letter.address.retries)
            results = [result for result in reply["results"] if result["token"] == token]
        if not results:
            decided = await stage.call(REQUESTER, "pause.list", states=["resumed"], page_size=100)
            if not (is_resent and token in [it["token"] for it in decided["snapshots"]]):
                raise NotResumable("it was left out")
        elif error := results[0]["error"]:
            raise TarryError.from_json(error)


class Key(Route):
    name, doors = "key", ("runs.answer",)

    def address(self, number, question, person, saying):
        return saying.decision and question.key and Address(key=question.key)

    async def send(self, letter):
        where = {"id": self.story.run_id, "key": letter.address.key}
        await self.operate(letter, "runs.answer", **where, **letter.params)


class OnlyPause(Key):
    name = "only pause"

    def address(self, number, question, person, saying):
        return saying.decision and Address()


class Waiting(Route):
    """It waits for the run. Its first reply is lost, so it is sent again with another `wait`."""

    name, doors = "waiting", ("runs.answer",)

    def address(self, number, question, person, saying):
        key = question.key if self.story.rng.random() < 0.5 else None
        return self.story.new_names and saying.decision and Address(key=key)

    async def send(self, letter):
        params = {"id": self.story.run_id, "key": letter.address.key, **letter.params}
        if not letter.address.key:
            keyless = replace(letter, id=None, wire="rest")
            if not await refusal_of(self.operate(keyless, "runs.answer", **params, wait=WAIT)):
                self.story.findings.append(("took a waiting answer that had no key", letter.saying))
        for wait in (WAIT, 2 * WAIT):
            reply = await self.operate(letter, "runs.answer", **params, wait=wait)
            self.story.findings += findings.in_the_wait(reply)


class Link(Route):
    """Made by its holder, or for them by an admin. It is posted by someone else altogether."""

    name, doors = "link", ("links.resume",)

    def __init__(self, story):
        super().__init__(story)
        self._links = {}

    def address(self, number, question, person, saying):
        return saying.decision and not saying.override and Address(number=number)

    async def send(self, letter):
        link = await self._link(letter)
        await self.operate(letter, "links.resume", Person("eve"), link=link, **letter.params)

    async def _link(self, letter):
        person, token = letter.person, letter.pause["token"]
        if (person, token) not in self._links:
            by_admin = letter.wire == "rest" and (person.tenant, person.session) == ("acme", "web")
            holder = {"user": person.user, "roles": list(person.roles)} if by_admin else {}
            maker = ADMIN if by_admin else person
            made = await self.story.stage.call(maker, "pause.link", token=token, **holder)
            self._links[person, token] = made["link"]
        return self._links[person, token]


class StepLink(Link):
    """Made by a step before its pause opens. It acts as the requester."""

    name = "step's link"

    def address(self, number, question, person, saying):
        fits = saying.decision and not saying.override and person == REQUESTER
        made = question.name in self.story.oracle.invitations
        return fits and made and Address(invitation=question.name)

    async def _link(self, letter):
        return self.story.ledger.invitations[letter.address.invitation]


class Tasks(Route):
    name, doors, knows_repeats = "tasks", ("message/send",), True

    def address(self, number, question, person, saying):
        if saying.override or (saying.decision and not (question.is_approval or question.cut_off)):
            return None  # to a mere question, data is the answer and no verdict on it
        return Address(number=number) if self.story.rng.random() < 0.7 else Address()

    async def send(self, letter):
        await self.operate(letter, "message/send", message=self.message(letter), create=False)

    def message(self, letter):
        saying = letter.saying
        stated = {name: value for name, value in letter.params.items() if name != "amend"}
        part = {"kind": "data", "data": stated} if saying.decision else None
        metadata = {"amend": True} if saying.amend else {}
        if letter.address.number is not None:
            metadata["pause"] = letter.pause["token"]
        return {
            "role": "user",
            "messageId": letter.id,
            "taskId": self.story.run_id,
            "parts": [part or {"kind": "text", "text": saying.payload}],
            "metadata": metadata,
        }


class A2A(Tasks):
    name, doors = "a2a", ("POST /a2a", "POST /a2a/")

    async def send(self, letter):
        message = self.message(letter)
        if letter.wire == "rest":
            params = {
                "message": {**message, "kind": "message"},
                "configuration": {"blocking": False},
            }
            return await self.rpc(letter.person, "/a2a/", "message/send", params)
        del message["parts"][0]["kind"]
        message["role"] = "ROLE_USER"
        params = {"message": message, "configuration": {"returnImmediately": True}}
        return await self.rpc(letter.person, "/a2a", "SendMessage", params)


class WorkflowResume(Route):
    name, doors = "workflow", ("workflows.resume",)

    def address(self, number, question, person, saying):
        fits = question.program == "workflow" and saying.decision and not saying.is_error
        return fits and Address(name=question.name)

    async def send(self, letter):
        saying = letter.saying
        decision = None if saying.decision == "resume" else saying.decision  # it is the default
        params = {"decision": decision, "input": saying.payload, **saying.flags}
        await self.operate(letter, "workflows.resume", **self.point(letter.pause), **params)

    @staticmethod
    def point(pause):
        where = {"workflowId": pause["program"], "executionId": pause["run_id"]}
        return {**where, "contextId": pause["scope"]["contextId"]}


class WorkflowCancel(WorkflowResume):
    name, doors = "workflow cancel", ("workflows.cancel",)

    def address(self, number, question, person, saying):
        fits = question.program == "workflow" and saying == Saying("reject")
        return fits and Address(name=question.name)

    async def send(self, letter):
        await self.operate(letter, "workflows.cancel", **self.point(letter.pause))


def result_of(response):
    """Each dialect has its own place for Tarry's error code."""
    body = response.json()
    if not (error := body.get("error") if response.is_error or "jsonrpc" in body else None):
        return body
    details = error.get("data") or error
    if isinstance(details, list):
        details = details[0]["metadata"]
    raise TarryError.from_json({"code": details["code"], "message": error["message"]})
