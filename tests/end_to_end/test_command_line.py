import json
import re
import socket

import pytest

import tarry
from tests.harness.processes import ServerProcess, tarry_cli
from tests.harness.servers import listening
from tests.harness.waiting import until


def test_the_demo_tells_its_story(tmp_path):
    demo = tarry_cli("demo", cwd=tmp_path)
    assert demo.returncode == 0, demo.stderr
    assert re.search(
        r"NATS.*kill -9.*Restart.*approval_required.*completed.*run\.completed.*paid once",
        demo.stdout,
        re.S,
    )
    assert list(tmp_path.iterdir()) == []


def test_the_everyday_verbs_on_the_bundled_example(tmp_path, sqlite):
    with ServerProcess(
        "tarry.examples.refund", sqlite, tmp_path, "embedded", TARRY_NATS_PORT=0
    ) as server:
        until(lambda: "curl" in server.log.read_text())
        banner = server.log.read_text()
        nats = re.search(r"nats://127.0.0.1:(\d+)", banner)
        assert """start refund '{"order": 7}' --id first""" in banner

        def run(*arguments, url=server.url, **options):
            done = tarry_cli(*arguments, TARRY_URL=url, **options)
            assert done.returncode == 0, done.stderr
            return done.stdout

        hostile = json.dumps({"order": 7, "reason": "[red]\x1b[2J\x9b\u202e"})
        assert "paused_checkpoint" in run("start", "refund", "-", "--id", "[b]:x:", input=hostile)
        listing = run("pauses", url=nats[0])
        assert "[b]:x:" in listing and "[red]" in listing
        assert not re.search("[\x1b\x9b\u202e]", listing)
        [pause] = json.loads(run("pauses", "--json"))["snapshots"]
        assert pause["payload"]["why"] == "[red]\x1b[2J\x9b\u202e"
        assert "paused" in run("pause", "[b]:x:", "--note", "checking")
        assert "resumed" in run("resume", "[b]:x:")
        assert "approve is recorded" in run("approve", pause["token"], '{"note": "ok"}')
        assert "129.00" in run("show", "[b]:x:")
        with tarry.connect(server.url) as client:
            for id in "ab":
                client.wait(client.start("refund", {"order": 7}, id=id).id)
        run("reject", "a")
        run("cancel", "b")
        assert [r["status"] for r in json.loads(run("runs", "--json"))["runs"]] == [
            "cancelled",
            "rejected",
            "completed",
        ]
        again = tarry_cli("approve", pause["token"], TARRY_URL=server.url)
        assert (again.returncode, again.stderr.split(":")[0]) == (1, "already_resumed")
    until(lambda: not listening(int(nats[1])))  # its nats-server does not outlive a kill -9

    history = tarry_cli("replay", "[b]:x:", "--store", sqlite).stdout
    assert re.search(r"local\s+pause\.resumed.*decision=approve", history)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["serve", "missing.py"], "there is no Python file"),
        (["serve", "json"], "has no tarry.App"),
        (["serve", "tarry.examples.refund", "--host", "0.0.0.0"], "TARRY_JWT_SECRET"),
        (["serve", "tarry.examples.refund", "--port", "TAKEN"], "is taken; choose another"),
        (["replay", "r", "--store", "missing.db"], "there is no store at"),
        (["start", "refund", "{order: 7}"], "the input is not JSON"),
        (["token"], "set TARRY_JWT_SECRET"),
    ],
)
def test_a_mistake_gets_one_clear_line(tmp_path, arguments, named):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = tarry_cli(*(port if a == "TAKEN" else a for a in arguments), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert named in done.stderr
    assert list(tmp_path.iterdir()) == []
