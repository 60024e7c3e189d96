"""The programs that the first release can run too. Each step adds a line to a ledger outside."""

import asyncio
import json
import mmap
import os
import struct
import time
import uuid

import tarry

app = tarry.App()
LEDGER = os.open(os.environ["LEDGER"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
FINANCE = {"approvers": ["role:finance"], "quorum": 2, "exclude_requester": True}

if "CLOCK" in os.environ:  # a file that says how far off this process's clock is
    _off = mmap.mmap(os.open(os.environ["CLOCK"], os.O_RDWR), 8)
    _true = time.time
    time.time = lambda: _true() + struct.unpack("d", _off)[0]


async def effect(name):
    """`at` is by the machine's monotonic clock, which all processes share."""
    at, step, result = time.monotonic(), tarry.current_step(), f"did-{uuid.uuid4().hex}"
    line = {"run": step.run_id, "step": name, "key": step.key, "at": at, "result": result}
    line["clock"] = round(time.time() - time.time_ns() / 1e9)
    os.write(LEDGER, json.dumps(line).encode() + b"\n")
    await asyncio.sleep(0.4 if name == "pay" else 0.1)  # so that faults find steps in flight
    return result


async def paid_if_approved(ctx, **terms):
    await ctx.step(effect, "price")
    answer = await ctx.pause("approval_required", **terms)
    await ctx.step(effect, "pay", at_most_once=True)
    await ctx.sleep(0.05)
    await ctx.step(effect, "mail")
    return answer.decision


@app.function()
async def approval(ctx, secret=None):
    return await paid_if_approved(ctx)


@app.function()
async def quorum(ctx, secret):
    return await paid_if_approved(ctx, **FINANCE)


@app.function()
async def deadline(ctx, secret):
    return await paid_if_approved(ctx, timeout=0.5)


@app.function()
async def parent(ctx, secret):
    output, _ = await ctx.gather(ctx.child(approval), ctx.step(effect, "log"))
    return output


@tarry.tool(needs_approval=True, at_most_once=True)
async def pay() -> str:
    """Pay."""
    return await effect("pay")


def script(messages):
    return tarry.ScriptedModel.call("pay") if messages[-1]["role"] == "user" else "paid"


app.agent("agent", model=tarry.ScriptedModel(script), tools=[pay])
app.step()(effect)


def _block(name, **more):
    return {"id": name, "type": "step", "call": "effect", "input": name, **more}


app.workflow(
    {
        "id": "workflow",
        "blocks": [
            _block("price"),
            {"id": "ask", "type": "pause", "reason": "approval_required"},
            _block("pay", at_most_once=True),
            _block("mail"),
        ],
        "edges": [["price", "ask"], ["ask", "pay"], ["pay", "mail"]],
    }
)
