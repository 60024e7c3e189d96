"""From the first release to this one, under load, by the steps in the manual."""

import asyncio
import subprocess
from pathlib import Path

from tests.chaos.cluster import APP, PATIENCE
from tests.harness.processes import tarry_cli
from tests.harness.waiting import eventually

FIRST_RELEASE = "b5e18e4"
_ROOT = Path(__file__).parents[2]


def has_first_release():
    """A shallow clone has not."""
    command = ["git", "cat-file", "-e", FIRST_RELEASE]
    return subprocess.run(command, cwd=_ROOT, capture_output=True, check=False).returncode == 0


async def start_first_release(cluster):
    (code := cluster.folder / "first-release").mkdir()
    packed = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=_ROOT)
    subprocess.run(["tar", "-x", "-C", code], input=packed, check=True)
    path = [code, *(package.parent for package in code.glob("*/tarry_*"))]
    await cluster.start(APP.with_name("first_app.py"), PYTHONPATH=":".join(map(str, path)))
    assert cluster.postgres.sql("SELECT to_regclass('tarry_view_position')"), "it is not that one"


async def upgrade(cluster, load):
    """One node at a time, and runs finish throughout. The new nodes also bring a first key."""
    await _command(cluster, "check", APP)
    for node in cluster.nodes:
        await load.until_more_have_finished()
        assert await asyncio.to_thread(node.stop) == 0
        cluster.deploy(node, **cluster.keeping)
        if node is not cluster.nodes[-1]:
            await eventually(lambda node=node: "stands by" in node.log.read_text(), PATIENCE)
    await cluster.healed()
    await _command(cluster, "rekey", **cluster.keeping)


async def _command(cluster, *arguments, **variables):
    variables |= {**cluster.variables, "TARRY_STORE": cluster.postgres.url()}
    done = await asyncio.to_thread(tarry_cli, *arguments, **variables)
    assert done.returncode == 0, done.stdout + done.stderr
