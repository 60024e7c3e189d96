"""`make chaos`."""

import argparse
import asyncio
import json
import logging
import pickle
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.chaos.checker import problems
from tests.chaos.trial import trial

parser = argparse.ArgumentParser(description="Three nodes under load while faults strike.")
for flag, default in (("--seed", 1), ("--runs", 20_000), ("--faults", 300)):
    parser.add_argument(flag, type=int, default=default)
options = parser.parse_args()

logging.getLogger("tarry").setLevel(logging.ERROR)  # or the clients report each outage
folder = tempfile.mkdtemp(prefix="tarry-chaos-")
print(f"The nodes' logs and the history are in {folder}, and stay there if this fails.", flush=True)
report = partial(print, flush=True)
history, figures = asyncio.run(trial(folder, **vars(options), upgraded=True, report=report))
Path(folder, "history.pickle").write_bytes(pickle.dumps(history))
found = problems(history, options.runs, options.faults)
print(json.dumps({**figures, "problems": found}, indent=2))
if found or figures["tracebacks"]:
    sys.exit(1)
shutil.rmtree(folder)
