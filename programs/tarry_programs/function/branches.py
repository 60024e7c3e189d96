"""`gather` and `race`: branches that never outlive the call that began them."""

import asyncio
from collections.abc import Awaitable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from tarry_programs.function.planner import Continuing


@dataclass(slots=True)
class _Gathering:
    steps: dict["asyncio.Future[Any]", None] = field(default_factory=dict)
    failed: bool = False


_WITHIN: ContextVar[tuple[_Gathering, ...]] = ContextVar("tarry_gatherings", default=())


def check_branch() -> None:
    """A branch whose sibling has failed starts nothing new."""
    for gathering in _WITHIN.get():
        if gathering.failed:
            raise asyncio.CancelledError


def watch_step(step: "asyncio.Future[Any]") -> None:
    for gathering in _WITHIN.get():
        gathering.steps[step] = None
        step.add_done_callback(gathering.steps.pop)


async def gather(awaitables: Sequence[Awaitable[Any]], return_exceptions: bool) -> list[Any]:
    gathering = _Gathering()
    outer = _WITHIN.set((*_WITHIN.get(), gathering))
    branches = [asyncio.ensure_future(awaitable) for awaitable in awaitables]
    _WITHIN.reset(outer)
    try:
        return list(await asyncio.gather(*branches, return_exceptions=return_exceptions))
    except (Exception, Continuing):
        # A sibling's payment may be half made: let it finish and be recorded before going on.
        gathering.failed = True
        if gathering.steps:
            await asyncio.wait(gathering.steps)
        gathering.failed = False  # so that the siblings' `finally` blocks may run steps
        await _cancel(branches)
        raise


async def race(awaitables: Sequence[Awaitable[Any]]) -> Any:
    if not awaitables:
        raise ValueError("ctx.race needs at least one awaitable")
    branches = [asyncio.ensure_future(awaitable) for awaitable in awaitables]
    try:
        await asyncio.wait(branches, return_when=asyncio.FIRST_COMPLETED)
        return next(branch for branch in branches if branch.done()).result()
    finally:
        await _cancel(branches)


async def _cancel(branches: Sequence["asyncio.Future[Any]"]) -> None:
    if losers := [branch for branch in branches if branch.cancel()]:
        await asyncio.wait(losers)
