"""How an application declares agents."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tarry_domain.errors import InvalidRequest, Misconfigured
from tarry_domain.values import Duration, optional_seconds
from tarry_programs.agent.program import Agent
from tarry_programs.agent.provided import ProvidedModel
from tarry_programs.agent.scripted import ScriptedModel
from tarry_programs.agent.thresholds import checked_thresholds
from tarry_programs.agent.tools import Tool, tool
from tarry_programs.agent.transcript import ModelUnavailable
from tarry_programs.catalog import Catalog
from tarry_programs.retry import Retry
from tarry_programs.shapes import plain

_MODEL_RETRY = Retry(attempts=6, delay=1, on=ModelUnavailable)


class DeclaresAgents:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def agent(
        self,
        name: str,
        model: Any,
        instructions: str = "",
        tools: Sequence[Callable[..., Any]] = (),
        commands: Sequence[Callable[..., Any]] = (),
        *,
        state: Mapping[str, Any] | None = None,
        settable: Sequence[str] = (),
        conversation: bool = False,
        idle_timeout: Duration | None = None,
        pause_at: Mapping[str, float] | None = None,
        prices: tuple[float, float] | None = None,
        model_settings: Mapping[str, Any] | None = None,
        stream: bool = True,
        retry: Retry | int = _MODEL_RETRY,
        description: str = "",
        example: str = "Hello",
        version: str | int = "1",
        timeout: Duration | None = None,
        private: bool = False,
    ) -> Agent:
        """Declare a model and its tools as a program. The result can stand for its name.

        `model` is a pydantic-ai model or its name, or a `ScriptedModel`. The model calls `tools`,
        and the user `commands`. With `conversation`, a run waits for the next message after each
        reply. `pause_at` holds a run that has used so many `tokens` or `calls`, or reached a
        `cost`; `prices` are for a million tokens in and out.
        """
        if not isinstance(model, ScriptedModel):
            model = ProvidedModel(model, dict(model_settings) if model_settings else None, stream)
        try:
            if not isinstance(instructions, str):
                raise InvalidRequest("instructions must be text", field="instructions")
            if not isinstance(first_state := plain({} if state is None else state, "state"), dict):
                raise InvalidRequest("state must be a dict", field="state")
            declared = Agent(
                name=name,
                version=str(version),
                description=description,
                example=example,
                time_limit=optional_seconds(timeout, "timeout"),
                model=model,
                instructions=plain(instructions, "instructions"),
                tools=_by_name(tools, "tools"),
                commands=_by_name(commands, "commands"),
                state=first_state,
                settable=frozenset([settable] if isinstance(settable, str) else settable),
                conversation=bool(conversation),
                idle_timeout=optional_seconds(idle_timeout, "idle_timeout"),
                pause_at=checked_thresholds(pause_at or {}, "pause_at"),
                prices=_checked_prices(prices),
                retry=_model_retry(retry),
                find=self._catalog.find,
            )
        except InvalidRequest as error:
            raise Misconfigured(f"agent {name!r}: {error}", field=error.field) from None
        self._catalog.add(declared, private)
        return declared


def _by_name(functions: Sequence[Callable[..., Any]], field: str) -> dict[str, Tool]:
    if not isinstance(functions, list | tuple):
        raise InvalidRequest(f"{field} must be a list of functions", field=field)
    found: dict[str, Tool] = {}
    for declared in map(tool, functions):
        if declared.name in found:
            raise InvalidRequest(f"two {field} are named {declared.name!r}", field=field)
        found[declared.name] = declared
    return found


def _checked_prices(prices: Any) -> tuple[float, float] | None:
    match prices:
        case None:
            return None
        case (int() | float() as read, int() | float() as written) if read >= 0 and written >= 0:
            return read, written
    raise InvalidRequest("prices must be two numbers: a million tokens in, and out", field="prices")


def _model_retry(retry: Retry | int) -> Retry | None:
    """Unless told otherwise, a request that the provider refused is not sent again."""
    given = Retry.of(retry)
    if given and not isinstance(retry, Retry):
        return replace(_MODEL_RETRY, attempts=given.attempts)
    return replace(given, on=ModelUnavailable) if given and given.on is Exception else given
