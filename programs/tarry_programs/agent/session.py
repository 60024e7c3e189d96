"""One run of an agent: its turns, and its user's commands beside them."""

import asyncio
from collections import Counter
from collections.abc import Coroutine
from dataclasses import replace
from typing import Any

from tarry_domain import commands as c
from tarry_domain.decide.pauses import hold_terms
from tarry_domain.errors import InvalidAnswer
from tarry_domain.run import DONE, Entry, Run
from tarry_domain.values import Json, copied
from tarry_programs.agent.answers import heard, vet_words, wait_for_words
from tarry_programs.agent.calls import Call
from tarry_programs.agent.fitting import room_for
from tarry_programs.agent.host import CallHost
from tarry_programs.agent.memory import Memory, is_long_enough
from tarry_programs.agent.names import STEP
from tarry_programs.agent.opening import opening_of
from tarry_programs.agent.output import TOOL
from tarry_programs.agent.persona import Persona
from tarry_programs.agent.thresholds import Allowance
from tarry_programs.agent.transcript import (
    Message,
    Request,
    Said,
    as_text,
    result_message,
    shown_message,
)
from tarry_programs.failures import rebuild_step_error
from tarry_programs.program import Step
from tarry_programs.shapes import ANYTHING

COMMAND = "command"
"""The name of the signal that carries one."""
_CUT_OFF = "the reply was cut off at its token limit, so its calls were not made"


