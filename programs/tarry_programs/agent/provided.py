"""A pydantic-ai model, loaded when it is first asked."""

import asyncio
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from tarry_domain.errors import Misconfigured
from tarry_domain.values import Json
from tarry_programs.agent.transcript import Request


class ProvidedModel:
    """So reading, answering and replaying a run need neither the slow import nor a key."""

    def __init__(self, model: Any, settings: dict[str, Any] | None, streams: bool) -> None:
        if not isinstance(model, str) and not hasattr(model, "request"):
            raise Misconfigured(
                'model must be a pydantic-ai model, a name such as "openai:gpt-5", '
                "or a tarry.ScriptedModel"
            )
        if find_spec("pydantic_ai") is None:
            raise Misconfigured("a real model needs Tarry's openai, anthropic or agents extra")
        self.name = model if isinstance(model, str) else f"{model.system}:{model.model_name}"
        self._model, self._settings, self._streams = model, settings, streams
        self._connected: tuple[asyncio.AbstractEventLoop, Any, Any] | None = None

    async def reply(self, request: Request, stream: Callable[[str], None]) -> Json:
        loop = asyncio.get_running_loop()
        if self._connected is None or self._connected[0] is not loop:  # connections are a loop's
            self._connected = (loop, *await asyncio.to_thread(self._connect))
        _, ask, model = self._connected
        return await ask(model, request, self._settings, stream if self._streams else None)

    def _connect(self) -> tuple[Any, Any]:
        from tarry_programs.agent import providers

        return providers.reply, providers.connect(self._model)
