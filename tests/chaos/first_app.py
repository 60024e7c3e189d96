"""The program under test. Each time a step runs, it adds a line to a ledger outside the store."""

import asyncio
import json
import os
import time
import uuid

import tarry

app = tarry.App()
LEDGER = os.open(os.environ["LEDGER"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)


async def effect(name):
    at, step, nonce = time.time(), tarry.current_step(), uuid.uuid4().hex
    line = {"run": step.run_id, "step": name, "key": step.key, "at": at, "nonce": nonce}
    os.write(LEDGER, json.dumps(line).encode() + b"\n")
    await asyncio.sleep(0.02)  # so that faults find steps in flight
    return [name, nonce]


@app.function()
async def approval(ctx):
    await ctx.step(effect, "price")
    answer = await ctx.pause("approval_required")
    await ctx.step(effect, "pay", at_most_once=True)
    await ctx.sleep(0.05)
    await ctx.step(effect, "mail")
    return answer.payload


@app.function()
async def parent(ctx):
    output, _ = await ctx.gather(ctx.child(approval), ctx.step(effect, "log"))
    return output
