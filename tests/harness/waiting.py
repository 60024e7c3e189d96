import asyncio
import inspect
import time


async def eventually(check, seconds=30):
    """The first truthy result of `check`, which may be async."""
    deadline = time.monotonic() + seconds
    while True:
        result = check()
        if result := (await result if inspect.isawaitable(result) else result):
            return result
        assert time.monotonic() < deadline, f"{check} was still {result!r} after {seconds} s"
        await asyncio.sleep(0.01)


def until(check, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"{check} was still {result!r} after {seconds} s"
        time.sleep(0.02)
    return result
