"""How a workflow's cost grows with its branches, and what it writes when it never pauses.

    python bench/workflows.py [--store memory:] [--repeats 5]

Prints JSON, and exits with 1 if 1,000 branches cost more than 12 times what 100 do, or if a
workflow that never pauses wrote anything for pausing.
"""

import argparse
import asyncio
import gc
import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median

import tarry

SIZES = (100, 1000)
MOST = 12

app = tarry.App()


@app.step()
async def work(value: object) -> object:
    return value


def fan_out(id: str, *body: dict[str, object], edges: list[list[str]]) -> None:
    fan = {"id": "fan", "type": "parallel", "count": "${input}", "blocks": [b["id"] for b in body]}
    gather = {"id": "gather", "type": "step", "call": "work", "input": "${length(fan)}"}
    app.workflow({"id": id, "blocks": [fan, *body, gather], "edges": [["fan", "gather"], *edges]})


WORK = {"id": "work", "type": "step", "call": "work", "input": "${index}"}
PAUSE = {"id": "pause", "type": "pause", "response": "${index}"}
NEVER = {"id": "ask", "type": "condition", "if": "${index < `0`}"}
fan_out("steps", WORK, edges=[])
fan_out("pauses", PAUSE, WORK, edges=[["pause", "work"]])
fan_out("unreached", NEVER, PAUSE, WORK, edges=[["ask", "pause", "true"], ["ask", "work", "false"]])


async def timed(client: tarry.Client, workflow: str, branches: int) -> tuple[float, str]:
    """From the start to the end, with every pause answered one after another."""
    gc.collect()
    began = time.perf_counter()
    run = await client.wait((await client.start(workflow, branches)).id)
    for pause in run.pauses:
        await client.resume(pause.token)
    run = await client.wait(run.id, until="ended")
    await client.runs(page_size=1)  # the projections' share of the work
    seconds = time.perf_counter() - began
    if run.output != branches:
        raise RuntimeError(f"{workflow} ended as {run.status}, with {run.error or run.output}")
    return seconds, run.id


async def growth(client: tarry.Client, workflow: str, repeats: int) -> dict[str, float]:
    await timed(client, workflow, SIZES[0])
    rounds = [[(await timed(client, workflow, n))[0] for n in SIZES] for _ in range(repeats)]
    small, large = map(median, zip(*rounds, strict=True))
    seconds = {f"seconds_{n}": round(s, 4) for n, s in zip(SIZES, (small, large), strict=True)}
    return {**seconds, "ratio": round(large / small, 2)}


async def written(client: tarry.Client) -> dict[str, int]:
    """Compares a workflow whose pause block is never reached with one that has none."""
    counts = []
    for workflow in ("steps", "unreached"):
        _, id = await timed(client, workflow, SIZES[0])
        counts.append(Counter(event.type for event in await client.history(id)))
    listed = await client.call("workflows.paused", id="unreached")
    needed = ("run.started", "step.completed", "run.completed")
    return {
        "events_without_pause_block": counts[0].total(),
        "events_with_unreached_pause_block": counts[1].total(),
        "events_for_pausing": sum(n for topic, n in counts[1].items() if topic not in needed),
        "rows_for_pausing": listed["total_rows"],
    }


async def main(store: str, repeats: int) -> bool:
    async with tarry.open(app, store) as client:
        quiet = await written(client)
        grown = {name: await growth(client, name, repeats) for name in ("steps", "pauses")}
    linear = all(figures["ratio"] <= MOST for figures in grown.values())
    passed = linear and not (quiet["events_for_pausing"] or quiet["rows_for_pausing"])
    print(json.dumps({**grown, "never_pauses": quiet, "passed": passed}, indent=2))
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--store", help="by default a temporary SQLite file")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not asyncio.run(main(given.store or str(Path(folder, "bench.db")), given.repeats)))
