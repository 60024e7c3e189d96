"""The manual's code runs, and what it lists is what there is."""

import re
import subprocess
import sys
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import pytest

import tarry
from tarry.settings import Settings
from tarry.table import OPERATIONS
from tarry_domain.events import BY_TOPIC
from tarry_domain.status import ENDED, TRANSITIONS
from tests.harness.processes import ServerProcess, environment

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, ROOT / "CONTRIBUTING.md"]


def page(name):
    return (ROOT / name).read_text()


def blocks(name):
    return re.findall(r'^```(\w+)(?: title="(.*)")?\n((?s:.*?))^```', page(name), re.M)


def state_diagram():
    moves = [
        f"{old} --> {new}: {move}" for old, row in TRANSITIONS.items() for move, new in row.items()
    ]
    lines = [
        "[*] --> running",
        "[*] --> queued: with a delay",
        *moves,
        *(f"{s} --> [*]" for s in sorted(ENDED)),
    ]
    return "stateDiagram-v2\n" + "".join(f"    {line}\n" for line in lines)


def first_example(name):
    return next(code for language, _, code in blocks(name) if language == "python")


def printed_by(code, folder):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).splitlines()


def promised_by(code):
    return re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize(
    "name", ["README.md", "docs/agents.md", "docs/adopting.md", "docs/trouble.md"]
)
def test_the_first_example_prints_what_its_comments_say(name, tmp_path):
    code = first_example(name)
    assert printed_by(code, tmp_path) == promised_by(code) != []


def test_the_projection_counts_each_approval_once_through_reruns_and_forks(tmp_path):
    refund, tally = first_example("README.md"), first_example("docs/audit.md")
    printed_by(refund, tmp_path)
    assert printed_by(tally, tmp_path) == promised_by(tally) != []

    fork = """
with tarry.open(app, store="runs.db") as client:
    client.wait(client.fork(run.id, at=client.get(run.id).version - 1).id)
"""
    printed_by(refund + fork, tmp_path)
    assert printed_by(tally, tmp_path) == ["[('local', 'approve', 2)]"]


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", page("README.md").partition("## Manual")[2]))
    assert listed == {path.name for path in ROOT.glob("docs/*.md")}


def test_the_paths_in_the_recipes_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", page("CONTRIBUTING.md"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_tutorial_from_top_to_bottom(tmp_path):
    server = ServerProcess("shop.py", "tarry.db", tmp_path, PYTHONUNBUFFERED=1)
    path = f"{sysconfig.get_path('scripts')}:{environment()['PATH']}"
    said = {}

    def shell(line):
        variables = environment(PATH=path, TARRY_URL=server.url)
        return subprocess.run(
            line, shell=True, cwd=tmp_path, env=variables, capture_output=True, text=True
        )

    with ExitStack() as running:
        for language, title, code in blocks("docs/tutorial.md"):
            code = code.replace("http://127.0.0.1:8080", server.url)
            if language == "python":
                (tmp_path / title).write_text(code)
            elif code == "tarry serve shop.py\n":
                running.close()
                running.enter_context(server)
            else:
                for line in code.splitlines():
                    done = shell(line)
                    assert done.returncode == 0, (line, done.stdout, done.stderr)
                    said[" ".join(line.split()[:2])] = done.stdout
    assert "approval_required" in said["tarry pauses"]
    assert '"status":"completed"' in said["curl -s"]
    assert "1 passed" in said["python -m"]
    assert server.log.read_text().count("looking up order 7") == 1

    (tmp_path / "shop.py").write_text((tmp_path / "shop.py").read_text().replace("price", "cost"))
    assert shell("tarry check shop.py").stdout.splitlines()[1].startswith("third ")


def test_the_state_diagram_is_the_transition_table():
    [drawn] = [
        code for language, _, code in blocks("docs/architecture.md") if language == "mermaid"
    ]
    assert drawn == state_diagram()


def test_every_setting_operation_event_and_error_is_documented():
    protocol, manual = page("docs/protocol.md"), "".join(map(page, MANUAL))
    assert [
        name for name in Settings.model_fields if f"`{name}`" not in page("docs/settings.md")
    ] == []
    assert [
        op.method
        for op in OPERATIONS
        if not re.search(rf"[`./]{re.split('[./]', op.method)[-1]}`", manual)
    ] == []
    for topic in BY_TOPIC:
        subject, _, verb = topic.partition(".")
        assert re.search(rf"^\| `{subject}\.` \|.*`{verb}`", protocol, re.M), topic
    for name in tarry.errors.__all__:
        error = getattr(tarry.errors, name)
        assert f"| `{error.code}` | {error.http} | {error.rpc} |" in protocol


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    links = re.findall(
        r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", re.sub(r"(?s)```.*?```", "", path.read_text())
    )
    for target, anchor in links:
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
            ], (target, anchor)
