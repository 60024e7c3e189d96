"""How an application adopts the agents of other frameworks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

from tarry_domain.errors import InvalidRequest, Misconfigured
from tarry_domain.values import Duration, optional_seconds
from tarry_programs.adopted.deps import Factory
from tarry_programs.adopted.frameworks import adapter_for
from tarry_programs.adopted.policy import Editable, Policy
from tarry_programs.adopted.program import Adopted, AdoptedGraph
from tarry_programs.catalog import Catalog
from tarry_programs.retry import OnFailure, asks_on_failure


class PauseTerms(TypedDict, total=False):
    """As in `ctx.pause`."""

    approvers: Sequence[str]
    quorum: int
    exclude_requester: bool
    timeout: Duration
    on_reject: Literal["end", "return"]
    on_timeout: Literal["end", "return"]
    remind_every: Duration
    escalate_after: Duration
    escalate_to: Sequence[str]
    title: str
    description: str
    key: str
    schema: Any
    agree_on: Sequence[str]
    handles: Sequence[str]


class AdoptsAgents:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def adopt(
        self,
        name: str,
        agent: Any,
        *,
        deps: Callable[..., Any] | None = None,
        context: Callable[..., Any] | None = None,
        editable: Editable | None = None,
        conversation: bool = False,
        stream: bool = True,
        on_failure: OnFailure = "fail",
        run_options: Mapping[str, Any] | None = None,
        version: str | int = "1",
        time_limit: Duration | None = None,
        private: bool = False,
        **terms: Unpack[PauseTerms],
    ) -> Adopted:
        """Declare an agent of pydantic-ai or OpenAI Agents, or a compiled LangGraph graph.

        Its approvals and interrupts become pauses with these `terms`. `deps`, or `context`, is a
        function of the run that makes its dependencies. `editable` names the arguments that an
        approver may change. `run_options` go to the framework's own call, such as `max_turns`.
        With `on_failure="ask"`, a person decides what becomes of a call or a node that raises.
        """
        if not isinstance(name, str):
            raise Misconfigured('the name comes first: app.adopt("NAME", agent)')
        try:
            if deps is not None and context is not None:
                raise InvalidRequest("deps and context are the same thing; give one", field="deps")
            adapter, policy = (
                adapter_for(agent, dict(run_options or {})),
                Policy({**terms}, editable),
            )
            if policy.allows_edits and not adapter.edits:
                why = f"editable cannot work, as {adapter.framework} has no way to change a call"
                raise InvalidRequest(why, field="editable")
            if adapter.arguments:
                policy.check_names(adapter.arguments)
            if conversation and not adapter.converses:
                why = "a conversation needs a graph whose state has `messages`"
                raise InvalidRequest(why, field="conversation")
            declared = (Adopted if adapter.converses else AdoptedGraph)(
                name=name,
                version=str(version),
                time_limit=optional_seconds(time_limit, "time_limit"),
                adapter=adapter,
                policy=policy,
                deps=Factory(context if deps is None else deps, name),
                conversation=bool(conversation),
                streams=bool(stream),
                asks=asks_on_failure(on_failure),
            )
        except InvalidRequest as error:
            raise Misconfigured(f"agent {name!r}: {error}", field=error.field) from None
        self._catalog.add(declared, private)
        return declared
