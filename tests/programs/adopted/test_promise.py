"""The stories of approvals, told of adopted agents."""

import logging

from tests.promise.story import tell

REACHED = {
    *(f"agent pause: {end}" for end in ("approve", "reject")),
    *(f"crash: {when}" for when in ("before", "after", "effect")),
    *(f"end: {status}" for status in ("completed", "rejected")),
    *("paid: Payments", "verdict: vote", "route: chat", "route: a2a", "move: runs.pause"),
}


async def test_a_call_runs_once_the_right_people_say_yes_and_never_otherwise(kit, caplog):
    caplog.set_level(logging.CRITICAL, "tarry")
    framework = kit.__name__.rpartition(".")[2]
    stories = [story async for story in tell(range(48), framework=framework)]

    broken = [str(story) for story in stories if story.findings]
    assert not broken, "\n\n".join(broken[:3])
    failures = {f"failed step: {it}" for it in ("approve", "resume") if framework != "langgraph"}
    assert not (REACHED | failures).difference(*(story.reached for story in stories))
