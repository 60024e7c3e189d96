"""An application whose steps write to a ledger file, which outlives the process."""

import asyncio
import os
import signal
from pathlib import Path

import tarry

app = tarry.App()


def record(what):
    with Path(os.environ["LEDGER"]).open("a") as ledger:
        ledger.write(f"{what} {tarry.current_step().key}\n")
    return what


async def slow():
    record("slow")
    while not Path(os.environ["LEDGER"] + ".go").exists():
        await asyncio.sleep(0.01)
    return "done"


def die():
    record("die")
    if not Path(os.environ["LEDGER"] + ".go").exists():
        os.kill(os.getpid(), signal.SIGKILL)


@app.function()
async def refund(ctx, timeout):
    await ctx.step(record, "price")
    answer = await ctx.pause("approval_required", {"amount": 10}, timeout=timeout)
    await ctx.step(record, "pay")
    return answer.payload


@app.function()
async def works(ctx):
    await ctx.step(record, "first")
    return await ctx.step(slow)


@app.function()
async def poison(ctx):
    await ctx.step(die)
