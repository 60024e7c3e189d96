"""Restate's cold cycle: `unshare -rn python -m bench.restate_server`.

Its server asks GitHub for a newer version whatever it is told, so it runs, with its callers, in a
network of their own that has only loopback.
"""

import fcntl
import json
import socket
import struct
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.harness.servers import free_port

_SET_FLAGS, _UP = 0x8914, 1


def raise_loopback():
    if len(Path("/proc/net/route").read_text().splitlines()) > 1:
        sys.exit("run this under `unshare -rn`")
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sh22x", b"lo", _UP))


@contextmanager
def restate_server():
    """Yields what `with_restate` takes as its store."""
    [program] = Path(sys.prefix).glob(
        "node_modules/@restatedev/restate-server-*/bin/restate-server"
    )
    ingress, admin, node, service = (f"127.0.0.1:{free_port()}" for _ in range(4))

    def at(address):
        return [f'bind-address = "{address}"', f'advertised-address = "http://{address}/"']

    lines = [
        "disable-telemetry = true",
        'log-filter = "error,octocrab=off"',
        'listen-mode = "tcp"',
        'bind-ip = "127.0.0.1"',
        'advertised-host = "127.0.0.1"',
        "default-num-partitions = 4",  # its default of 24 is for more cores
        *at(node),
        *("[ingress]", *at(ingress)),
        *("[admin]", "disable-web-ui = true", *at(admin)),
    ]
    with tempfile.TemporaryDirectory(prefix="restate-") as folder:
        Path(folder, "config.toml").write_text("\n".join(lines))
        command = [program, "--no-logo", "--config-file", "config.toml"]
        with subprocess.Popen(command, cwd=folder, stdout=sys.stderr) as server:
            try:
                yield ",".join(f"http://{it}" for it in (ingress, admin, service))
            finally:
                server.kill()


def main():
    raise_loopback()
    figures = {}
    with restate_server() as addresses:
        for work in ("park", "answer"):
            command = [sys.executable, "-m", "bench.measure", work, "restate", addresses]
            figures |= json.loads(subprocess.check_output(command, timeout=900).splitlines()[-1])
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
