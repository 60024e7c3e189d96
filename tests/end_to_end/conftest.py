import uuid
from pathlib import Path

import pytest

from tests.harness.processes import ServerProcess


class Ledger:
    def __init__(self, folder):
        self.path = folder / "ledger"
        self.path.touch()

    def lines(self):
        return self.path.read_text().splitlines()

    def steps(self):
        return [line.split()[0] for line in self.lines()]

    def go(self):
        Path(f"{self.path}.go").touch()


@pytest.fixture
def ledger(tmp_path):
    return Ledger(tmp_path)


@pytest.fixture
def prefix():
    return f"t{uuid.uuid4().hex[:8]}"


@pytest.fixture
def process(tmp_path, ledger, prefix):
    def make(store, nats="off", **variables):
        app = Path(__file__).with_name("ledger_app.py")
        return ServerProcess(
            app, store, tmp_path, nats, LEDGER=ledger.path, TARRY_NATS_PREFIX=prefix, **variables
        )

    return make
