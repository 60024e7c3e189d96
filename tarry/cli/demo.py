"""`tarry demo`: a refund is paused, its server is killed, and it goes on."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tarry import defaults
from tarry.blocking import BlockingClient
from tarry.cli import displays, history
from tarry.cli.terminal import say
from tarry.connecting import connect
from tarry.nats_server import nats_server
from tarry_domain.errors import TarryError
from tarry_domain.identity import LOCAL_ADMIN

_RUN = "refund-7"


def demo() -> None:
    """See a run pause, survive kill -9, and go on. It needs a nats-server."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="tarry-demo-") as folder, nats_server(0) as nats:
        store, log = str(Path(folder, "demo.db")), Path(folder, "server.log")
        with connect(nats, retry_for=30, nats_prefix=defaults.NATS_PREFIX) as client:
            _tell(client, nats, store, log)
        _chapter(6, "Replay its history from the store alone, with no server")
        history.replay(_RUN, store, LOCAL_ADMIN.tenant)
        lines = log.read_text(errors="replace")
    looked_up, paid = lines.count("looking up order"), lines.count("paying back")
    if (looked_up, paid) != (1, 1):
        raise TarryError(f"the order was looked up {looked_up} times and paid {paid} times")
    say()
    took = time.monotonic() - began
    say(
        f"Across both processes, the order was looked up once and paid once ({took:.1f} s).",
        "green",
    )


def _tell(client: BlockingClient, nats: str, store: str, log: Path) -> None:
    with _server(nats, store, log) as server:
        _chapter(1, f"Start a refund over NATS ({nats}); it pauses for approval")
        displays.run(client.wait(client.start("refund", {"order": 7}, id=_RUN).id, 15))
        _chapter(2, f"kill -9 {server.pid}")
        server.kill()
        say(f"The server is gone (exit status {server.wait()}).")

    with _server(nats, store, log) as server:
        _chapter(3, "Restart on the same store")
        waiting = client.pauses().snapshots
        say(f"Process {server.pid} is serving.")
        _chapter(4, "List what is waiting")
        displays.pauses(waiting)
        _chapter(5, "Approve it")
        client.resume(waiting[0].token, "approve")
        displays.run(run := client.wait(_RUN, 15))
        if run.status != "completed":
            raise TarryError(f"the run is {run.status}, not completed")


@contextmanager
def _server(nats: str, store: str, log: Path) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "tarry", "serve", "tarry.examples.refund", "--port", "0"]
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("TARRY_")}
    with log.open("ab") as output:
        server = subprocess.Popen(
            [*command, "--store", store, "--nats", nats],
            stdout=output,
            stderr=output,
            env=environment,
            cwd=log.parent,
        )
    try:
        yield server
    finally:
        server.terminate()
        server.wait()


def _chapter(number: int, title: str) -> None:
    say()
    say(f"{number}. {title}", "bold")
