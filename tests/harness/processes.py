"""Tarry as its users run it: the `tarry` command, in a process of its own."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx

from tests.harness.servers import free_port
from tests.harness.waiting import until

TARRY = [sys.executable, "-m", "tarry"]


def environment(**variables):
    clean = {k: v for k, v in os.environ.items() if not k.startswith("TARRY_")}
    return {**clean, **{name: str(value) for name, value in variables.items()}}


def tarry_cli(*arguments, cwd=None, input=None, **variables):
    return subprocess.run(
        [*TARRY, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        input=input,
        env=environment(**variables),
        timeout=120,
    )


class ServerProcess:
    """`tarry serve`. Keywords in capitals become environment variables."""

    def __init__(self, app, store, folder, nats="off", **variables):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = Path(folder, f"server-{self.port}.log")
        self.app, self.variables, self.process = app, variables, None
        self._flags = ["--store", store, "--nats", nats, "--port", self.port]

    @property
    def arguments(self):
        return ["serve", *map(str, [self.app, *self._flags])]

    def __enter__(self):
        return self.start()

    def __exit__(self, *failure):
        self.kill()

    def start(self, wait=True):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*TARRY, *self.arguments],
                stdout=log,
                stderr=log,
                cwd=self.log.parent,
                env=environment(**self.variables),
            )
        if wait:
            until(self.ready)
        return self

    def ready(self):
        assert self.process.poll() is None, self.log.read_text()[-3000:]
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/healthz", verify=False).status_code == 200

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)
