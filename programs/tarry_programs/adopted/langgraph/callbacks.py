"""LangChain's callbacks: how Tarry sees a node begin, a tool be called, and a model speak.

An async graph awaits an async handler, and a subgraph in a sync node calls a sync one on its
thread. Only such a call can set the context variables that the node will see, so there are two.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextvars import Context
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar
from uuid import UUID

from langchain_core.callbacks import AsyncCallbackHandler, BaseCallbackHandler
from langchain_core.outputs import LLMResult
from langchain_core.runnables.config import var_child_runnable_config

from tarry_domain.values import Json, digest, well_formed
from tarry_programs.adopted.langgraph.nodes import Node, Nodes
from tarry_programs.adopted.live.work import take_on
from tarry_programs.agent.streaming import TextStream
from tarry_programs.current import CURRENT_STEP, StepInfo

_T = TypeVar("_T")
Guard = Callable[[str | None, str, Any], None]
"""Given a call's id, name and input, it raises if that must not run."""


@dataclass(frozen=True)
class _Place:
    """The node, or the call within one, that a runnable is part of."""

    ns: str
    context: Context
    step: StepInfo
    parts: Counter[str] = field(default_factory=Counter)

    def part(self, ns: str, name: str, about: Json) -> "_Place":
        """With a key of its own, which is the same when the node runs again."""
        self.parts[own := digest([name, about])] += 1
        key = digest([self.step.key, own, self.parts[own]], 16)
        return _Place(ns, self.context, replace(self.step, key=key, name=name))


class Watcher(BaseCallbackHandler):
    run_inline = raise_error = True

    def __init__(self, nodes: Nodes, base: Context, guard: Guard) -> None:
        self.loop = asyncio.get_running_loop()
        self._nodes, self._base, self._guard = nodes, base, guard
        self._places: dict[UUID | None, _Place] = {}
        self._texts: dict[UUID, TextStream] = {}

    def node_in(self, input: Any, about: dict[str, Any]) -> Node | None:
        """If what starts is one. All that runs within a node has that node's namespace."""
        place, said = self._around(about), about.get("metadata") or {}
        if (ns := said.get("langgraph_checkpoint_ns")) is None or (place and place.ns == ns):
            return None
        path = str(said["langgraph_path"])
        return Node(said["langgraph_node"], ns, said["langgraph_step"], path, input)

    async def begin(self, node: Node, about: dict[str, Any]) -> _Place:
        around = self._around(about)
        if context := await self._nodes.begin(node, around.context if around else None):
            return _Place(node.ns, context, context[CURRENT_STEP])
        assert around is not None
        return around.part(node.ns, node.name, [node.step, node.path])

    def enter(self, place: _Place, about: dict[str, Any]) -> None:
        self._places[about["run_id"]] = place
        take_on(place.context, self._base)
        CURRENT_STEP.set(replace(place.step, _part=self._step_under_way))

    def on_chain_start(self, serialized: Any, inputs: Any, **about: Any) -> None:
        if not (node := self.node_in(inputs, about)):
            self._stay_within(about)
        elif asyncio._get_running_loop() is not self.loop:
            begun = asyncio.run_coroutine_threadsafe(self.begin(node, about), self.loop)
            self.enter(begun.result(), about)

    def on_retriever_start(self, *_: Any, **about: Any) -> None:
        self._stay_within(about)

    def on_tool_start(self, serialized: Any, input_str: str, **about: Any) -> None:
        id, name = about.get("tool_call_id"), serialized["name"]
        self._guard(id, name, about.get("inputs"))
        if around := self._around(about):
            self._places[about["run_id"]] = around.part(
                around.ns, name, id or well_formed(input_str)
            )

    def on_chat_model_start(self, *_: Any, **about: Any) -> None:
        self._stay_within(about)
        if (around := self._around(about)) and "nostream" not in (about.get("tags") or ()):
            self._texts[about["run_id"]] = TextStream(around.step)

    def on_llm_new_token(self, token: Any, *, run_id: UUID, chunk: Any = None, **_: Any) -> None:
        if stream := self._texts.get(run_id):
            stream(chunk.text if chunk else token)

    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **_: Any) -> None:
        if (stream := self._texts.pop(run_id, None)) and not stream.offset:
            stream(response.generations[0][0].text)

    def _around(self, about: dict[str, Any]) -> _Place | None:
        return self._places.get(about.get("parent_run_id"))

    def _stay_within(self, about: dict[str, Any]) -> None:
        if around := self._around(about):
            self._places[about["run_id"]] = around

    def _step_under_way(self) -> StepInfo | None:
        callbacks = (var_child_runnable_config.get() or {}).get("callbacks")
        place = self._places.get(getattr(callbacks, "parent_run_id", None))
        return place.step if place else None


class StreamingWatcher(Watcher):
    """A chat model streams only to a handler that has these two methods."""

    def tap_output_aiter(self, run_id: UUID, output: AsyncIterator[_T]) -> AsyncIterator[_T]:
        return output

    def tap_output_iter(self, run_id: UUID, output: Iterator[_T]) -> Iterator[_T]:
        return output


class Gate(AsyncCallbackHandler):
    run_inline = raise_error = ignore_llm = ignore_chat_model = ignore_agent = True

    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    async def on_chain_start(self, serialized: Any, inputs: Any, **about: Any) -> None:
        watcher = self._watcher
        if asyncio.get_running_loop() is watcher.loop and (node := watcher.node_in(inputs, about)):
            watcher.enter(await watcher.begin(node, about), about)


def _is_of_another_handler(record: logging.LogRecord) -> bool:
    """Ours raise to steer the graph, and LangChain would log what they raise, with its values."""
    ours = [handler.__name__ for handler in (Watcher, StreamingWatcher, Gate)]
    return not (isinstance(record.args, tuple) and record.args and record.args[0] in ours)


logging.getLogger("langchain_core.callbacks.manager").addFilter(_is_of_another_handler)
