"""Each node as a step. LangGraph runs it; the step lets it begin, and ends with its writes."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextvars import Context, copy_context
from dataclasses import dataclass
from typing import Any, NamedTuple

from langgraph.errors import GraphInterrupt, ParentCommand
from langgraph.types import Command

from tarry_domain.run import FAILED
from tarry_domain.values import Json, digest
from tarry_programs.adopted.langgraph.codec import decoded
from tarry_programs.adopted.langgraph.saver import LogSaver, Space
from tarry_programs.adopted.langgraph.survey import without_ids
from tarry_programs.adopted.live.history import BESIDE, FAILURE
from tarry_programs.adopted.session import Session
from tarry_programs.failures import StepFailed

INTERRUPT = "__interrupt__"
_ERROR, _HANDLED = "__error__", "__error_source_node__"


_CHECKPOINT_SECONDS = 5.0
"""A subgraph that has handed over no checkpoint by then was invoked with `durability="exit"`."""


class Node(NamedTuple):
    name: str
    ns: str
    step: int
    path: str
    input: Any


class Failed(NamedTuple):
    entry: str
    node: Node
    error: Exception
    """The very one that LangGraph was given."""


@dataclass(eq=False)
class _Turn:
    """One run of a node. After an interrupt it has another."""

    node: Node
    entry: str
    begun: "asyncio.Future[Context]"
    outcome: "asyncio.Future[Json]"
    step: "asyncio.Task[Json] | None" = None


def stem_of(entry: str) -> str:
    """What the entries of all the turns of a node share."""
    return entry.partition(".")[0]


class Nodes:
    def __init__(self, session: Session, serde: Any) -> None:
        self.saver = LogSaver(session.start.id, self._keep, serde, session.journal.refusal)
        self.answered: dict[str, Any] = {}
        """What the graph is being resumed with."""
        self.failure: StepFailed | None = None
        self.failed: list[Failed] = []
        """Innermost first, since an error may pass through the nodes around a subgraph."""
        self.given: dict[str, Callable[[Node], Any]] = {}
        """By its stem, what makes the update that a person gave in a node's place."""
        self._session, self._journal = session, session.journal
        self._turns: dict[str, _Turn] = {}
        self._numbers: Counter[str] = Counter()
        self._recorded: Counter[str] = Counter()
        self._unsaved: set[str] = set()
        self._keeping = 0
        self._learnt = asyncio.Event()
        for name, known in self._journal.history.known.items():
            stem, _, number = name.partition(BESIDE)[0].partition(".")
            if name.endswith(FAILURE):
                self.forgive()
            elif known.entry.kind == "step" and int(number) >= self._recorded[stem]:
                is_failure = known.entry.state == FAILED  # as the last word, it is met again
                self._recorded[stem], self._numbers[stem] = int(number), int(number) - is_failure

    def forgive(self) -> None:
        """A person was asked, so the nodes that have failed so far get another turn."""
        self._numbers |= self._recorded
        self.failure, self.failed = None, []

    async def begin(self, node: Node, around: Context | None) -> Context | None:
        """Wait for its step to start, and give that context. None if it is only part of another.

        `around` is the context of the node that it runs within.
        """
        ns, _, own = node.ns.rpartition("|")
        if "node_error_handler" in node.path and not self._spaces_under(ns):
            # It is named under the node that failed.
            ns = ns.rpartition("|")[0]
        task, spaces = own.rpartition(":")[2], self._spaces_under(ns)
        if not await self._is_checkpointed(node, ns, spaces):
            return None
        stem = f"n{digest(task, 8)}"
        if task not in self._turns:  # or else LangGraph is trying it again
            self._raise_if_waiting(task, spaces)
            loop = asyncio.get_running_loop()
            turn = _Turn(node, self._next(stem), loop.create_future(), loop.create_future())
            self._turns[task] = turn
            context = (around or self._journal.base).copy()
            turn.step = asyncio.create_task(self._step(turn), context=context)
        turn = self._turns[task]
        assert turn.step is not None
        await asyncio.wait([turn.begun, turn.step], return_when=asyncio.FIRST_COMPLETED)
        if not turn.begun.done():
            del self._turns[task]
            if isinstance(error := turn.step.exception(), Exception):
                self.failed.append(Failed(turn.entry, node, error))
            turn.step.result()
        if update := self.given.get(stem):
            # LangGraph takes a command for the node itself as its result, and follows its edges.
            raise ParentCommand(Command(graph=node.ns, update=update(node)))
        return turn.begun.result()

    async def wind_up(self, under: str = "") -> None:
        """End the steps of nodes that wrote nothing, as when one sends a command to its parent."""
        for task, turn in list(self._turns.items()):
            if turn.node.ns.startswith(under):
                await self._end(task, {})

    def abandon(self) -> None:
        for turn in self._turns.values():
            if turn.step:
                turn.step.cancel()

    async def _is_checkpointed(self, node: Node, ns: str, spaces: list[Space]) -> bool:
        """It waits until that is so, as the node's id and so its key come from its checkpoint."""
        while spaces and ns not in self._unsaved:
            latest = (it.checkpoints[max(it.checkpoints)] for it in spaces if it.checkpoints)
            if any(record["metadata"]["step"] >= node.step - 1 for record in latest):
                return True
            self._learnt.clear()
            try:
                await asyncio.wait_for(self._learnt.wait(), _CHECKPOINT_SECONDS)
            except TimeoutError:
                if ns and not self._keeping:
                    self._unsaved.add(ns)
        return False

    def _spaces_under(self, ns: str) -> list[Space]:
        """A subgraph with `checkpointer=True` has one space for all its runs, named without ids."""
        names = (ns, without_ids(ns))
        found = (self.saver.spaces.get((self._session.start.id, name)) for name in names)
        return [space for space in found if space]

    def _raise_if_waiting(self, task: str, spaces: list[Space]) -> None:
        """A node that stopped at an interrupt before a crash does not run again to stop there."""
        for space in spaces:
            for (writer, _), (_, channel, value) in space.writes[
                max(space.checkpoints, default="")
            ].items():
                if (writer, channel) == (task, INTERRUPT):
                    interrupts = decoded(self.saver.serde, value)
                    if not any(it.id in self.answered for it in interrupts):
                        raise GraphInterrupt(interrupts)

    async def _step(self, turn: _Turn) -> Json:
        async def body() -> Json:
            turn.begun.set_result(copy_context())
            return await turn.outcome

        try:
            return await self._journal.step(turn.entry, turn.node.name, body, stem_of(turn.entry))
        except StepFailed as failure:
            self.failure = self.failure or failure
            raise

    async def _keep(self, record: Json, writes: Sequence[tuple[str, Any]]) -> bool:
        record = {**record, "written_by": self._session.version}
        written, task = dict(writes), record.get("task")
        error = written.get(_ERROR) if _HANDLED not in written else None
        if turn := self._turns.get(task):
            await self.wind_up(f"{turn.node.ns}|")
            outcome = record if error is None else error if isinstance(error, Exception) else {}
            await self._end(task, outcome)
        else:
            await self._record(self._next("c"), "writes" if writes else "checkpoint", record)
        self._learnt.set()  # those who wait go on once the saver has had its turn
        return turn is None or error is None

    async def _record(self, entry: str, name: str, record: Json) -> None:
        self._keeping += 1
        try:
            await self._journal.record(entry, name, record)
        finally:
            self._keeping -= 1

    async def _end(self, task: str, outcome: Json | Exception) -> None:
        turn = self._turns.pop(task)
        assert turn.step is not None
        if not turn.begun.done():
            turn.step.cancel()
        elif turn.outcome.done():
            raise asyncio.CancelledError  # the run was cancelled under it
        elif isinstance(outcome, Exception):
            self.failed.append(Failed(turn.entry, turn.node, outcome))
            turn.outcome.set_exception(outcome)
        else:
            turn.outcome.set_result(outcome)
        await asyncio.wait([turn.step])
        if (
            not turn.step.cancelled()
            and turn.step.exception()
            and not isinstance(outcome, Exception)
        ):
            turn.step.result()  # its writes could not be stored

    def _next(self, stem: str) -> str:
        self._numbers[stem] += 1
        return f"{stem}.{self._numbers[stem]}"
