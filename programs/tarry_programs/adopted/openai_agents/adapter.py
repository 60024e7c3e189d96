"""A run of an `agents.Agent`."""

from typing import Any

from agents import Agent
from agents import exceptions as x

from tarry_domain.values import Json
from tarry_programs.adopted.adapter import Adapter, check_options
from tarry_programs.adopted.attachments import inline_files
from tarry_programs.adopted.openai_agents.runner import Recorder
from tarry_programs.adopted.openai_agents.twins import Twins, check_family
from tarry_programs.adopted.scope import Scope
from tarry_programs.adopted.session import Reply, Session, as_json
from tarry_programs.agent.files import File
from tarry_programs.agent.opening import Opening

_OPTIONS = ("max_turns", "run_config", "hooks", "error_handlers")


class OpenAiAgents(Adapter):
    framework = package = "openai-agents"
    edits = False
    signals = (
        *(x.InputGuardrailTripwireTriggered, x.OutputGuardrailTripwireTriggered),
        *(x.ToolInputGuardrailTripwireTriggered, x.ToolOutputGuardrailTripwireTriggered),
        x.MaxTurnsExceeded,
    )

    def __init__(self, agent: Agent[Any], options: dict[str, Any]) -> None:
        check_options(options, _OPTIONS)
        check_family(agent)
        self._agent, self._options = agent, options
        self.description = agent.handoff_description or ""

    async def run(self, session: Session) -> Json:
        opening, scope = self.opening(session.start.input), Scope(session)
        speaker, options = Twins().of(self._agent), {**self._options, "context": session.deps.value}
        history: list[Any] = [{"role": "system", "content": text} for text in opening.instructions]

        async def turn(said: Opening) -> Reply:
            nonlocal speaker
            history.extend(_item(said, index) for index in range(len(said.messages)))
            input = history[0]["content"] if len(history) == 1 and not said.files else history
            result = await Recorder.installed().run_in(scope, speaker, input, options)
            history[:], speaker = result.to_input_list(), result.last_agent
            return Reply(as_json(result.final_output))

        return await session.talk(opening, turn)


def _item(said: Opening, index: int) -> Json:
    role, text, files = inline_files(said, index)
    parts = [{"type": "input_text", "text": text}, *map(_part, files)]
    return {"role": role, "content": parts if files else text}


def _part(file: File) -> Json:
    url = f"data:{file['media_type']};base64,{file['data']}"
    if file["media_type"].startswith("image/"):
        return {"type": "input_image", "image_url": url, "detail": file.get("detail", "auto")}
    return {"type": "input_file", "file_data": url, "filename": file.get("name", "file")}


ADAPTER = OpenAiAgents
