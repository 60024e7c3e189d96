"""What the stories must get to, lest they pass by going nowhere."""

from tests.promise import moves
from tests.promise.sayings import SELF_SERVICE, WAIVED
from tests.promise.story import ROUTES

_PROGRAMS = ("function", "agent", "workflow")
_COMMON_REFUSALS = (
    "the run has ended",
    "the pause has ended",
    "its key has been decided",
    "it names no one pause",
    "it is another tenant's",
    "it is not theirs to decide",
    "they have voted already",
    "voters must agree",
    "only a plain yes or no decides",
    "under strict only approve approves",
    "an agent's approval takes no payload with resume",
    "a failed step is not theirs to decide",
)
_RARE_REFUSALS = (
    "a step's link is for one pause",
    "they have answered early already",
    "it fails the schema",
    "it reads as a no or a question",
    "an error is no yes",
    "it is no edit that the tool allows",
    "voters must agree on an edit",
    "no text settles a step that was cut off",
    "a step that was cut off is not theirs to decide",
    "voters must agree about a step that was cut off",
    "under strict a requester gives no result",
    "a retry leaves out an at-most-once step",
    "a retry leaves out any other pause",
    "only an admin may force",
)
_BY_MESSAGE = (
    "vote",
    "repeat",
    "refused: their role was taken away",
    "refused: they have voted already",
)

COMMON = {
    *(f"route: {route.name}" for route in ROUTES),
    *(f"verdict: refused: {rule}" for rule in _COMMON_REFUSALS),
    *(f"verdict: decision: {rule}" for rule in ("a yes", "a no")),
    *(f"verdict: {kind}" for kind in ("kept", "vote", "vote: an amendment", "repeat")),
    *(f"{kind} pause: {end}" for kind in (*_PROGRAMS, "reopened") for end in ("approve", "reject")),
    *(
        f"paid: {part}"
        for part in ("Payments", "Join", "Pick", "Triage", "in a child", "as edited")
    ),
    *(f"crash: {when}" for when in ("before", "after", "effect")),
    *(f"move: {method}" for method in moves.HOLDS + moves.RELEASES),
    *(f"end: {status}" for status in ("completed", "rejected", "failed")),
    *(f"failed step: {what}" for what in ("approve", "resume", "in a function", "in a workflow")),
    *("paid: encrypted", "paid: by a schedule", "a crash at a firing"),
    *("continued: a root", "earlier part: token"),
    "step pause: resume",
    "a deadline",
}
"""Each comes several times in a batch of `make test`, whichever way its races go."""

EVERYTHING = COMMON | {
    *(f"{route.name}: {kind}" for route in ROUTES for kind in ("decision", "refused")),
    *(f"verdict: refused: {rule}" for rule in _RARE_REFUSALS),
    *(f"verdict: decision: {rule}" for rule in ("an error", "an override", "a voter's no")),
    *(f"{kind} pause: timeout" for kind in (*_PROGRAMS, "reopened")),
    *(f"{kind} pause in a child: approve" for kind in (*_PROGRAMS, "reopened")),
    *(f"step pause: {end}" for end in ("approve", "reject")),
    *(f"move: {method}" for method in moves.CANCELS),
    "failed step: reject",
    *(f"retry: {what}" for what in ("vote", "decision: a yes", "decision: an override")),
    *(f"triage: {result}" for result in (WAIVED, SELF_SERVICE)),
    *(f"triage: by {who}" for who in ("the requester", "its approvers", "an admin")),
    *(f"undone: in a {kind}" for kind in ("function", "workflow")),
    *("verdict: forced", "verdict: forced: while it undoes", "spared by force"),
    *(f"continued: to a {what} step" for what in ("failed", "cut-off")),
    *("continued: a child", "continued: past an undo, to a bad end"),
    *(f"earlier part: {how}" for how in ("key", "step's link", "repeat")),
    "step's link: kept",
    "slack: refused: it needs more than a click",
    "slack: refused: voters must agree on an edit",
    *(f"{route}: {what}" for route in ("mail", "slack") for what in _BY_MESSAGE),
}
ENOUGH_FOR_EVERYTHING = 2000
