"""The shapes of replies, for the clients and the OpenAPI document."""

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from tarry_bridge.wire import vocabulary as v
from tarry_bridge.wire.described import OrLater
from tarry_domain.status import ENDED

_Row = TypeVar("_Row")

RunStatus = Annotated[v.RunStatus, OrLater]
Decision = Annotated[v.Decision, OrLater]
Reason = Annotated[v.Reason, OrLater]
ProgramKind = Annotated[v.ProgramKind, OrLater]
PauseKind = Annotated[v.PauseKind, OrLater]


class Reply(BaseModel):
    """Members that a later server adds are kept, and any member can also be read by index."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True, serialize_by_alias=True)

    def __getitem__(self, name: str) -> Any:
        try:
            return getattr(self, "answer_schema" if name == "schema" else name)
        except AttributeError:
            raise KeyError(name) from None


class Members(dict[str, Any]):
    """A JSON object whose members are also attributes, as in `run.error.code`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_after_validator_function(cls, handler(dict[str, Any]))


if TYPE_CHECKING:  # so that only the members which a subclass declares are attributes
    _Declared = dict[str, Any]
else:
    _Declared = Members


class Call(_Declared):
    """The tool call or command that waits in an agent's pause. It is also a dict."""

    id: str
    type: Literal["tool", "command"]
    name: str
    input: dict[str, Any]


class Vote(Reply):
    by: Members
    at: datetime
    decision: Decision
    payload: Any = None


class Line(Reply):
    role: Annotated[Literal["user", "assistant"], OrLater]
    text: str


class Edit(Reply):
    input: dict[str, Any] = Field(description="Only the arguments that were changed.")
    by: Members | None


class Pause(Reply):
    token: str
    run_id: str
    program: str
    reason: Reason
    kind: PauseKind = Field(description="`operator` is a hold.")
    key: str | None
    title: str | None = None
    description: str | None = Field(None, description="For a tool's approval, what the tool does.")
    state: Annotated[v.PauseState, OrLater] = Field(
        description="`closed` if nobody waits for it now."
    )
    payload: Any
    payload_ref: Members | None = Field(description="Stands in for a heavy payload.")
    identity: Members
    paused_at: datetime
    expires_at: datetime | None
    resumed_at: datetime | None
    decision: Decision | None
    answer: Any = Field(description="The payload that came with the decision.")
    is_error: bool
    override: bool
    by: Members | None
    answer_schema: Any = Field(alias="schema")
    approvers: list[str]
    quorum: int
    votes: list[Vote]
    escalated: bool
    call: Call | None
    conversation: list[Line] = Field(
        default_factory=list, description="The last of what was said before an agent's call."
    )
    editable: list[str] = Field(
        default_factory=list, description="The arguments of its call that `approve` may change."
    )
    edit_schema: Any = Field(None, description="A JSON Schema of those arguments.")
    edit: Edit | None = Field(None, description="By its answer, or so far by its votes.")
    scope: Any
    agree_on: list[str] = Field(default_factory=list)
    reopened: Members | None = Field(
        None, description="Whom it was `answered_by` before, and the `block` that then failed."
    )
    trajectory: Any = None


class Run(Reply):
    id: str
    program: str
    program_version: str
    kind: ProgramKind
    status: RunStatus
    input: Any = None
    metadata: Any
    output: Any
    error: Members | None
    blocked: Members | None = Field(description="Why today's code cannot go on with this run.")
    ending: RunStatus | None = Field(None, description="How it ends once its undos have run.")
    in_flight: int = Field(description="Steps being run, and children that are at work.")
    pauses: list[Pause] = Field(description="The open ones, its descendants' included.")
    identity: Members
    parent_id: str | None
    created_at: datetime
    updated_at: datetime
    version: int | None = None
    omitted: list[str] = Field(
        default_factory=list, description="In a list: members that only `runs.get` shows."
    )

    @property
    def ended(self) -> bool:
        return self.status in ENDED


def _list_topics(schema: dict[str, Any]) -> None:
    """Only the OpenAPI document needs them, and the events are slow to import."""
    from tarry_domain.events import BY_TOPIC

    schema["enum"] = list(BY_TOPIC)


class Event(Reply):
    version: int
    type: str = Field(json_schema_extra=_list_topics)
    at: datetime
    by: Members | None
    data: dict[str, Any]
    hash: str
    gone: Annotated[Literal["erased", "archived"], OrLater] | None = Field(
        None, description="Why only its outline is left."
    )


class Page(Reply):
    page: int
    page_size: int
    page_count: int
    total_rows: int


