"""What can happen to a run. Topics and field names are the log's format, and so a promise.

An `entry` names one thing that a program asked for: a step, pause, sleep, child or note. Its `mark`
fingerprints the request, so that a replay can tell whether today's code asks for the same thing.
Times are seconds since the epoch.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, NamedTuple, TypeVar, dataclass_transform

from tarry_domain.immutable import immutable
from tarry_domain.terms import Terms
from tarry_domain.values import Json


class Event:
    __slots__ = ()
    topic: ClassVar[str]


class Standing(NamedTuple):
    """How a run stands after a commit: enough to list, recover and wake it without loading it."""

    status: str
    at_rest: bool
    wake_at: float | None


class CommandId(NamedTuple):
    key: str
    request: str
    """A fingerprint of the request and its caller, which a repeat must match."""


@dataclass(slots=True)
class Record:
    """An event in its envelope."""

    stream: str
    version: int
    at: float
    event: Event
    by: dict[str, str] | None = None
    """The caller's triple, or None when the runtime acted."""
    command: CommandId | None = None
    then: Standing | None = None
    """Set on the last record of a commit that changed the run's standing."""
    hash: str = ""
    trace: str | None = field(default=None, compare=False)
    """Of the call that caused it. This is not stored."""


BY_TOPIC: dict[str, type[Event]] = {}
_E = TypeVar("_E", bound=Event)


@dataclass_transform(frozen_default=True)
def _event(topic: str) -> Callable[[type[_E]], type[_E]]:
    def register(cls: type[_E]) -> type[_E]:
        cls.topic = topic
        BY_TOPIC[topic] = made = immutable(cls)
        return made

    return register


@_event("run.started")
class RunStarted(Event):
    id: str
    program: str
    program_version: str
    kind: str
    identity: dict[str, str]
    seed: str
    """Random, and the source of the run's tokens, step keys and `ctx.uuid()`."""
    input: Json = None
    metadata: Json = None
    definition: Json = None
    """What the program pins for the life of the run, such as a workflow's graph."""
    ancestors: Sequence[str] = ()
    """Run ids from the root down to the parent."""
    parent_entry: str | None = None
    time_limit: float | None = None
    begin_at: float | None = None
    notify: str | None = None
    trace: str | None = None
    packed: Json = None
    """Here and below: the whole of a value, if its JSON leaves out what a program could see."""


@_event("run.began")
class RunBegan(Event):
    """A queued run's time came."""


@_event("run.paused")
class RunPaused(Event):
    token: str | None = None
    """The hold's pause, or None when the hold is an ancestor's."""
    note: str | None = None
    safe_point: str = "iteration"


@_event("run.resumed")
class RunResumed(Event):
    token: str | None = None


@_event("run.pause_scheduled")
class HoldScheduled(Event):
    due_at: float | None
    """None withdraws the schedule."""
    note: str | None = None
    safe_point: str = "iteration"


@_event("run.parked")
class RunParked(Event):
    on: str
    """What it waits for: `answer`, `release`, `time` or `children`."""


@_event("run.woke")
class RunWoke(Event):
    """Changed code found work to do in a parked run."""


@_event("run.blocked")
class RunBlocked(Event):
    code: str
    message: str


@_event("run.unblocked")
class RunUnblocked(Event):
    pass


@_event("run.recovered")
class RunRecovered(Event):
    """The run was found in progress, with no process at work on it."""


@_event("run.handed_over")
class RunHandedOver(Event):
    """A recovered run's node let go of it in good order, so it is not what kills nodes."""


@_event("run.forked")
class RunForked(Event):
    """The events before this one are copies from another run, up to its event with this hash."""

    source_id: str
    source_version: int
    source_hash: str


@_event("run.imported")
class RunImported(Event):
    """The events before this one were written in another store."""


@_event("run.signalled")
class RunSignalled(Event):
    name: str
    data: Json = None


@_event("run.annotated")
class RunAnnotated(Event):
    name: str
    data: Json = None
    is_receipt: bool = False
    """It only shows that something has happened, so a continued run looks it up when asked."""


VALIDATED = "run.validated"
"""The note that holds a packed input or answer, as the function first had it."""


@_event("run.noted")
class Noted(Event):
    entry: str
    name: str
    data: Json = None


@_event("run.undo_registered")
class UndoRegistered(Event):
    """A step to run, under the entry `undo:` and this one, if the run does not complete."""

    entry: str
    name: str
    mark: str = ""


@_event("run.ending")
class RunEnding(Event):
    """It will end so, once its children have ended and its undos have run."""

    status: str
    error: Json = None
    note: str | None = None


@_event("run.continued")
class RunContinued(Event):
    """A new part of the run begins. Its state follows from the run's first event and this one."""

    part: int
    """The first part, which no such event begins, is 0."""
    input: Json = None
    packed: Json = None
    program_version: str | None = None
    """None if it keeps its version and input, and goes on from `memory`."""
    memory: Json = None
    pauses: int = 0
    """How many the earlier parts opened."""
    time_used: float = 0.0
    copied_up_to: int = 0
    told_parent: str | None = None
    deciders: Json = None
    """Of the approval in force: `approvers`, `quorum` and `exclude_requester`."""
    last_named: Json = None
    """The same, of the last decided pause of any kind that named people."""
    kept: Json = ()
    """Early answers, each with who gave it."""
    scheduled_hold: Json = None
    """With who scheduled it."""
    annotations: Json = None


