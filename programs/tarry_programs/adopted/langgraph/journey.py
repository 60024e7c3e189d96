"""One graph's progress in a run. It goes on from its latest checkpoint, and replays nothing."""

import asyncio
from collections.abc import Iterable, Iterator
from typing import Any

from langchain_core.messages import BaseMessage
from langgraph.checkpoint.base import CheckpointTuple
from langgraph.types import Command, Interrupt

from tarry_domain.run import DONE, Entry
from tarry_domain.values import Json
from tarry_programs.adopted.langgraph.callbacks import Gate, StreamingWatcher, Watcher
from tarry_programs.adopted.langgraph.interrupts import Question, question_for, refusal_of
from tarry_programs.adopted.langgraph.messages import messages_in
from tarry_programs.adopted.langgraph.nodes import INTERRUPT, Nodes
from tarry_programs.adopted.langgraph.survey import Survey
from tarry_programs.adopted.langgraph.trouble import Trouble
from tarry_programs.adopted.live.history import is_given
from tarry_programs.adopted.session import Session
from tarry_programs.failures import NotDurable
from tarry_programs.program import Mismatch

_TURN = "tarry_turn"


def records_in(entries: Iterable[Entry]) -> Iterator[Json]:
    done = (entry for entry in entries if entry.kind == "step" and entry.state == DONE)
    return (entry.value for entry in done if not is_given(entry) and "ns" in entry.value)


class Journey:
    def __init__(
        self, session: Session, graph: Any, survey: Survey, config: dict[str, Any]
    ) -> None:
        self._session, self._survey, self._given = session, survey, config
        self._nodes = Nodes(session, getattr(graph.checkpointer, "serde", None))
        self._saver = self._nodes.saver
        self.trouble = Trouble(session, self._nodes, survey)
        self._graph = graph.copy({"checkpointer": self._saver})
        kind = StreamingWatcher if session.streams and survey.can_stream else Watcher
        watcher = kind(self._nodes, session.journal.base, self._guard)
        self._callbacks = [watcher, Gate(watcher)]
        self._load()

    async def turn(self, number: int, input: Any) -> Any:
        """The state once the graph is done with this input; None if it has had a later one."""
        while True:
            try:
                return await self._go_on(number, input)
            except Exception as error:
                if not await self.trouble.settle(error):
                    failure = self._nodes.failure
                    raise failure if failure and str(failure) == str(error) else error from None

    async def _go_on(self, number: int, input: Any) -> Any:
        latest = self._latest("")
        had = latest.metadata.get(_TURN, 0) if latest else 0
        if had > number:  # type: ignore[operator]
            return None
        waiting = self._interrupts(latest) if latest and had == number else []
        known = self._session.journal.history.known
        asked = {it.id: self._question(it) for it in waiting}
        asked = {id: it for id, it in asked.items() if it.requests[0].entry in known}
        input = None if had == number else input
        while True:
            if asked:
                input = await self._resume_after(asked)
            # In a task of its own, since a lone node sets its context variables in the caller's.
            result = await asyncio.create_task(self._invoke(number, input))
            if not result.interrupts:
                return result.value
            asked = {it.id: self._question(it) for it in result.interrupts}

    async def _resume_after(self, asked: dict[str, Question]) -> Command[Any]:
        requests = [request for question in asked.values() for request in question.requests]
        pauses = iter(await self._session.journal.pauses(requests))
        self._nodes.answered = {
            id: question.value_of([next(pauses) for _ in question.requests])
            for id, question in asked.items()
        }
        return Command(resume=self._nodes.answered)

    async def _invoke(self, number: int, input: Any) -> Any:
        """`Nodes` makes each wait for its checkpoint. LangGraph's own way, `durability="sync"`,
        breaks on a subgraph that has `checkpointer=False`.
        """
        given = self._given
        config = {
            **given,
            "callbacks": [*self._callbacks, *given.get("callbacks", ())],
            "configurable": {**given.get("configurable", {}), "thread_id": self._session.start.id},
            "metadata": {**given.get("metadata", {}), _TURN: number},
        }
        try:
            result = await self._graph.ainvoke(
                input, config, context=self._session.deps.value, version="v2"
            )
            await self._nodes.wind_up()
        except Exception:
            await self._nodes.wind_up()
            raise
        finally:
            self._nodes.abandon()
        if not result.interrupts and (due := (await self._graph.aget_state(config)).next):
            raise NotDurable(
                f"{due[0]!r} stopped at a static interrupt; call interrupt() in a node"
            )
        return result

    def _load(self) -> None:
        history, written_by = self._session.journal.history, self._session.version
        try:
            for record in records_in(known.entry for known in history.known.values()):
                written_by = record["written_by"]
                self._saver.learn(record)
            live = list(self._live_checkpoints())
        except Exception as error:
            raise Mismatch(self._session.unreadable(written_by, error)) from error
        for ns, latest in live:
            if name := self._survey.missing_node(ns, latest.checkpoint["channel_values"]):
                raise Mismatch(f"the run is at the node {name!r}, which the graph no longer has")
        self._session.journal.take_over()

    def _latest(self, ns: str) -> CheckpointTuple | None:
        place = {"thread_id": self._session.start.id, "checkpoint_ns": ns}
        return self._saver.get_tuple({"configurable": place})

    def _live_checkpoints(self) -> Iterator[tuple[str, CheckpointTuple]]:
        """The graph's latest, and then those of the subgraphs that it has under way."""
        if root := self._latest(""):
            yield "", root
            for (_, ns), space in list(self._saver.spaces.items()):
                last = space.checkpoints.get(max(space.checkpoints, default=""))
                is_live = (
                    last and last["metadata"].get("parents", {}).get("") == root.checkpoint["id"]
                )
                if ns and is_live and (latest := self._latest(ns)):
                    yield ns, latest

    def _interrupts(self, latest: CheckpointTuple) -> list[Interrupt[Any]]:
        writes = latest.pending_writes or []
        return [it for _, channel, value in writes if channel == INTERRUPT for it in value]

    def _question(self, interrupt: Interrupt[Any]) -> Question:
        said: list[BaseMessage] = []
        for _, latest in self._live_checkpoints():  # the innermost graph that raised it wins
            if any(it.id == interrupt.id for it in self._interrupts(latest)):
                said = messages_in(latest.checkpoint["channel_values"]) or said
        if not said:
            said = messages_in(
                self._graph.get_state(
                    {"configurable": {"thread_id": self._session.start.id}}
                ).values
            )
        return question_for(self._session, interrupt, said, self._survey.tools)

    def _guard(self, id: str | None, name: str, input: Any) -> None:
        journal = self._session.journal
        pauses = [known.pause for known in list(journal.history.known.values()) if known.pause]
        if why := refusal_of(pauses, id, name, input):
            raise journal.refusal(why)
