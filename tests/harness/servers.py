"""PostgreSQL and nats-server."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from tarry.nats_server import find_binary
from tests.harness.waiting import until

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ.get('PATH')}:/usr/sbin")


def free_port():
    """One below the ephemeral range, so no outgoing connection takes it before its server does."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 22_000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True


class Postgres:
    def __init__(self, standby_of=None):
        self._primary = standby_of

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="tarry-pg-"))
        self.port, self.process, self._as = free_port(), None, {}
        if os.geteuid() == 0:  # initdb refuses root
            nobody = pwd.getpwnam("nobody")
            self._as = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        self._bin = self._binaries()
        init = ["initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C"]
        if self._primary:
            init = ["pg_basebackup", "-d", self._primary.url(), "-R", "-c", "fast"]
        subprocess.run(
            [self._bin / init[0], *init[1:], "-D", "data", "--no-sync"],
            cwd=self.folder,
            check=True,
            capture_output=True,
            **self._as,
        )
        self.start()
        return self

    def __exit__(self, *failure):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def url(self, database="postgres"):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def sql(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as admin:
            cursor = admin.execute(statement)
            return cursor.fetchone()[0] if cursor.description else None

    def new_database(self):
        name = f"t_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def new_schema(self):
        """As good as a database of its own, and much quicker to make."""
        name = f"t_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as admin:
            admin.execute(f"CREATE SCHEMA {name}")
        return f"{self.url()}?sslmode=disable&options=-csearch_path%3D{name}"

    def start(self):
        options = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self._bin / "postgres", *options],
                cwd=self.folder,
                stdout=log,
                stderr=log,
                **self._as,
            )
        until(self._ready)

    def stop(self):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def crash(self):
        """kill -9 of the server and all its backends."""
        server = psutil.Process(self.process.pid)
        server.suspend()  # or it could start another backend meanwhile
        backends = server.children()
        for process in (server, *backends):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        until(lambda: not any(map(_alive, backends)))

    def _ready(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-2000:]
        with suppress(psycopg.OperationalError), psycopg.connect(self.url()):
            return True

    def _binaries(self):
        """Debian keeps them off PATH."""
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
        assert found[-1], "these tests start PostgreSQL: install it, or put its initdb on PATH"
        return Path(found[-1]).resolve().parent


def _alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@contextmanager
def pgbouncer(postgres, mode):
    """The port of a pooler in front of the server."""
    port, config = free_port(), postgres.folder / f"pooler-{mode}.ini"
    config.write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=postgres\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = any\npool_mode = {mode}\n"
    )
    with subprocess.Popen([PGBOUNCER, config], stderr=subprocess.DEVNULL, **postgres._as) as pooler:
        try:
            until(lambda: listening(port))
            yield port
        finally:
            pooler.kill()


class Nats:
    def __init__(self, *arguments):
        self.port, self._arguments = free_port(), arguments
        self.url = f"nats://127.0.0.1:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self.stop()

    def start(self):
        assert find_binary(), "these tests start nats-server: install it, or put it on PATH"
        command = [find_binary(), "-a", "127.0.0.1", "-p", str(self.port), *self._arguments]
        self.process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        until(lambda: self.process.poll() is not None or listening(self.port))
        assert self.process.poll() is None, "nats-server did not start"

    def stop(self):
        self.process.kill()
        self.process.wait()
