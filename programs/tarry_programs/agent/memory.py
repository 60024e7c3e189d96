"""A long conversation goes on in parts, so that waking it replays only the last.

Each continuation holds what was said in the part that it ends. Older parts are read only for a
model, and only as far back as that can read.
"""

from collections.abc import Iterator
from itertools import chain, islice

import orjson

from tarry_domain.run import Run
from tarry_domain.values import Json, clipped
from tarry_programs.agent.transcript import Said, Transcript, message_of
from tarry_programs.agent.trimming import fills

PART_LENGTH = 100
"""In results: a reply, a tool's result, or the user's words."""
_STATE_A_RESULT = 64
"""Bytes. Each continuation stores the state whole, so a part's length must keep up with that."""
_LONGEST_OPENING = 8000


def is_long_enough(run: Run, state: Json) -> bool:
    results = len(run.journal)
    return results >= PART_LENGTH and len(orjson.dumps(state)) <= results * _STATE_A_RESULT


class Memory:
    def __init__(self, run: Run) -> None:
        self.carried: Json = run.part.memory if run.part else None
        self._past, self._version = run.past, run.part_version
        self._number = run.part.part if run.part else 0
        self._read: list[list[Said]] = []
        self._known = 0
        self._prompt: Json = None

    def restore(self, transcript: Transcript) -> None:
        """The last part's messages, and the counts of all."""
        transcript.history = _said_in(self.carried)
        transcript.prompt = _last_prompt(transcript.history, self.carried["prompt"])
        self._prompt, self._known = transcript.prompt, len(transcript.history)
        transcript.usage = dict(self.carried["usage"])
        transcript.unpriced, transcript.uncounted = self.carried["unknown"]

    def to_carry(self, transcript: Transcript) -> dict[str, Json]:
        said = transcript.history[self._known :]
        words = (it.message["text"] for it in said if it.message["role"] == "user")
        return {
            "said": [{"reply": it.reply} if it.reply else it.message for it in said],
            "prompt": self._prompt,
            "usage": dict(transcript.usage),
            "unknown": [transcript.unpriced, transcript.uncounted],
            "opening": (
                self.carried["opening"]
                if self.carried
                else clipped(next(words, ""), _LONGEST_OPENING)
            ),
        }

    @property
    def is_whole(self) -> bool:
        """Whether the transcript has all that was said."""
        return self._number <= 1

    def before(self, history: list[Said], room: int | None = None) -> list[Said]:
        """The history with the parts before it, as far as they may fit the `room`. This blocks."""
        parts = [history]
        older = self._older()
        while room is None or not fills(chain.from_iterable(parts), room):
            if (part := next(older, None)) is None:
                break
            parts.append(part)
        else:
            if opening := self.carried["opening"]:  # it says what the work is, so it always stays
                parts.append([Said({"role": "user", "text": opening})])
        return [said for part in reversed(parts) for said in part]

    def _older(self) -> Iterator[list[Said]]:
        """Newest first. They are kept, since every call to the model wants them."""
        read = self._read
        yield from read
        if len(read) < self._number - 1:
            for event in islice(self._past.continuations(self._version), len(read) + 1, None):
                self._read = read = [*read, _said_in(event.memory)]
                yield read[-1]


def _said_in(memory: Json) -> list[Said]:
    history, prompt = [], memory["prompt"]
    for said in memory["said"]:
        if reply := said.get("reply"):
            prompt = reply.get("prompt", prompt)
            history.append(Said(message_of(reply), reply, prompt))
        else:
            history.append(Said(said))
    return history


def _last_prompt(history: list[Said], otherwise: Json) -> Json:
    return next((said.prompt for said in reversed(history) if said.reply), otherwise)
