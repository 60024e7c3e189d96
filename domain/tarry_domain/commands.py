"""What can be asked of a run: by callers, by its program, by its family and by the clock."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tarry_domain.events import RunStarted
from tarry_domain.identity import Identity
from tarry_domain.immutable import immutable
from tarry_domain.meaning import Reading
from tarry_domain.pause import Pause
from tarry_domain.run import Run
from tarry_domain.status import PAUSABLE, Status
from tarry_domain.terms import Terms
from tarry_domain.values import Json


@dataclass(frozen=True, slots=True)
class Policy:
    max_park: float | None = None
    pausable: frozenset[Status] = PAUSABLE
    inline_bytes: int = 32 * 1024
    max_recoveries: int = 5
    strict: bool = False


@dataclass(slots=True)
class Facts:
    """All that a decision needs from the world outside the run."""

    now: float
    by: Identity | None = None
    """None when the runtime itself acts."""
    policy: Policy = Policy()
    vet: Callable[[Pause, "Answer"], None] = lambda pause, answer: None
    """Raises if an answer that meets the pause's terms still cannot be used."""
    reads: Callable[[Pause], Reading] = lambda pause: Reading.NEVER
    """Whether the program evidently reads the payload of this pause's answer."""
    ancestors: Callable[[], Iterable[Run]] = tuple
    """The run's parent, then that one's, and so on. Each costs a read."""


class Command:
    __slots__ = ()


# From callers


@immutable
class Start(Command):
    run: RunStarted


@immutable
class Hold(Command):
    note: str | None = None
    safe_point: str = "iteration"
    after: float | None = None


@immutable
class Release(Command):
    pass


@immutable
class Cancel(Command):
    note: str | None = None
    force: bool = False


@immutable
class Answer(Command):
    """Names its pause by token, or by key, or by being the only one open."""

    decision: str
    payload: Json = None
    token: str | None = None
    key: str | None = None
    is_error: bool = False
    override: bool = False
    via: str | None = None
    amend: bool = False
    """Replace the standing votes, if they are for something else."""
    since: int | None = None
    """With a key: the one pause that is meant, as `Run.pause_with` finds it."""


@immutable
class Signal(Command):
    """A message for the program, delivered in order with the results it waits for."""

    name: str
    data: Json = None


@immutable
class Annotate(Command):
    """Something that a dialect keeps with the run, unseen by its program. None removes it."""

    name: str
    data: Json = None
    is_receipt: bool = False


# From the program and its steps


@immutable
class RequestPause(Command):
    entry: str
    terms: Terms
    mark: str = ""


@immutable
class BeginStep(Command):
    """Record the start of an at-most-once step, or ask a person if it has begun before."""

    entry: str
    name: str
    mark: str = ""
    approval: str | None = None
    """The entry of the approval that it is behind, if the program knows. Else it is the latest."""


@immutable
class WithdrawStep(Command):
    entry: str


@immutable
class RecordStep(Command):
    entry: str
    name: str
    mark: str = ""
    attempt: int = 1
    result: Json = None
    error: Json = None
    retry_in: float | None = None
    typed: bool = False
    packed: Json = None
    asks: bool = False
    """If it failed and is not retried, ask those of this `approval`."""
    approval: str | None = None


@immutable
class Sleep(Command):
    entry: str
    seconds: float = 0.0
    until: float | None = None


@immutable
class StartChild(Command):
    entry: str
    program: str
    input: Json = None
    mark: str = ""
    program_version: str | None = None
    approval: str | None = None
    packed: Json = None


@immutable
class Note(Command):
    entry: str
    name: str
    data: Json = None
    ends_iteration: bool = False
    """It tells of work under way, so it is recorded even during a hold."""


@immutable
class RegisterUndo(Command):
    entry: str
    name: str
    mark: str = ""


@immutable
class Abandon(Command):
    entry: str
    step: str | None = None
    """The step's name, if the entry is a step in flight."""


@immutable
class Complete(Command):
    output: Json = None
    packed: Json = None


@immutable
class Continue(Command):
    input: Json = None
    packed: Json = None
    program_version: str | None = None
    memory: Json = None


@immutable
class Fail(Command):
    error: Json
    rejected: bool = False


# From the runtime


@immutable
class Tick(Command):
    """Do the earliest thing that has come due."""


@immutable
class TakeAnswer(Command):
    """Give the oldest answer kept for a key to its pause, which may be decided by now."""

    key: str


@immutable
class RestrictDoubts(Command):
    """See that each open question about a cut-off step is put to the right people."""


@immutable
class AskAboutFailure(Command):
    entry: str


@immutable
class Finish(Command):
    """End a run that has nothing left to undo."""


@immutable
class Park(Command):
    pass


@immutable
class Wake(Command):
    pass


@immutable
class Block(Command):
    code: str
    message: str


@immutable
class Unblock(Command):
    pass


@immutable
class Recover(Command):
    pass


@immutable
class HandOver(Command):
    pass


# Between parent and child


@immutable
class Direct(Command):
    directive: str
    safe_point: str = "iteration"


@immutable
class Report(Command):
    entry: str
    activity: str
    output: Json = None
    error: Json = None
    packed: Json = None


@immutable
class Delivered(Command):
    """The child at `entry`, or with None the parent, has recorded what it was told."""

    entry: str | None
    told: str
