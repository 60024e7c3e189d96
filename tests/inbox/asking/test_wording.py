from types import SimpleNamespace

import pytest

from tarry_domain.events import PauseRequested
from tarry_domain.pause import Pause
from tarry_inbox.asking.audience import Question
from tarry_inbox.asking.hidden import spelled
from tarry_inbox.asking.wording import wording
from tarry_inbox.mail.body import Body
from tarry_inbox.slack.blocks import message


def question(**terms):
    run = SimpleNamespace(id="r1", tenant="acme", start=SimpleNamespace(program="pay"))
    asked = PauseRequested(token="0" * 36, **terms)
    return Question(run, Pause(asked, {"tenant": "acme", "user": "ana", "session": "s"}, 0))


def renderings(asked):
    body = Body("", wording(asked), "", "")
    return body.text(), body.html(), str(message(asked, ""))


def test_a_reopened_pause_says_who_approved_and_never_the_exception():
    scope = {"failure": {"block": "charge", "message": "password=hush"}, "answeredBy": ["bob"]}
    for shown in renderings(question(reason="approval_required", kind="block", scope=scope)):
        assert "approved by bob, and then the block charge failed" in shown
        assert "hush" not in shown


def test_a_step_that_was_cut_off_has_only_a_link():
    payload = {"step": "pay", "message": "Did it take effect?", "error": "hush"}
    asked = question(reason="constraints_conflict", kind="step", payload=payload)
    assert all("take effect?" in shown and "hush" not in shown for shown in renderings(asked))
    assert [it["action_id"] for it in message(asked, "").blocks[-1]["elements"]] == ["open"]


def test_a_step_that_failed_is_worded_as_a_failure_without_its_error():
    payload = {"step": "charge", "message": "Step charge failed.", "error": {"message": "hush"}}
    scope = {"entry": "1", "failures": 1}
    asked = question(reason="constraints_conflict", kind="step", payload=payload, scope=scope)
    assert (wording(asked).need, wording(asked).title) == ("A step failed", "pay failed")
    for shown in renderings(asked):
        assert "Step charge failed." in shown
        assert "ruling" not in shown.lower()
        assert "hush" not in shown


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("a\u200bb\u3164\U000e0041\r", "a⟨U+200B⟩b⟨U+3164⟩⟨U+E0041⟩⟨U+000D⟩"),
        ("👩\u200d💻 ❤\ufe0f می\u200cخواهم\n\t", None),
    ],
)
def test_hidden_characters_are_spelled_out_unless_writing_needs_them(text, shown):
    assert spelled(text) == (shown or text)
