"""A run of a compiled graph."""

from itertools import count
from typing import Any

from langgraph.errors import GraphBubbleUp
from pydantic import BaseModel

from tarry_domain.errors import InvalidRequest
from tarry_domain.run import Run
from tarry_domain.values import Json, copied
from tarry_programs.adopted.adapter import Adapter, check_options
from tarry_programs.adopted.asking import is_worth_asking
from tarry_programs.adopted.langgraph.given import update_from
from tarry_programs.adopted.langgraph.journey import Journey, records_in
from tarry_programs.adopted.langgraph.messages import (
    last_reply,
    messages_for,
    messages_in,
    transcript_of,
)
from tarry_programs.adopted.langgraph.saver import LogSaver
from tarry_programs.adopted.langgraph.survey import Survey
from tarry_programs.adopted.langgraph.trouble import NODE
from tarry_programs.adopted.session import Reply, Session, as_json
from tarry_programs.agent.opening import Opening
from tarry_programs.agent.transcript import shown_message
from tarry_programs.program import Mismatch
from tarry_programs.shapes import shape_of

_OPTIONS = ("recursion_limit", "configurable", "tags", "metadata", "callbacks", "max_concurrency")
_OURS = ("message", "messages", "conversation")


class LangGraph(Adapter):
    framework = package = "langgraph"
    signals = (GraphBubbleUp,)

    def __init__(self, graph: Any, options: dict[str, Any]) -> None:
        check_options(options, _OPTIONS)
        self._graph, self._options, self._survey = graph, options, Survey(graph)
        builder = getattr(graph, "builder", None)
        self._schema = builder and builder.input_schema
        self._keys: list[str] | None = list(builder.schemas[self._schema]) if builder else None
        self.arguments = {name: list(tool.args) for name, tool in self._survey.tools.items()}
        self.converses = "messages" in (self._keys or ())

    def check_input(self, value: Json) -> None:
        self._split(value)

    def asks_about(self, error: BaseException) -> bool:
        """Also about a recorded failure, which is met again if a crash came before the question."""
        return is_worth_asking(error, self.signals)

    def vet_result(self, entry: str, failure: Json, payload: Json) -> None:
        update_from(self._survey, failure[NODE], payload)

    async def run(self, session: Session) -> Json:
        opening, rest = self._split(session.start.input)
        journey, turns = Journey(session, self._graph, self._survey, self._options), count(1)
        await journey.trouble.take_up()
        if opening is None:
            return as_json(await journey.turn(1, copied(rest)))

        async def turn(said: Opening) -> Reply:
            number = next(turns)
            input = {**(copied(rest) if number == 1 else {}), "messages": messages_for(said)}
            state = await journey.turn(number, input)
            return Reply(as_json(state), last_reply(messages_in(state)))

        return await session.talk(opening, turn)

    def describe(self, run: Run) -> dict[str, Json]:
        saver = LogSaver(run.id, _never_kept, getattr(self._graph.checkpointer, "serde", None))
        try:
            for record in records_in(run.entries[name] for name in run.journal):
                saver.learn(record)
            graph = self._graph.copy({"checkpointer": saver})
            state = graph.get_state({"configurable": {"thread_id": run.id}}).values
        except Exception as error:
            raise Mismatch(str(error)) from error
        transcript = transcript_of(messages := messages_in(state))
        if messages:
            state = {name: value for name, value in state.items() if name != "messages"}
        return {
            "state": as_json(state),
            "messages": [shown_message(said.message) for said in transcript.history],
            "usage": transcript.shown_usage(),
            "truncated": False,
            "reply": last_reply(messages),
        }

    def _split(self, value: Json) -> tuple[Opening | None, Json]:
        """What is said to it, if that is in Tarry's form; and the rest of the graph's input."""
        if not self.converses:
            return None, self._checked(value)
        if not isinstance(value, dict):
            return self.opening(value), {}
        ours = {
            k: v
            for k, v in value.items()
            if k in _OURS and (k == "messages" or k not in (self._keys or ()))
        }
        rest = {name: member for name, member in value.items() if name not in ours}
        self._checked({**rest, "messages": []})
        if "message" in ours or "conversation" in ours or not value:
            return self.opening(ours), rest
        return None, value

    def _checked(self, value: Json) -> Json:
        """LangGraph would drop a misspelt key without a word."""
        if self._keys is None or self._keys == ["__root__"]:
            return value
        known = ", ".join(self._keys)
        if not isinstance(value, dict | None):
            raise InvalidRequest(f"input must be an object with some of: {known}", field="input")
        for name in (value or {}).keys() - {*self._keys}:
            raise InvalidRequest(
                f"input.{name} is unknown; the graph takes {known}", field=f"input.{name}"
            )
        if (
            isinstance(self._schema, type)
            and issubclass(self._schema, BaseModel)
            and not self.converses
        ):
            shape_of(self._schema).from_json(value or {}, "input")
        return value or {}


async def _never_kept(record: Json, writes: Any) -> bool:
    return False


ADAPTER = LangGraph
