import os

import pytest
from hypothesis import HealthCheck, settings

import tarry
from tests.harness.effects import Effects
from tests.harness.servers import Nats, Postgres

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=60, **_COMMON)
settings.register_profile("thorough", max_examples=1500, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

for _name in [name for name in os.environ if name.startswith("TARRY_")]:
    del os.environ[_name]


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def nats_url():
    """Shared by the session's tests, each of which uses a subject prefix of its own."""
    with Nats() as server:
        yield server.url


@pytest.fixture
def sqlite(tmp_path):
    return str(tmp_path / "runs.db")


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, sqlite):
    """The address of an empty store that outlives a restart, on each database."""
    return sqlite if request.param == "sqlite" else request.getfixturevalue("postgres").new_schema()


@pytest.fixture
def app():
    return tarry.App()


@pytest.fixture
def effects():
    return Effects()


@pytest.fixture
def clock():
    return tarry.ManualClock()


@pytest.fixture
async def client(app, clock):
    """In memory, with a clock that stands still. Programs may be declared after it is opened."""
    async with tarry.open(app, "memory:", clock=clock, drain=0) as opened:
        yield opened
