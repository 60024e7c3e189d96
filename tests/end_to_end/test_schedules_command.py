"""`tarry schedules`, against a server in a process of its own."""

import json
import re

import pytest
from typer.testing import CliRunner

import tarry
from tarry.cli import cli
from tests.harness.processes import ServerProcess, tarry_cli
from tests.harness.served import SECRET, token_for
from tests.harness.waiting import until
from tests.tarry.test_lightness import SERVER, loaded_by

APP = """
import tarry

app = tarry.App()
ana = tarry.Identity("acme", "ana", "cron")

@app.function()
async def report(ctx, input=None):
    await ctx.pause("approval_required")

app.schedule(report, "0 9 29 2 *", tz="Europe/Lisbon", name="leap day/[b]", identity=ana)
app.schedule(report, "* * * * * *", name="busy", overlap="skip", identity=ana)
"""
RARE = "leap day/[b]"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schedules")
    (folder / "reports.py").write_text(APP)
    with ServerProcess(folder / "reports.py", "memory:", folder, TARRY_JWT_SECRET=SECRET) as server:
        yield server.url


@pytest.fixture
def run(url):
    def invoke(*arguments, token=None):
        words = ["schedules", *arguments, "--url", url, "--token", token or token_for()]
        done = CliRunner().invoke(cli, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return invoke


def rows_of(printed):
    head, *rows = (re.split(" {2,}", line) for line in printed.splitlines())
    return {row[0]: row[1:] for row in [head, *rows]}


def test_it_lists_each_with_its_times_and_its_last_firing(url, run):
    with tarry.connect(url, token_for()) as client:
        until(lambda: (last := client.schedules()[1].last) and last.skipped)
    rows = rows_of(run())
    assert rows["NAME"] == ["PROGRAM", "WHEN", "NEXT", "LAST", "HELD"]
    program, when, upcoming, last, held = rows[RARE]
    assert (program, when, last, held) == ("report", "0 9 29 2 * (Europe/Lisbon)", "never", "no")
    assert re.fullmatch(r"in \d+[dhms]", upcoming)
    assert re.fullmatch(r"\d+s ago, skipped: run \S+ had not ended", rows["busy"][3])
    assert [it["name"] for it in json.loads(run("--json"))["schedules"]] == [RARE, "busy"]


def test_it_holds_with_a_note_that_stays_text_and_releases(run):
    assert f"Schedule {RARE} is held." in run("--hold", RARE, "--note", "[red]\x1b[2J\naudit")
    assert rows_of(run())[RARE][2:] == ["never", r"by ana: [red]\x1b[2J\naudit"]
    assert f"Schedule {RARE} is released. It fires next in " in run("--release", RARE)

    assert json.loads(run("--hold", RARE, "--json"))["held"] is True
    assert rows_of(run())[RARE][-1] == "by ana"
    assert json.loads(run("--release", RARE, "--json"))["held"] is False


def test_with_none_it_says_how_to_declare_one(run):
    stranger = token_for(tenant="other")
    assert run(token=stranger).startswith("No schedules. Declare one")
    assert json.loads(run("--json", token=stranger)) == {"schedules": []}


@pytest.mark.parametrize(
    ("user", "arguments", "complaint"),
    [
        ("ana", ["--hold", "busy", "--release", "busy"], "give --hold or --release, not both"),
        ("ana", ["--note", "audit"], "--note goes with --hold"),
        ("ana", ["--hold", ""], "invalid_request"),
        ("ana", ["--hold", "bussy"], "did you mean 'busy'?"),
        ("ana", ["--release", "busy"], "not_resumable"),
        ("ben", ["--hold", "busy"], "owner or an admin"),
    ],
)
def test_a_refusal_is_one_line_and_exits_1(url, user, arguments, complaint):
    done = tarry_cli("schedules", *arguments, TARRY_URL=url, TARRY_TOKEN=token_for(user))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert complaint in done.stderr


def test_it_loads_no_server(url):
    arguments = ["schedules", "--url", url, "--token", token_for()]
    loaded = loaded_by("from tarry.cli import main; main()", *arguments)
    assert loaded & {*SERVER, "cronsim"} == set()
