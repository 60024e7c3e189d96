"""A one-node Restate server on loopback, from the package that `make bench` installs."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.harness.servers import free_port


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
        'log-filter = "error"',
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
