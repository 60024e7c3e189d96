"""A run of a `pydantic_ai.Agent`."""

from typing import Any

from pydantic_ai import Agent
from pydantic_ai import exceptions as x
from pydantic_ai import messages as m
from pydantic_ai.durable_exec import conversation_id_from_run_id
from pydantic_ai.models import infer_model

from tarry_domain.values import Json
from tarry_programs.adopted.adapter import Adapter, check_options, unsupported
from tarry_programs.adopted.pydantic_ai.attaching import arguments_of, durable_family
from tarry_programs.adopted.scope import Scope
from tarry_programs.adopted.session import Reply, Session, as_json
from tarry_programs.agent.opening import Opening
from tarry_programs.agent.providers.media import contents

_OPTIONS = ("usage_limits", "model_settings", "retries", "output_type", "metadata")


class PydanticAi(Adapter):
    framework, package = "pydantic-ai", "pydantic-ai-slim"
    signals = (
        *(x.ModelRetry, x.ToolFailed, x.ToolRetryError, x.ToolFailedError, x.RetryModelRequest),
        *(x.ApprovalRequired, x.CallDeferred, x.RunCancelled, x.UsageLimitExceeded),
        *(x.SkipModelRequest, x.SkipToolValidation, x.SkipToolExecution),
    )

    def __init__(self, agent: Agent[Any, Any], options: dict[str, Any]) -> None:
        check_options(options, _OPTIONS)
        self._agent, self._options = agent, options
        self.description = agent.description or ""
        self.arguments = arguments_of(agent)
        try:
            with durable_family(agent, streams=False):
                pass
        except x.UserError as error:
            raise unsupported("it", str(error)) from None

    async def run(self, session: Session) -> Json:
        opening, history = self.opening(session.start.input), list[m.ModelMessage]()

        async def turn(said: Opening) -> Reply:
            *earlier, prompt = (self._content(said, n) for n in range(len(said.messages)))
            for (role, text), content in zip(said.messages, earlier, strict=False):
                asked = m.ModelRequest([m.UserPromptPart(content)])
                history.append(asked if role == "user" else m.ModelResponse([m.TextPart(text)]))
            if earlier:  # given a history, pydantic-ai takes its system prompts to be in it
                parts = await self._agent.system_prompt_parts(
                    deps=session.deps.value, prompt=prompt
                )
                history[:0] = [m.ModelRequest(parts)] if parts else []
            result = await self._agent.run(
                prompt,
                message_history=history,
                instructions=opening.instructions or None,
                deps=session.deps.value,
                conversation_id=conversation_id_from_run_id(session.start.seed),
                infer_name=False,
                **self._options,
            )
            history[:] = result.all_messages()
            return Reply(as_json(result.output))

        with durable_family(self._agent, session.streams), Scope(session).entered():
            return await session.talk(opening, turn)

    def _content(self, said: Opening, index: int) -> str | list[m.UserContent]:
        text, files = said.messages[index][1], said.files.get(index)
        if not files or self._agent.model is None:
            return text
        model = infer_model(self._agent.model)
        return [*filter(None, [text]), *(item for file in files for item in contents(file, model))]


ADAPTER = PydanticAi