@_event("run.completed")
class RunCompleted(Event):
    output: Json = None
    packed: Json = None


@_event("run.failed")
class RunFailed(Event):
    error: Json


@_event("run.rejected")
class RunRejected(Event):
    error: Json


@_event("run.cancelled")
class RunCancelled(Event):
    note: str | None = None


@_event("run.erased")
class RunErased(Event):
    """The events before this one have lost their values. No state follows from such a log."""

    remains: str
    """A fingerprint of what is left of them."""


@_event("run.archived")
class RunArchived(Event):
    """The events before this one have left the store, but for the outline of the first."""

    remains: str
    marks: str
    """The position and fingerprint of each that has left, which a digest of the log needs."""
    file: str | None = None


@_event("pause.requested")
class PauseRequested(Terms, Event):
    _: KW_ONLY
    token: str
    entry: str | None = None
    mark: str = ""
    expires_at: float | None = None


@_event("pause.payload_artifact_routed")
class PayloadRouted(Event):
    token: str
    artifact_id: str
    payload_bytes: int
    threshold_bytes: int


@_event("pause.voted")
class PauseVoted(Event):
    token: str
    decision: str
    payload: Json = None
    via: str | None = None
    replaces: Sequence[str] = ()
    """The users whose votes no longer stand."""
    is_error: ClassVar[bool] = False


@_event("pause.restricted")
class PauseRestricted(Event):
    """It is for these people instead, and its count starts again."""

    token: str
    approvers: Sequence[str]
    quorum: int
    exclude_requester: bool


@_event("pause.resumed")
class PauseResumed(Event):
    token: str
    reason: str
    decision: str
    payload: Json = None
    is_error: bool = False
    override: bool = False
    via: str | None = None


@_event("pause.closed")
class PauseClosed(Event):
    token: str


@_event("pause.reminded")
class PauseReminded(Event):
    token: str


@_event("pause.escalated")
class PauseEscalated(Event):
    token: str


@_event("answer.kept")
class AnswerKept(Event):
    key: str
    decision: str
    payload: Json = None
    is_error: bool = False
    override: bool = False
    roles: Sequence[str] = ()
    amend: bool = False
    since: int = 0


@_event("answer.taken")
class AnswerTaken(Event):
    key: str
    refused: Json = None
    """The error that the answer met once its pause opened, if any."""


@_event("step.started")
class StepStarted(Event):
    """Only at-most-once steps record their start."""

    entry: str
    name: str
    mark: str = ""
    approval: str | None = None
    """The entry of the approval that it is behind, if that is not the run's latest."""


@_event("step.withdrawn")
class StepWithdrawn(Event):
    """A step whose start was recorded did not run after all."""

    entry: str


@_event("step.completed")
class StepCompleted(Event):
    entry: str
    name: str
    mark: str = ""
    result: Json = None
    typed: bool | None = False
    """The step's return annotation rebuilds the result. None: a person gave it, so it may."""
    packed: Json = None


@_event("step.failed")
class StepFailed(Event):
    entry: str
    name: str
    error: Json
    mark: str = ""
    retry_at: float | None = None
    asks: bool = False
    """It is not over: a person says what becomes of it."""
    approval: str | None = None


@_event("step.abandoned")
class StepAbandoned(Event):
    """The program stopped waiting for a step, or the run ended. It may have had its effect."""

    entry: str
    name: str


@_event("sleep.started")
class SleepStarted(Event):
    entry: str
    wake_at: float


@_event("sleep.ended")
class SleepEnded(Event):
    entry: str
    abandoned: bool = False


@_event("child.requested")
class ChildRequested(Event):
    entry: str
    run_id: str
    program: str
    mark: str = ""
    input: Json = None
    program_version: str | None = None
    approval: str | None = None
    packed: Json = None


@_event("child.directed")
class ChildDirected(Event):
    """The child has taken in that it should be `running`, `held`, `cancelled` or `awaited`.

    The last is to be cancelled by a parent that waits for its end.
    """

    entry: str
    directive: str


@_event("child.reported")
class ChildReported(Event):
    entry: str
    activity: str


@_event("child.ended")
class ChildEnded(Event):
    entry: str
    status: str
    output: Json = None
    error: Json = None
    packed: Json = None


@_event("child.abandoned")
class ChildAbandoned(Event):
    entry: str


@_event("parent.told")
class ParentTold(Event):
    activity: str


Ending = RunCompleted | RunFailed | RunRejected | RunCancelled
REMOVALS = (RunErased.topic, RunArchived.topic)
PauseChange = (
    PayloadRouted
    | PauseVoted
    | PauseRestricted
    | PauseResumed
    | PauseClosed
    | PauseReminded
    | PauseEscalated
)
