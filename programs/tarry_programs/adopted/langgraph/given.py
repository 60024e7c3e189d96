"""What a person may give in the place of a node that failed, as the node's state update."""

from collections.abc import Mapping
from typing import Any

from langchain_core.messages import AIMessage, ToolMessage, convert_to_messages
from langgraph.prebuilt import ToolNode
from langgraph.types import Command, interrupt

from tarry_domain.errors import InvalidAnswer
from tarry_domain.values import Json
from tarry_programs.adopted.asking import no_result
from tarry_programs.adopted.langgraph.messages import messages_in
from tarry_programs.adopted.langgraph.survey import Survey, without_ids
from tarry_programs.adopted.reachable import refers_to
from tarry_programs.agent.transcript import as_text
from tarry_programs.shapes import shape_of

_HOOKS = (".before_agent", ".before_model", ".after_model", ".after_agent")
_ROLES = ("user", "assistant", "system")


def facts_of(ns: str, input: Any) -> Json:
    """Stored with a node's failure, so that an answer can be judged while the graph is not live."""
    calls = [{"id": call["id"], "name": call["name"]} for call in _waiting_calls(input)]
    return {"path": without_ids(ns), "calls": calls}


def update_from(survey: Survey, facts: Json, payload: Json) -> dict[str, Any]:
    """Raises `InvalidAnswer` unless the graph can go on from it with no approval passed by."""
    *outer, name = facts["path"].split("|")
    for depth, each in enumerate(outer):
        _check_decides_nothing(each, _spec_of(survey, outer[:depth], each)[1])
    builder, spec = _spec_of(survey, outer, name)
    if any(getattr(it.path, "func", True) is None for it in builder.branches[name].values()):
        raise no_result("LangGraph cannot follow its async conditional edge without running it")
    if isinstance(spec.runnable, ToolNode):
        if not facts["calls"] or "messages" not in builder.channels:
            raise no_result("its calls are not in `messages`")
        return {"messages": _results(facts["calls"], payload)}
    _check_decides_nothing(name, spec)
    if facts["calls"]:
        raise no_result("it stands between a tool call and its tool, where approvals are asked")
    if "|".join([*outer, name]) in survey.graphs:
        raise no_result("it runs a subgraph")
    if not _is_stock(spec) and (spec.ends or refers_to(_code_of(spec), Command)):
        raise no_result("it chooses the next node with a Command")
    if isinstance(payload, str) and "messages" in builder.channels:
        return {"messages": [AIMessage(payload)]}
    return _update(builder.channels, payload)


def _waiting_calls(input: Any) -> list[Any]:
    """Those of the last reply that have no result. A `ToolNode` may be sent them by themselves."""
    match input:
        case {"tool_call": {"id": _, "name": _} as call}:
            return [call]
        case [*_, {"type": "tool_call"}]:
            return list(input)
    said = messages_in({"messages": input} if isinstance(input, list) else input)
    answered = set()
    for message in reversed(said):
        if isinstance(message, AIMessage):
            return [call for call in message.tool_calls if call["id"] not in answered]
        if isinstance(message, ToolMessage):
            answered.add(message.tool_call_id)
    return []


def _spec_of(survey: Survey, outer: list[str], name: str) -> tuple[Any, Any]:
    builder = getattr(survey.graphs.get("|".join(outer)), "builder", None)
    if builder is None or name not in builder.nodes:
        raise no_result("it is not a node of the adopted StateGraph, or of one of its subgraphs")
    return builder, builder.nodes[name]


def _check_decides_nothing(name: str, spec: Any) -> None:
    if name.endswith(_HOOKS):
        raise no_result(f"{name!r} is middleware, which may guard a call")
    if refers_to(_code_of(spec), interrupt):
        raise no_result(f"{name!r} asks a person with interrupt()")


def _code_of(spec: Any) -> list[Any]:
    return [getattr(spec.runnable, name, None) for name in ("func", "afunc")]


def _is_stock(spec: Any) -> bool:
    """The model node of `create_agent` returns commands, but leaves the way on to its edges."""
    return getattr(_code_of(spec)[0], "__module__", None) == "langchain.agents.factory"


def _results(calls: list[Json], payload: Json) -> list[ToolMessage]:
    ids = [call["id"] for call in calls]
    results = {ids[0]: payload} if len(ids) == 1 else payload
    if not isinstance(results, dict) or results.keys() != set(ids):
        listed = ", ".join(f"{call['id']} ({call['name']})" for call in calls)
        why = f"payload must be an object with a result for each of these calls: {listed}"
        raise InvalidAnswer(why, field="payload")
    return [
        ToolMessage(as_text(results[it["id"]]), tool_call_id=it["id"], name=it["name"])
        for it in calls
    ]


def _update(channels: Mapping[str, Any], payload: Json) -> dict[str, Any]:
    # `jump_to` is how LangChain's middleware leaves the edges, and so could skip an approval.
    known = [name for name in channels if name != "jump_to" and not name.startswith("_")]
    if not isinstance(payload, dict) or payload.keys() - set(known):
        why = f"payload must be the node's state update: an object with some of {', '.join(known)}"
        raise InvalidAnswer(why, field="payload")
    if _has_calls(payload):
        raise InvalidAnswer("a given result cannot call a tool", field="payload")
    return {
        name: _messages(value)
        if name == "messages"
        else shape_of(channels[name].UpdateType).from_json(value, f"payload.{name}", InvalidAnswer)
        for name, value in payload.items()
    }


def _has_calls(value: Json) -> bool:
    if isinstance(value, dict):
        return bool(value.get("tool_calls")) or any(map(_has_calls, value.values()))
    return isinstance(value, list) and any(map(_has_calls, value))


def _messages(value: Json) -> list[Any]:
    """Only new words. A message with an id would replace one, such as a call's refusal."""

    def is_words(it: Json) -> bool:
        is_whole = isinstance(it, dict) and it.keys() == {"role", "content"}
        return is_whole and it["role"] in _ROLES and isinstance(it["content"], str)

    if not isinstance(value, list) or not all(map(is_words, value)):
        why = f"payload.messages must be a list of a role ({', '.join(_ROLES)}) and text content"
        raise InvalidAnswer(why, field="payload.messages")
    return convert_to_messages(value)
