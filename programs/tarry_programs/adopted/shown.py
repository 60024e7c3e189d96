"""An adopted agent's conversation, read from its run with none of its code."""

from tarry_domain.pause import Pause
from tarry_domain.run import DONE, FAILED, Entry, Run
from tarry_domain.values import Json
from tarry_programs.adopted.asking import call_mark, given_reply, is_model_call
from tarry_programs.adopted.live.history import INSIDE, is_given
from tarry_programs.adopted.session import words_in
from tarry_programs.agent.answers import result_of
from tarry_programs.agent.names import INPUT
from tarry_programs.agent.opening import Opening, opening_of
from tarry_programs.agent.transcript import Said, Transcript, as_text, result_message, shown_message


def replayed_conversation(run: Run) -> dict[str, Json]:
    """Sub-agents count towards its usage, and are not shown."""
    transcript, is_cut = Transcript(), False
    _add(transcript, opening_of(run.start.input))
    asked = {pause.asked.entry for pause in run.pauses.values() if pause.is_about_failure}
    for name in run.journal:
        entry, is_inner = run.entries[name], INSIDE in name
        if entry.kind == "pause" and not is_inner:
            _add_answer(transcript, run.pauses[entry.value])
        elif name in asked and (is_given(entry) or entry.state == FAILED):
            if not is_inner:
                _add_settled(transcript, name, entry)
        elif entry.kind != "step" or entry.state != DONE:
            continue
        elif "parts" in (result := entry.value):
            transcript.add_reply(result)
            if is_inner:
                transcript.history.pop()
            else:
                is_cut = result.get("finish") == "length"
        elif "call" in result and not is_inner:
            message = result_message(result["call"], result["text"], result["is_error"])
            transcript.history.append(Said(message))
    messages = [shown_message(said.message) for said in transcript.history]
    return {"messages": messages, "usage": transcript.shown_usage(), "truncated": is_cut}


def _add_answer(transcript: Transcript, pause: Pause) -> None:
    if pause.asked.kind == INPUT:
        _add(transcript, words_in(pause) or Opening())
    elif not (pause.granted and pause.asked.reason == "approval_required"):
        result = result_of(pause)
        message = result_message(pause.asked.call, result.text, result.is_error)
        transcript.history.append(Said(message))


def _add_settled(transcript: Transcript, name: str, entry: Entry) -> None:
    """A call that failed, whose result a person gave or which they let fail."""
    has_failed = entry.state == FAILED
    text = entry.value["message"] if has_failed else as_text(entry.value)
    if not is_model_call(name):
        calls = (
            it for said in reversed(transcript.history) for it in said.message.get("calls", ())
        )
        if call := next((it for it in calls if call_mark(it) in name), None):
            transcript.history.append(Said(result_message(call, text, has_failed)))
    elif not has_failed:
        transcript.add_reply(given_reply(text))


def _add(transcript: Transcript, said: Opening) -> None:
    for index, (role, text) in enumerate(said.messages):
        transcript.add(role, text, said.files.get(index, ()))
