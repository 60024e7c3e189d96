"""Runs every measurement three times, and sets the medians against the targets."""

import argparse
import json
import os
import platform
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import uuid
from base64 import b64encode
from collections import defaultdict
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib.metadata import version
from pathlib import Path

import psycopg

from bench import report
from tarry.nats_server import find_binary
from tests.harness.processes import ServerProcess, environment
from tests.harness.servers import Nats, Postgres

PASSES = 3
STARTED = 100_000
"""Of the parked runs, how many the measured process starts itself. The rest are copies."""
DATABASES = ("SQLite", "PostgreSQL")
PARTS = ("peers", "keys", "scale", "bursts", "lengths")
QUIET = {"LANGSMITH_TRACING": "false", "DO_NOT_TRACK": "1"}


class Bench:
    def __init__(self, folder, postgres, parked):
        self._folder, self._postgres, self._parked = folder, postgres, parked
        self._samples = defaultdict(list)

    def medians(self):
        return {key: statistics.median(samples) for key, samples in self._samples.items()}

    def peers(self, database):
        for _ in range(PASSES):  # in turns, so that a slow minute falls on everyone
            for who in ("tarry", "dbos", "langgraph"):
                self._cold((database, who), who, partial(nullcontext, self._store(database)))
                for work in ("cycles", "steps"):
                    self._run((database, who), "measure", work, who, self._store(database))
            apart = partial(nullcontext, self._store(database))
            self._cold((database, "apart"), "tarry_apart", apart)
            for wire in ("nats", "http"):
                self._cold(
                    (database, wire), "tarry", partial(self._served, self._store(database), wire)
                )
            with self._served(self._store(database), "nats") as url:
                self._run((database, "nats"), "measure", "cycles", "tarry", url)
            label = database, "restate"
            self._note_cold(label, self._run(label, "restate_server", under=["unshare", "-rn"]))

    def keys(self, database):
        for _ in range(PASSES + 2):
            key = {"TARRY_ENCRYPTION_KEY": b64encode(os.urandom(32)).decode()}
            for name, variables in (("plain", {}), ("encrypted", key)):
                label, store = (database, name), self._store(database)
                self._run(label, "measure", "cycles", "tarry", store, **variables)

    def scale(self, database):
        for size, count in (("small", 1000), ("large", self._parked)):
            store = self._store(database)
            if count > STARTED:
                self._run((database, size), "copies", store, count - STARTED)
            self._run((database, size), "scale", "park", store, count)
            for number in range(PASSES):
                self._run((database, size), "scale", "restart", store, number)

    def bursts(self, database):
        for _ in range(PASSES):
            self._run((database, "due"), "bursts", "deadlines", self._store(database), 5000)
            self._run((database, "family"), "bursts", "children", self._store(database), 4000)

    def lengths(self, database):
        for _ in range(PASSES):
            for size, steps in (("small", 1000), ("large", 10_000)):
                self._run((database, size), "scale", "wake", self._store(database), steps)
            self._run((database, "continued"), "scale", "continued", self._store(database), 1000)
            self._run((database, "crowd"), "scale", "crowd", self._store(database), 5000)
            self._run((database, "log"), "scale", "rebuild", self._store(database), 4000)

    def _cold(self, label, who, opened):
        """One process parks the runs, and another answers them."""
        figures = {}
        for work in ("park", "answer"):
            with opened() as store:
                figures |= self._run(label, "measure", work, who, store)
        self._note_cold(label, figures)

    def _note_cold(self, label, figures):
        seconds = 1 / figures["park_rate"] + 1 / figures["answer_rate"]
        self._samples[*label, "cold_rate"].append(1 / seconds)

    @contextmanager
    def _served(self, store, wire):
        app, path = "bench.contestants.with_tarry", Path.cwd()
        with Nats() if wire == "nats" else nullcontext() as nats:
            address = nats.url if nats else "off"
            with ServerProcess(app, store, self._folder, address, PYTHONPATH=path) as server:
                yield nats.url if nats else server.url

    def _store(self, database):
        if database == "PostgreSQL":
            return self._postgres.new_database()
        return str(Path(self._folder, f"{uuid.uuid4().hex}.db"))

    def _run(self, label, module, *arguments, under=(), **variables):
        command = [*under, sys.executable, "-m", f"bench.{module}", *map(str, arguments)]
        output = subprocess.check_output(
            command, env=environment(**QUIET, **variables), timeout=3600
        )
        figures = json.loads(output.splitlines()[-1])
        print(*label, {name: round(value, 2) for name, value in figures.items()}, file=sys.stderr)
        for name, value in figures.items():
            self._samples[*label, name].append(value)
        return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--store", choices=DATABASES, action="append")
    parser.add_argument("--parked", type=int, default=1_000_000)
    options = parser.parse_args()
    parts = options.only or PARTS
    databases = options.store or DATABASES
    with tempfile.TemporaryDirectory(prefix="tarry-bench-") as folder, Postgres() as postgres:
        bench = Bench(folder, postgres, options.parked)
        for part in parts:
            for database in databases:
                getattr(bench, part)(database)
        with psycopg.connect(postgres.url()) as connection:
            [(server,)] = connection.execute("SHOW server_version")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("tarry", "dbos", "langgraph", "restate-sdk")
    )
    print(f"\n{packages}; Python {platform.python_version()}, SQLite {sqlite3.sqlite_version},")
    nats = subprocess.check_output([find_binary(), "--version"], text=True).strip()
    print(f"PostgreSQL {server.split()[0]}, {nats}; {os.cpu_count()} cores, {platform.machine()}.")
    for part in parts:
        getattr(report, part)(bench.medians(), databases)
    if "lengths" in parts:
        print(flush=True)
        for module in ("ceiling", "workflows", "sizes"):
            subprocess.run([sys.executable, "-m", f"bench.{module}"], check=False)


if __name__ == "__main__":
    main()
