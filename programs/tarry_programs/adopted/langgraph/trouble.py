"""Asking about a node that failed.

A node's step cannot ask for itself, since only LangGraph can run it again, and a node around it
may yet catch the error. So the question is put once the error has left the graph, under an entry
beside that step, and the graph then goes on from its checkpoint.
"""

from functools import partial

from tarry_domain.values import Json
from tarry_programs.adopted.langgraph.given import facts_of, update_from
from tarry_programs.adopted.langgraph.nodes import Node, Nodes, stem_of
from tarry_programs.adopted.langgraph.survey import Survey
from tarry_programs.adopted.live.history import FAILURE
from tarry_programs.adopted.session import Session
from tarry_programs.failures import describe_step_error

NODE = "node"
"""The member of a failure's record that has the facts of its node."""


class Trouble:
    def __init__(self, session: Session, nodes: Nodes, survey: Survey) -> None:
        self._session, self._nodes, self._survey = session, nodes, survey

    async def take_up(self) -> None:
        """The questions of earlier wakes, the last of which may be open still."""
        for entry, known in list(self._session.journal.history.known.items()):
            if entry.endswith(FAILURE):
                await self._ask(entry, known.entry.name)

    async def settle(self, error: Exception) -> bool:
        """Whether the graph is to go on. It raises the failure if a person lets that stand."""
        failed = next((it for it in self._nodes.failed if it.error is error), None)
        if failed is None or not self._session.asks(error):
            return False
        record = {**describe_step_error(error), NODE: facts_of(failed.node.ns, failed.node.input)}
        await self._ask(failed.entry + FAILURE, failed.node.name, record)
        self._nodes.forgive()
        return True

    async def _ask(self, entry: str, name: str, error: Json = None) -> None:
        self._nodes.given.pop(stem := stem_of(entry), None)
        if given := await self._session.journal.ask_about(entry, name, error):
            self._nodes.given[stem] = partial(self._update, given.payload)

    def _update(self, payload: Json, node: Node) -> Json:
        """It is judged again, as an answer is not vetted while its run is blocked."""
        return update_from(self._survey, facts_of(node.ns, node.input), payload)
