"""Which failures of an adopted agent ask a person, and where a person may give the result."""

import re

from tarry_domain.errors import InvalidAnswer
from tarry_domain.values import Json, digest
from tarry_programs.adopted.live.history import BESIDE, INSIDE
from tarry_programs.failures import NotDurable, Rejected

Kinds = tuple[type[BaseException], ...]
_MODEL = re.compile(r"(.*:)?m\d+")
_TOOL = re.compile(r"(.*:)?m\d+\.t\w+(\.\d+)?")


def is_worth_asking(error: BaseException, signals: Kinds, settled: Kinds = ()) -> bool:
    """`signals` steer a run. What is `settled` counts also where a framework has wrapped it."""
    if isinstance(error, BaseExceptionGroup) and not isinstance(error, settled):
        return all(is_worth_asking(member, signals, settled) for member in error.exceptions)
    causes: list[BaseException] = [error]
    while (cause := causes[-1].__cause__) and cause not in causes:
        causes.append(cause)
    is_settled = any(isinstance(it, (Rejected, NotDurable, *settled)) for it in causes)
    return not (is_settled or isinstance(error, signals))


def call_mark(call: Json) -> str:
    """The part of an entry that says which tool call it is for."""
    return digest([call["id"], call["name"]], 6)


def given_reply(text: str) -> Json:
    return {"parts": [{"type": "text", "text": text}], "usage": {}}


def is_model_call(entry: str) -> bool:
    return bool(_MODEL.fullmatch(entry.partition(BESIDE)[0].rpartition(INSIDE)[2]))


def check_within_tools(entry: str) -> None:
    """What a guardrail's or a `needs_approval` test's own agent says may wave a call through."""
    if not all(map(_TOOL.fullmatch, entry.split(INSIDE)[:-1])):
        raise no_result("it is part of a check, such as a guardrail or a test for approval")


def vet_call_result(entry: str, payload: Json) -> None:
    check_within_tools(entry)
    if is_model_call(entry) and not isinstance(payload, str):
        raise InvalidAnswer("a model's reply is given as text", field="payload")


def no_result(why: str) -> InvalidAnswer:
    message = f"this step's result cannot be given: {why}. Approve to try it again, or reject"
    return InvalidAnswer(message, field="decision")
