"""The parameters and replies of its operations."""

from typing import Any, Literal, Self

from pydantic import AliasChoices, Field, model_validator

from tarry_bridge.native import params as p
from tarry_bridge.native.replies import Members, Pause, Reply
from tarry_domain.errors import InvalidRequest

MOST_IN_A_BATCH = 1000


class Command(p.OneRun):
    name: p.Name
    input: dict[str, Any] | None = Field(None, description="The command's arguments.")
    wait: p.Wait = Field(10, description="Wait this long for it to finish or suspend.")


class Commanded(Reply):
    id: str
    run_id: str
    status: str = Field(description="`completed`, `failed`, `suspended`, `pending` or `dropped`.")
    result: Any = Field(description="What it returned, or why it failed.")
    pause: Pause | None = Field(description="The pause that it waits in.")


class AgentStep(Reply):
    """An iteration of an agent, a command, or a standstill."""

    version: int = Field(description="Of its event. Pass it as `after` to go on from here.")
    yield_reason: str = Field(
        description="`end_turn`, `tool_use`, `max_tokens`, `command`, `cede` or `suspend`."
    )
    done: bool = False
    response: str = ""
    calls: list[Members] = Field(default_factory=list)
    result: Any = Field(None, description="A command's result, or what was ceded.")
    is_error: bool = False
    pauses: list[Pause] = Field(default_factory=list)


class Batch(p.Params):
    ids: list[p.RunId] | None = Field(None, max_length=MOST_IN_A_BATCH)
    filter: dict[str, Any] | None = Field(None, description="The filters of `runs.list`.")
    tenant: p.Name | None = Field(None, description="For an admin, to reach another tenant's runs.")

    @model_validator(mode="after")
    def _names_its_runs(self) -> Self:
        if (self.ids is None) == (self.filter is None):
            raise InvalidRequest("give either ids or filter", field="ids")
        return self


class HoldBatch(Batch):
    note: p.Note | None = Field(None, validation_alias=AliasChoices("note", "reason"))
    at: Literal["iteration", "step"] = "iteration"
    after: p.Seconds | None = Field(None, description="Schedule the holds for this much later.")


class Outcome(Reply):
    run_id: str
    status: str = Field(description="`paused`, `scheduled`, `resumed` or `error`.")
    error: Members | None


class Outcomes(Reply):
    results: list[Outcome]
    truncated: bool = Field(description="More runs match the filter than one batch takes.")