class _Rows(Page, Generic[_Row]):
    """A page is also a sequence of its rows."""

    _member: ClassVar[str]
    total_is_capped: bool = Field(False, description="There are more than `count_up_to`.")
    next_cursor: str | None = Field(None, description="None on the last page.")

    def __iter__(self) -> Iterator[_Row]:  # type: ignore[override]
        rows: list[_Row] = getattr(self, self._member)
        return iter(rows)

    def __len__(self) -> int:
        return len(getattr(self, self._member))

    def __getitem__(self, key: str | int | slice) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else list(self)[key]


class Runs(_Rows[Run]):
    _member = "runs"
    runs: list[Run]


class Pauses(_Rows[Pause]):
    _member = "snapshots"
    snapshots: list[Pause]
    truncated: bool


class History(Page):
    events: list[Event]


class Change(Reply):
    field: str
    before: Any
    after: Any


class Replayed(Reply):
    run: Run
    entries: dict[str, Any] = Field(description="The steps, pauses, sleeps and children so far.")
    detail: Any = Field(description="An agent's conversation and state, or a workflow's graph.")
    changes: list[Change] | None


class Progress(Reply):
    number: int
    after_version: int
    at: datetime
    type: str
    data: Any


class Followed(Reply):
    events: list[Event]
    progress: list[Progress]
    ended: bool = Field(description="The run is over, and these are the last of its events.")


class Steered(Reply):
    status: Annotated[Literal["paused", "scheduled", "resumed"], OrLater]
    run_id: str


class Answered(Reply):
    status: Annotated[Literal[v.PauseState, "kept", "expected"], OrLater] = Field(
        description="The pause's state; or, before it opens, `kept` or `expected`."
    )
    run_id: str
    pause: Pause | None
    run: Run | None = Field(None, description="After a `wait`, unless it could not be read.")


class Link(Reply):
    url: str
    link: str
    expires_at: datetime


class Program(Reply):
    name: str
    version: str
    kind: ProgramKind
    description: str


class Programs(Reply):
    programs: list[Program]


class Erased(Reply):
    run_id: str
    tenant: str
    status: Annotated[Literal["erased", "would_erase"], OrLater]
    runs: list[str] = Field(description="The ids of the run and its descendants.")
    forks: list[str] = Field(description="Runs that hold a copy of its values, and are not erased.")


class Firing(Reply):
    at: datetime
    run_id: str | None
    skipped: str | None = Field(description="Why it started no run.")


class Schedule(Reply):
    name: str
    program: str
    cron: str
    in_words: str
    tz: str
    missed: Annotated[Literal["last", "all", "skip"], OrLater]
    overlap: Annotated[Literal["allow", "skip", "cancel"], OrLater]
    identity: Members = Field(description="Whom its runs belong to.")
    run_id: str = Field(description="Of the run that keeps it, whose history has every firing.")
    held: bool
    hold: Pause | None
    next_at: datetime | None
    last: Firing | None


class Schedules(Reply):
    schedules: list[Schedule]


class Commanded(Reply):
    id: str
    run_id: str
    status: Annotated[Literal["completed", "failed", "suspended", "pending", "dropped"], OrLater]
    result: Any = Field(description="What it returned, or why it failed.")
    pause: Pause | None = Field(description="The pause that it waits in.")


class AgentStep(Reply):
    """An iteration of an agent, a command, or a standstill."""

    version: int = Field(description="Of its event. Pass it as `after` to go on from here.")
    yield_reason: Annotated[v.YieldReason, OrLater]
    done: bool = False
    response: str = ""
    calls: list[Members] = Field(default_factory=list)
    result: Any = Field(None, description="A command's result, or what was ceded.")
    is_error: bool = False
    pauses: list[Pause] = Field(default_factory=list)


class Outcome(Reply):
    run_id: str
    status: Annotated[Literal["paused", "scheduled", "resumed", "error"], OrLater]
    error: Members | None


class Outcomes(Reply):
    results: list[Outcome]
    truncated: bool = Field(description="More runs match the filter than one batch takes.")


class Decided(Reply):
    token: str
    status: Annotated[Literal["resumed", "paused", "error"], OrLater] = Field(
        description="`paused` if the answer was a vote, and more are needed."
    )
    pause: Pause | None
    error: Members | None


class Decisions(Reply):
    results: list[Decided] = Field(description="One for each token, in the order given.")


class Retried(Reply):
    results: list[Decided] = Field(description="One for each failed step that was waiting.")
    truncated: bool = Field(description="There are more than one call takes.")
