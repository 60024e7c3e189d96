"""This checkout beside an earlier commit, in one run: `python -m bench.against COMMIT [ROUNDS]`."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from tests.harness.servers import Postgres

ROOT = Path(__file__).parents[1]
MEASURES = ("rate_32", "rate_1", "answer_ms", "step_ms_1000")


def measured(checkout, store):
    """With the checkout's packages ahead of the installed ones."""
    packages = {package.parent for package in checkout.glob("*/tarry_*")} | {checkout}
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, packages))}
    # The same calls on both sides: in older commits, "tarry" waits apart.
    who = (
        "tarry_apart" if (checkout / "bench/contestants/with_tarry_apart.py").exists() else "tarry"
    )
    figures = {}
    for work in ("cycles", "steps"):
        command = [sys.executable, "-P", str(ROOT / "bench/measure.py"), work, who, store()]
        figures |= json.loads(subprocess.check_output(command, env=environment))
    return figures


def main(commit, rounds="3"):
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        (before := Path(folder, "before")).mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", before], input=archive, check=True)
        stores = {
            "SQLite": lambda: f"{tempfile.mkdtemp(dir=folder)}/runs.db",
            "PostgreSQL": postgres.new_schema,
        }
        print("| Store | Measure | Before | After | Ratio |\n|---|---|---|---|---|")
        for name, store in stores.items():
            figures = defaultdict(list)
            for _ in range(int(rounds)):
                for checkout in (before, ROOT):
                    figures[checkout].append(measured(checkout, store))
            for measure in MEASURES:
                old, new = (median(run[measure] for run in runs) for runs in figures.values())
                print(f"| {name} | {measure} | {old:.2f} | {new:.2f} | {new / old:.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
