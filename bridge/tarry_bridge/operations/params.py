"""The parameters of each operation. An unknown one is an error, so a typo changes nothing."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from tarry_bridge.wire import decoding
from tarry_bridge.wire.described import FROM_LIMITS, name_schema
from tarry_bridge.wire.vocabulary import Decision, HoldAt, PauseState, Reason, Until
from tarry_domain.commands import Answer
from tarry_domain.errors import InvalidPage, InvalidRequest
from tarry_domain.names import checked_name
from tarry_domain.status import Status as RunStatus
from tarry_projections.queries.lists import Page
from tarry_store.codec import FORMAT_VERSION

MOST_IN_A_BATCH = 1000
_CHILD_SUFFIX = 17
_MOST_WANTED = 32


def _name(value: str, info: ValidationInfo) -> str:
    assert info.context is not None
    return checked_name(value, info.field_name or "", info.context.id_length)


def _run_id(value: str, info: ValidationInfo) -> str:
    assert info.context is not None
    return checked_name(value, info.field_name or "", info.context.id_length + _CHILD_SUFFIX)


def _listed(value: Any) -> Any:
    """A list may be written as one value, or as text with commas."""
    if value is None:
        return []
    return (
        [part.strip() for part in value.split(",") if part.strip()]
        if isinstance(value, str)
        else value
    )


def _ids(value: Any) -> Any:
    """An id may itself hold a comma, so text with one is looked for both whole and in parts."""
    return [value, *_listed(value)] if isinstance(value, str) and "," in value else _listed(value)


def _plus_restored(value: Any) -> Any:
    """In a query, the `+` of an offset arrives as a space unless it was escaped."""
    return (
        re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", value)
        if isinstance(value, str)
        else value
    )


def _object(value: Any) -> Any:
    """A query has only text."""
    return decoding.loads(value.encode()) if isinstance(value, str) and "{" in value else value


def _searchable(wanted: dict[str, Any]) -> dict[str, Any]:
    """A filter that asks for nothing would match everything, and a batch would act on it all."""
    waiting = list(wanted.values())
    for value in waiting:
        if value in ([], {}) or len(waiting) > _MOST_WANTED:
            raise ValueError(f"it takes up to {_MOST_WANTED} values, and no empty list or object")
        if isinstance(value, dict | list):
            waiting += value.values() if isinstance(value, dict) else value
    return wanted


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


Name = Annotated[str, AfterValidator(_name), name_schema()]
RunId = Annotated[str, AfterValidator(_run_id), name_schema(_CHILD_SUFFIX)]
Names = Annotated[list[Name], BeforeValidator(_listed), Field(max_length=500)]
Approver = Annotated[Name, name_schema(pattern=r"^(user|role):[^\x00-\x1f\x7f-\x9f]+$")]
Approvers = Annotated[list[Approver], BeforeValidator(_listed), Field(max_length=500)]
Token = Annotated[str, WithJsonSchema({"type": "string", "pattern": "^[0-9a-f]{36}$"})]
Ids = Annotated[list[RunId], BeforeValidator(_ids), Field(max_length=500)]
Wanted = Annotated[dict[str, Any], BeforeValidator(_object), AfterValidator(_searchable)]
Note = Annotated[str, Field(max_length=4000)]
Count = Annotated[int, Field(ge=0, le=2**40), BeforeValidator(_not_bool)]
Version = Annotated[Count, WithJsonSchema({"type": "integer", "minimum": 1, "maximum": 2**40})]
Seconds = Annotated[float, Field(ge=0, le=100 * 365 * 86400), BeforeValidator(_not_bool)]
Wait = Annotated[float, Field(ge=0, le=3600), BeforeValidator(_not_bool)]
ThenWait = Annotated[
    Wait | None, Field(description="Then wait this long for the run to need someone, or to end.")
]
Moment = Annotated[
    datetime,
    BeforeValidator(_plus_restored),
    AfterValidator(lambda at: at if at.tzinfo else at.replace(tzinfo=UTC)),
]
Amend = Annotated[bool, Field(description="Replace standing votes that are for something else.")]


class Params(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Paged(Params):
    page: Count = 1
    page_size: Count = Field(
        0,
        description="0 is the server's default.",
        json_schema_extra={FROM_LIMITS: {"maximum": ["max_page_size", 0]}},
    )

    @model_validator(mode="after")
    def _within_bounds(self, info: ValidationInfo) -> Self:
        assert info.context is not None
        if self.page_size > (most := info.context.max_page_size):
            raise InvalidPage(f"page_size must be at most {most}", field="page_size")
        self.page, self.page_size = self.page or 1, self.page_size or info.context.page_size
        return self

    @property
    def wanted(self) -> Page:
        return Page(self.page, self.page_size)


class Start(Params):
    program: Name
    input: Any = None
    id: Name | None = None
    metadata: dict[str, Any] | None = None
    version: Name | None = Field(None, description="By default the program's highest.")
    timeout: Seconds | None = Field(None, description="A time limit that stops while it is paused.")
    delay: Seconds | None = Field(None, description="Stay `queued` for this long first.")
    notify: str | None = Field(None, max_length=2000, description="A webhook for this run.")
    wait: ThenWait = None


class OneRun(Params):
    id: RunId
    tenant: Name | None = Field(None, description="For an admin, to reach another tenant's run.")


class Get(OneRun):
    wait: Wait | None = None
    until: Until = "paused"


class Hold(OneRun):
    note: Note | None = Field(None, validation_alias=AliasChoices("note", "reason"))
    at: HoldAt = "iteration"
    after: Seconds | None = Field(None, description="Schedule the hold for this much later.")


class Cancel(OneRun):
    note: Note | None = None
    force: bool = Field(False, description="For an admin: end it now, and undo nothing more.")


class Erase(OneRun):
    dry_run: bool = Field(False, description="Only say what would be erased.")
    scrub: bool = Field(
        True, description="Rewrite a SQLite store's file. Of many erasures, only the last need."
    )


class History(OneRun, Paged):
    after: Count = 0


class Replay(OneRun):
    at: Version | None = Field(None, description="An event's version; by default the latest.")
    since: Version | None = Field(None, description="Also list what changed after this version.")


class Fork(OneRun):
    at: Version | None = Field(None, description="By default, just before what ended the run.")
    new_id: Name | None = None


class Exported(Params):
    format_version: int = Field(json_schema_extra={"const": FORMAT_VERSION})
    tenant: Name
    id: RunId
    runs: dict[str, list[tuple[str, str]]] = Field(
        description="For the run and each descendant, by id: every event's topic and stored text."
    )


class Import(Params):
    document: Exported


class Follow(OneRun):
    after: Count = 0
    progress_after: int = 0
    wait: Wait = 0


class Filtered(Paged):
    tenant_ids: Names = []
    user_ids: Ids = []
    session_ids: Ids = []
    run_ids: Ids = []
    since: Moment | None = None
    until: Moment | None = None
    programs: Ids = Field([], validation_alias=AliasChoices("programs", "program"))
    metadata: Wanted | None = Field(
        None, description="Values that a run's metadata must all have. A pause goes by its run's."
    )
    cursor: str | None = Field(None, max_length=100, description="The last page's `next_cursor`.")
    count_up_to: Count | None = Field(None, description="Count no further; 0 skips the count.")

    @property
    def wanted(self) -> Page:
        return Page(self.page, self.page_size, self.cursor, self.count_up_to)


class ListRuns(Filtered):
    statuses: Annotated[list[RunStatus], BeforeValidator(_listed)] = Field(
        [], validation_alias=AliasChoices("statuses", "status")
    )
    parent_id: RunId | None = None
    blocked: bool | None = None


class ListPauses(Filtered):
    states: Annotated[list[PauseState], BeforeValidator(_listed)] = []
    reasons: Annotated[list[Reason], BeforeValidator(_listed)] = []
    mine: bool = Field(False, description="Only those that the caller may still answer.")


class Request(Params):
    reason: Reason
    payload: Any = None
    title: str | None = None
    description: str | None = None
    metadata: dict[str, Any] | None = Field(None, description="Of the run, to find the pause by.")
    trajectory: Any = None
    id: Name | None = Field(None, description="The id of the run that is made to hold the pause.")
    key: Name | None = None
    timeout: Seconds | None = None
    answer_schema: dict[str, Any] | bool | None = Field(None, alias="schema")
    # The terms check these three bounds themselves, and say more than pydantic would.
    approvers: Approvers | None = Field(None, json_schema_extra={"minItems": 1})
    quorum: Count = Field(1, json_schema_extra={"minimum": 1})
    exclude_requester: bool = False
    agree_on: Names = []
    remind_every: Seconds | None = Field(None, json_schema_extra={"minimum": 0.1})
    escalate_after: Seconds | None = None
    escalate_to: Approvers = []
    handles: Names = []
    notify: str | None = Field(None, max_length=2000, description="A webhook for this pause.")


class OnePause(Params):
    token: Token


class Status(OnePause):
    wait: Wait | None = Field(None, description="Wait this long for a decision.")


class Answering(Params):
    decision: Decision
    payload: Any = None
    is_error: bool = False
    amend: Amend = False

    def command(self, **more: Any) -> Answer:
        return Answer(self.decision, self.payload, is_error=self.is_error, amend=self.amend, **more)


class Resume(OnePause, Answering):
    override: bool = False


class ResumeMany(Answering):
    tokens: Annotated[list[Token], BeforeValidator(_listed)] = Field(max_length=MOST_IN_A_BATCH)
    override: bool = False


class RetryFailed(Params):
    program: Name
    tenant: Name | None = None


class AnswerRun(OneRun, Answering):
    key: Name | None = None
    override: bool = False
    wait: ThenWait = None


class MakeLink(OnePause):
    expires_in: Seconds | None = Field(
        None, description="Cut to the server's longest age of a link."
    )
    user: Name | None = Field(None, description="For an admin: whom the link acts as.")
    roles: Names = []


class OneLink(Params):
    link: str = Field(max_length=8000)


class AnswerLink(OneLink, Answering):
    pass


class OneSchedule(Params):
    name: Name


class HoldSchedule(OneSchedule):
    note: Note | None = None


class Artifact(Params):
    id: Name


PAGING = {*Paged.model_fields, "cursor", "count_up_to"}
_FILTERS = [name for name in ListRuns.model_fields if name not in PAGING]


class Command(OneRun):
    name: Name
    input: dict[str, Any] | None = Field(None, description="The command's arguments.")
    wait: Wait = Field(10, description="Wait this long for it to finish or suspend.")


class Batch(Params):
    model_config = ConfigDict(
        json_schema_extra={
            "oneOf": [
                {"required": [name], "properties": {name: {"type": kind}}}
                for name, kind in (("ids", "array"), ("filter", "object"))
            ]
        }
    )

    ids: list[RunId] | None = Field(None, max_length=MOST_IN_A_BATCH)
    filter: dict[str, Any] | None = Field(
        None,
        description="The filters of `runs.list`.",
        json_schema_extra={"propertyNames": {"enum": [*_FILTERS, "status", "program"]}},
    )
    tenant: Name | None = Field(None, description="For an admin, to reach another tenant's runs.")

    @model_validator(mode="after")
    def _names_its_runs(self) -> Self:
        if (self.ids is None) == (self.filter is None):
            raise InvalidRequest("give either ids or filter", field="ids")
        return self


class HoldBatch(Batch):
    note: Note | None = Field(None, validation_alias=AliasChoices("note", "reason"))
    at: HoldAt = "iteration"
    after: Seconds | None = Field(None, description="Schedule the holds for this much later.")
