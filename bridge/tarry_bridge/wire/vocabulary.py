"""The closed sets of words in requests and replies, as types. A test holds them to the domain's."""

from typing import Literal

RunStatus = Literal[
    "queued",
    "running",
    "paused",
    "paused_checkpoint",
    "completed",
    "failed",
    "cancelled",
    "rejected",
]
Reason = Literal["approval_required", "await_input", "external_event", "constraints_conflict"]
Decision = Literal["approve", "reject", "resume", "timeout"]
PauseState = Literal["paused", "resumed", "closed"]
PauseKind = Literal["program", "operator", "step", "block", "external", "input", "tool", "command"]
ProgramKind = Literal["function", "agent", "workflow", "external", "schedule"]
YieldReason = Literal["end_turn", "tool_use", "max_tokens", "command", "cede", "suspend"]
HoldAt = Literal["iteration", "step"]
Until = Literal["paused", "ended"]
