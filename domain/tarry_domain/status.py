"""A run's statuses, and the one table of moves between them."""

from enum import StrEnum


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    PAUSED_CHECKPOINT = "paused_checkpoint"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"
    REJECTED = "rejected"


class Move(StrEnum):
    BEGIN = "begin"
    HOLD = "hold"
    RELEASE = "release"
    REQUEUE = "release before its time"
    WAIT = "wait for an answer"
    WAKE = "wake"
    COMPLETE = "complete"
    FAIL = "fail"
    CANCEL = "cancel"
    REJECT = "reject"


TRANSITIONS: dict[Status, dict[Move, Status]] = {
    Status.QUEUED: {
        Move.BEGIN: Status.RUNNING,
        Move.HOLD: Status.PAUSED,
        Move.CANCEL: Status.CANCELLED,
        Move.REJECT: Status.REJECTED,
    },
    Status.RUNNING: {
        Move.HOLD: Status.PAUSED,
        Move.WAIT: Status.PAUSED_CHECKPOINT,
        Move.COMPLETE: Status.COMPLETED,
        Move.FAIL: Status.FAILED,
        Move.CANCEL: Status.CANCELLED,
        Move.REJECT: Status.REJECTED,
    },
    Status.PAUSED_CHECKPOINT: {
        Move.WAKE: Status.RUNNING,
        Move.HOLD: Status.PAUSED,
        Move.CANCEL: Status.CANCELLED,
    },
    Status.PAUSED: {
        Move.RELEASE: Status.RUNNING,
        Move.REQUEUE: Status.QUEUED,
        Move.CANCEL: Status.CANCELLED,
    },
}

ENDED = frozenset(Status) - TRANSITIONS.keys()
PAUSABLE = frozenset(status for status, moves in TRANSITIONS.items() if Move.HOLD in moves)


def can(status: Status, move: Move) -> bool:
    return move in TRANSITIONS.get(status, ())
