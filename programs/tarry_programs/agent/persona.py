"""Who speaks in a run of an agent: a model, with its instructions and tools."""

from dataclasses import dataclass

from tarry_domain.errors import ProgramNotFound
from tarry_domain.values import Json
from tarry_programs.agent.context import Find
from tarry_programs.agent.fitting import fitting_reply
from tarry_programs.agent.output import OutputType
from tarry_programs.agent.pairing import with_distinct_ids
from tarry_programs.agent.prices import Prices
from tarry_programs.agent.streaming import TextStream
from tarry_programs.agent.tools import Tool
from tarry_programs.agent.transcript import Model, Request
from tarry_programs.agent.trimming import Trim
from tarry_programs.retry import Retry


@dataclass(kw_only=True, eq=False, repr=False)
class Persona:
    """A transition puts another in its place, and the run goes on with the same state."""

    name: str
    version: str
    model: Model
    instructions: str
    tools: dict[str, Tool]
    commands: dict[str, Tool]
    idle_timeout: float | None
    pause_at: dict[str, float]
    prices: Prices | None
    output: OutputType | None
    trim: Trim | None
    retry: Retry | None
    asks: bool
    find: Find

    def peer(self, name: str, version: str) -> "Persona":
        found = self.find(name, version)
        if not isinstance(found, Persona):
            raise ProgramNotFound(f"{name!r} is now a {found.kind}", field="program")
        return found

    def prompt(self, more_instructions: list[str]) -> Json:
        return {
            "agent": self.name,
            "model": self.model.name,
            "instructions": "\n\n".join(filter(None, [self.instructions, *more_instructions])),
            "tools": [tool.described() for tool in self.tools.values()],
            **({"output": self.output.described()} if self.output else {}),
        }

    async def ask_model(self, request: Request) -> Json:
        reply = await fitting_reply(self.model, request, self.trim, TextStream())
        reply = with_distinct_ids(reply, request.history)
        if self.prices and reply["usage"]:
            reply["usage"]["cost"] = self.prices.cost(reply["usage"])
        return {**reply, **self.output.verdict(reply, request.history)} if self.output else reply
