"""What a message says of a pause, as plain text. It never reads `scope`, where exceptions are."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import orjson

from tarry_domain.pause import PAUSED
from tarry_domain.terms import DOUBT
from tarry_domain.values import Json, clipped
from tarry_inbox.asking.audience import Question
from tarry_inbox.asking.hidden import one_line, spelled
from tarry_projections.views import View, pause_view

_LONGEST_PART = 20_000
_MOST_NAMES = 10
_NEEDS = {
    "approval_required": ("Approval needed", "needs approval"),
    "await_input": ("Answer needed", "needs an answer"),
    "external_event": ("Waiting for an event", "waits for an event"),
    "constraints_conflict": ("Ruling needed", "needs a ruling"),
}
_DECIDED = {"approve": "Approved", "reject": "Rejected", "resume": "Answered"}
_AFTER_FAILURE = {"approve": "Tried again", "reject": "Left to fail", "resume": "Given a result"}


class Part(NamedTuple):
    label: str
    """Always our own words."""
    text: str
    is_code: bool = False


@dataclass(frozen=True)
class Wording:
    need: str
    """Our own words for what is wanted."""
    title: str
    request: list[Part]
    """What is asked. It does not change."""
    is_whole: bool
    edit: Part | None
    facts: list[Part]
    votes: str | None
    outcome: str | None


def wording(question: Question) -> Wording:
    run, pause = question.run, question.pause
    view = pause_view(pause, run.id, run.start.program)
    # The view leaves a heavy payload out. Its beginning is better than nothing.
    parts = _request(view, pause.asked.payload)
    edit = view["edit"] and f"{view['edit']['by']['user']} changed {_json(view['edit']['input'])}"
    failed = pause.is_about_failure
    headline = f"{view['program']} failed" if failed else _headline(view)
    return Wording(
        need="A step failed" if failed else _NEEDS[view["reason"]][0],
        title=one_line(clipped(view["title"] or "", _LONGEST_PART)) or one_line(headline),
        request=[_shown(part) for part in parts],
        is_whole=all(len(part.text) <= _LONGEST_PART for part in parts),
        edit=_shown(Part("Edit", edit, True)) if edit else None,
        facts=_facts(question),
        votes=_votes(view),
        outcome=_outcome(view, _AFTER_FAILURE if failed else _DECIDED),
    )


def when(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M} UTC"


def _shown(part: Part) -> Part:
    return part._replace(text=spelled(clipped(part.text, _LONGEST_PART)))


def _headline(view: View) -> str:
    who = "An outside task" if view["kind"] == "external" else view["program"]
    if not view["call"]:
        return f"{who} {_NEEDS[view['reason']][1]}"
    verb = "wants to call" if view["reason"] == "approval_required" else "waits on"
    return f"{who} {verb} {view['call']['name']}"


def _request(view: View, payload: Json) -> list[Part]:
    parts, call = [], view["call"]
    if again := view["reopened"]:
        verb = "approved" if view["reason"] == "approval_required" else "answered"
        by = f" by {_names(again['answered_by'])}" if again["answered_by"] else ""
        text = f"This was {verb}{by}, and then the block {again['block']} failed."
        parts.append(Part("Asked again", text))
    parts.append(Part("Description", view["description"] or ""))
    if call:
        parts.append(Part("Call", f"{call['name']} {_json(call.get('input'))}", True))
    repeats_call = call and payload == {call["type"]: call["name"], "input": call.get("input")}
    if (prose := _prose(view["kind"], payload)) and prose.strip():
        parts.append(Part("Request", prose))
    elif payload is not None and not repeats_call:
        parts.append(Part("Request", _json(payload), True))
    # Indented, so that no line of one speaker's can pass for the next speaker.
    lines = (f"{it['role']}: {it['text']}".replace("\n", "\n    ") for it in view["conversation"])
    parts.append(Part("Conversation", "\n".join(lines)))
    return [part for part in parts if part.text.strip()]


def _prose(kind: str, payload: Json) -> str | None:
    if isinstance(payload, dict) and (kind == DOUBT or payload.keys() == {"message"}):
        payload = payload.get("message")
    return payload if isinstance(payload, str) else None


def _facts(question: Question) -> list[Part]:
    run, pause = question.run, question.pause
    facts = [
        Part("Requested by", one_line(f"{pause.identity['user']} ({run.tenant})")),
        Part("Run", one_line(f"{run.id} ({run.start.program})")),
    ]
    if pause.asked.expires_at is not None and pause.state == PAUSED:
        facts.append(Part("Deadline", when(pause.asked.expires_at)))
    return facts


def _votes(view: View) -> str | None:
    if view["quorum"] == 1:
        return None
    voters = [vote["by"]["user"] for vote in view["votes"] if vote["decision"] != "reject"]
    return f"{len(voters)} of {view['quorum']}" + (f": {_names(voters)}" if voters else "")


def _outcome(view: View, decided: dict[str, str]) -> str | None:
    if view["state"] == PAUSED:
        return None
    if view["decision"] is None:
        return "Closed: its run no longer waits for it"
    if view["decision"] == "timeout":
        return "Timed out"
    by = f" by {_names([view['by']['user']])}" if view["by"] else ""
    how = ", as an error" * view["is_error"] + ", as an admin's override" * view["override"]
    return f"{decided[view['decision']]}{by}{how}"


def _names(users: list[str]) -> str:
    more = f" and {len(users) - _MOST_NAMES} more" if len(users) > _MOST_NAMES else ""
    return ", ".join(clipped(one_line(user), 80) for user in users[:_MOST_NAMES]) + more


def _json(value: Json) -> str:
    try:
        return orjson.dumps(value, option=orjson.OPT_INDENT_2).decode()
    except orjson.JSONEncodeError:  # nested more deeply than it will write
        return repr(value)