class Session(CallHost):
    def __init__(self, agent: Persona, run: Run) -> None:
        self._opening = opening = opening_of(run.start.input)
        pinned = run.start.definition
        super().__init__(run, self._live, agent, {**pinned["state"], **opening.state})
        self._converses = (
            pinned["conversation"] if opening.conversation is None else opening.conversation
        )
        self._replies: Counter[str] = Counter()
        self._waits_so_far = self._commands_so_far = 0
        self._opens_turn: str | None = None
        """The entry of the call to the model that follows the user's last words."""
        self._calls: list[Call] = []
        self._working: dict[asyncio.Task[Any], None] = {}
        self._response = ""
        self._output: Json = ""
        """The last reply's text, or its value if the agent has an output type."""
        self._memory = Memory(run)
        if carried := self._memory.carried:
            self._memory.restore(self.transcript)
            self.agent, self.state = agent.peer(*carried["agent"]), carried["state"]
            self._replies.update(carried["replies"])
            self._waits_so_far, self._commands_so_far = carried["waits"], carried["commands"]
        else:
            for index, (role, text) in enumerate(opening.messages):
                self.transcript.add(role, text, opening.files.get(index, ()))
        self._allowance = Allowance(self.transcript, carried and carried["allowance"])

    def continuation(self) -> c.Continue | None:
        """Between the user's words and the model's turn, when nothing else is under way."""
        is_between = self._opens_turn in self._waits and not self.has(str(self._opens_turn))
        is_quiet = len(self._working) == 1 and not self.winding_up
        if not (is_between and is_quiet and is_long_enough(self.run, self.state)):
            return None
        own = {
            "agent": [self.agent.name, self.agent.version],
            "state": self.state,
            "replies": dict(self._replies),
            "waits": self._waits_so_far,
            "commands": self._commands_so_far,
            "allowance": self._allowance.since,
        }
        return c.Continue(memory=copied(own | self._memory.to_carry(self.transcript)))

    def shown(self) -> Json:
        messages = [said.message for said in self._memory.before(self.transcript.history)]
        return {
            "agent": self.agent.name,
            "state": self.state,
            "usage": self.transcript.shown_usage(),
            "messages": [shown_message(message) for message in messages + self._results()],
            "commands": [command.described() for command in self.agent.commands.values()],
            "truncated": self._reason == "max_tokens",
        }

    async def _live(self) -> Json:
        self._begin(self._talk())
        self._listener = asyncio.create_task(self._listen())
        outcome = await self._ended
        await self.wind_up()
        if isinstance(outcome, Exception):
            raise outcome
        ending = {"result": outcome} if self._reason == "cede" else self._final_reply()
        self._yield("end", self._reason, done=True, **ending)
        return outcome

    def _final_reply(self) -> dict[str, Json]:
        typed = {} if self._output == self._response else {"result": self._output}
        return {"response": self._response, **typed}

    def _begin(self, work: Coroutine[Any, Any, None]) -> None:
        """The run ends once the talk and every command are over, or when one of them raises."""

        def over(task: "asyncio.Task[None]") -> None:
            del self._working[task]
            if task.cancelled():
                return
            if error := task.exception():
                self.end(error)
            elif not self._working:
                self.end(self._output, self._reason)

        self._working[task := asyncio.create_task(work)] = None
        task.add_done_callback(over)

    async def _listen(self) -> None:
        while True:
            signal = await self.receive()
            if signal.name == COMMAND:
                self._commands_so_far += 1
                self._begin(self._command(f"c{self._commands_so_far}", signal.data))

    async def _command(self, entry: str, asked: Json) -> None:
        shown = {"id": entry, "type": "command", "name": asked["name"], "input": asked["input"]}
        result = await Call(self, entry, shown, self.agent.commands).make()
        outcome = {"result": result.value, "is_error": result.is_error}
        self._yield(entry, "command", calls=[shown], **outcome)

    async def _talk(self) -> None:
        if not (self.transcript.history or await self._hear()):
            return
        while True:
            await self._iterate(new_turn=True)
            while self._reason == "tool_use":
                await self._iterate(new_turn=False)
            if not (self._converses and await self._hear()):
                return

    async def _hear(self) -> bool:
        """Wait for the user's next message. False if they end the conversation, or it expires."""
        self._waits_so_far += 1
        entry = f"u{self._waits_so_far}"
        terms = wait_for_words(self._response, self.agent.idle_timeout)
        waiting = self.pause(entry, terms, vet_words)
        if self._replies:
            self._yield(entry, self._reason, **self._final_reply())
        answer = (await waiting).answer
        if answer is None or answer.is_error or answer.decision in ("reject", "timeout"):
            return False
        said = heard(answer.payload)
        self.transcript.add("user", said.text, said.files)
        return True

    async def _iterate(self, new_turn: bool) -> None:
        """One call to the model, and the tool calls that it asks for."""
        entry = f"m{self.transcript.usage['calls'] + 1}"
        await self._mind_thresholds(entry)
        agent, self._opens_turn = self.agent, entry if new_turn else None
        reply = await self._reply(self._model_step(entry, agent, new_turn), agent)
        self._replies[agent.name] += 1
        message = self.transcript.add_reply(reply)
        if self.winding_up:
            await self.loop.create_future()
        if "output" in reply or not ("calls" in message or "invalid" in reply):
            self._conclude(reply, message)
            return

        self._reason = "tool_use"
        if "calls" not in message:
            self.transcript.add("user", reply["invalid"])
            return
        self._calls = calls = [
            Call(self, f"{entry}.{n}", {"type": "tool", **call}, agent.tools, _barred(reply, call))
            for n, call in enumerate(message["calls"])
        ]
        await asyncio.gather(*(call.make() for call in calls))
        self.transcript.history += map(Said, self._results())
        self._calls = []
        during_hold = all(call.in_iteration for call in calls)
        told = [{"id": call["id"], "name": call["name"]} for call in message["calls"]]
        self._yield(entry, "tool_use", during_hold, response=message["text"], calls=told)
        if self.winding_up:
            await self.loop.create_future()

    def _conclude(self, reply: Json, message: Message) -> None:
        self._output = reply.get("output", message["text"])
        self._response = as_text(self._output)
        self._reason = "max_tokens" if reply.get("finish") == "length" else "end_turn"
        for call in message.get("calls", ()):  # the one that gave the output is owed a result too
            self.transcript.history.append(Said(result_message(call, "The output is accepted.")))

    async def _mind_thresholds(self, entry: str) -> None:
        thresholds = {**self.agent.pause_at, **self._opening.pause_at}
        note = None if self.has(entry) else self._allowance.exceeded(thresholds)
        if note or self.has(f"{entry}.hold"):
            await self.pause(f"{entry}.hold", hold_terms(note))
            self._allowance.renew()

    def _model_step(self, entry: str, agent: Persona, new_turn: bool) -> Step:
        last, history = self.transcript.prompt, self.transcript.history
        number, length = self._replies[agent.name], len(history)

        async def ask_model() -> Json:
            prompt = _prompt_for(agent.prompt(self._opening.instructions), last, new_turn)
            request = Request(prompt, history[:length], number)
            if not self._memory.is_whole:
                room = None if agent.trim else await room_for(agent.model, request)
                whole = await asyncio.to_thread(self._memory.before, request.history, room)
                request = replace(request, history=whole)
            reply = await agent.ask_model(request)
            return reply if prompt is last else {**reply, "prompt": prompt}

        return Step(entry, "model", ask_model, True, retry=agent.retry, asks=agent.asks)

    async def _reply(self, step: Step, agent: Persona) -> Json:
        """A person may give it in the model's place, as text."""

        def vet(answer: c.Answer) -> None:
            if (
                answer.decision == "resume"
                and not answer.is_error
                and not isinstance(answer.payload, str)
            ):
                raise InvalidAnswer("a model's reply is given as text", field="payload")

        settled: Entry = await self.ask(step, lambda entry: entry, vet)
        if settled.state != DONE:
            raise rebuild_step_error(step.name, settled.value)
        if settled.typed is not None:
            return ANYTHING.result_from_json(settled.value, settled.typed, settled.packed)
        reply = {"parts": [{"type": "text", "text": as_text(settled.value)}], "usage": {}}
        return (
            reply | agent.output.verdict(reply, self.transcript.history) if agent.output else reply
        )

    def _results(self) -> list[Message]:
        """Of the calls that have one so far, in the order that the model made them."""
        return [
            result_message(call.shown, call.result.text, call.result.is_error, call.result.files)
            for call in self._calls
            if call.result
        ]

    def _yield(self, entry: str, reason: str, during_hold: bool = False, **more: Json) -> None:
        data = {"yield_reason": reason, "agent": self.agent.name, **more}
        self.note(f"{entry}.step", STEP, data, during_hold)


def earlier_commands(run: Run) -> int:
    """How many the run's earlier parts had, all of which are over."""
    return int(run.part.memory["commands"]) if run.part else 0


def is_model_entry(entry: str) -> bool:
    return entry.startswith("m") and entry[1:].isdigit()


def _barred(reply: Json, call: Json) -> str | None:
    if reply.get("finish") == "length":
        return _CUT_OFF
    return reply.get("invalid") if call["name"] == TOOL else None


def _prompt_for(today: Json, last: Json, new_turn: bool) -> Json:
    """A turn ends under the instructions and tools that it began with: its thinking is signed."""
    if last is None:
        return today
    same_speaker = all(today.get(part) == last.get(part) for part in ("agent", "model", "output"))
    return last if today == last or (same_speaker and not new_turn) else today
