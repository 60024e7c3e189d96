"""`make chaos`."""

import argparse
import asyncio
import json
import shutil
import sys
import tempfile
from functools import partial

from tests.chaos.checker import problems
from tests.chaos.trial import trial

parser = argparse.ArgumentParser(description="Three nodes under load while faults strike.")
for flag, default in (("--seed", 1), ("--runs", 5000), ("--faults", 120)):
    parser.add_argument(flag, type=int, default=default)
options = parser.parse_args()

folder = tempfile.mkdtemp(prefix="tarry-chaos-")
print(f"The nodes' logs and the ledger are in {folder}, and stay there if this fails.", flush=True)
history, figures = asyncio.run(trial(folder, **vars(options), report=partial(print, flush=True)))
found = problems(history, options.runs, options.faults)
print(json.dumps({**figures, "problems": found}, indent=2))
if found or figures["tracebacks"]:
    sys.exit(1)
shutil.rmtree(folder)
