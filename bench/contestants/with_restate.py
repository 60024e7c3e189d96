"""Restate's service runs in the caller's process, and its server in another."""

import asyncio
from contextlib import asynccontextmanager
from datetime import timedelta

import aiohttp
import restate
from hypercorn import Config
from hypercorn.asyncio import serve

# Tuned as for a real wait: a run leaves its worker after a second, and not after a minute.
approval = restate.Workflow("approval", inactivity_timeout=timedelta(seconds=1))


async def same(value: str) -> str:
    return value


@approval.main()
async def run(ctx: restate.WorkflowContext) -> str:
    await ctx.run_typed("first", same, value="")
    await ctx.promise("waiting").resolve(True)
    return await ctx.run_typed("last", same, value=await ctx.promise("answer").value())


@approval.handler()
async def waiting(ctx: restate.WorkflowSharedContext) -> bool:
    return await ctx.promise("waiting").value()


@approval.handler()
async def answer(ctx: restate.WorkflowSharedContext, value: str) -> None:
    await ctx.promise("answer").resolve(value)


class Restate:
    def __init__(self, http, ingress):
        self._http, self._ingress = http, ingress

    async def park(self, id):
        await self._call("POST", f"approval/{id}/run/send")
        await self._call("POST", f"approval/{id}/waiting")

    async def answer(self, id, value):
        await self._call("POST", f"approval/{id}/answer/send", json=value)
        return await self._call("GET", f"restate/workflow/approval/{id}/attach")

    async def _call(self, verb, path, **body):
        options = body or {"skip_auto_headers": ["Content-Type"]}
        async with self._http.request(verb, f"{self._ingress}/{path}", **options) as reply:
            return await reply.json(content_type=None)


@asynccontextmanager
async def opened(store):
    """`store` has the addresses of the server's ingress and admin, and of this service."""
    ingress, admin, own = store.split(",")
    config = Config.from_mapping(
        bind=[own.removeprefix("http://")],
        loglevel="ERROR",
        h2_max_concurrent_streams=2**30,
        keep_alive_max_requests=2**30,
        keep_alive_timeout=3600,
    )
    service = asyncio.create_task(serve(restate.app([approval]), config))
    async with aiohttp.ClientSession(raise_for_status=True) as http:
        async with asyncio.timeout(60):
            while not await _is_registered(http, ingress, admin, own):
                await asyncio.sleep(0.1)
        yield Restate(http, ingress)
    service.cancel()


async def _is_registered(http, ingress, admin, own):
    try:
        async with http.post(f"{admin}/deployments", json={"uri": own}):
            pass
        async with http.get(f"{ingress}/restate/health"):
            return True
    except aiohttp.ClientError:
        return False
