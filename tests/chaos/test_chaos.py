import asyncio
import copy
import re
from pathlib import Path

import psycopg
import pytest

from tests.chaos import checker
from tests.chaos.faults import FAULTS
from tests.chaos.planted import PLANTED
from tests.chaos.proxy import Proxy
from tests.chaos.trial import trial
from tests.chaos.upgrade import has_first_release

RUNS = 300


def checks_that_fail(history):
    return {problem.split(":")[0] for problem in checker.problems(history, RUNS, len(FAULTS))}


@pytest.mark.timeout(1200)
def test_nothing_is_lost_under_each_fault_and_the_checker_would_have_noticed(tmp_path):
    options = {"upgraded": has_first_release(), "callers": 12, "skew": 5, "report": print}
    history, figures = asyncio.run(
        trial(tmp_path, seed=1, runs=RUNS, faults=len(FAULTS), TARRY_LEASE=3, **options)
    )
    assert checker.problems(history, RUNS, len(FAULTS)) == []
    assert (figures["faults"], figures["tracebacks"]) == (dict.fromkeys(FAULTS, 1), 0)

    for check, plant in PLANTED:
        plant(spoiled := copy.deepcopy(history))
        assert check in checks_that_fail(spoiled), plant


async def test_a_cut_is_not_spent_on_a_transaction_that_never_commits(postgres):
    async with Proxy(postgres.port) as proxy:
        url = f"postgresql://postgres@127.0.0.1:{proxy.port}/postgres?sslmode=disable"
        proxy.cut_next(1)
        for before in ("SET idle_in_transaction_session_timeout = 500; BEGIN", "SELECT 1"):
            connection = await psycopg.AsyncConnection.connect(url, autocommit=True)
            await connection.execute(before)
            with pytest.raises(psycopg.OperationalError):
                await connection.execute("SELECT 'format_version'")
            await connection.close()
        assert proxy.cuts == 1


def test_each_check_has_a_planted_fault():
    checks = re.findall(r'yield (?:from \(\s*)?f?"([a-z ]+):', Path(checker.__file__).read_text())
    assert set(checks) == {check for check, _ in PLANTED}
