"""A new way to answer a pause cannot be left out of the stories.

If one of these fails, add a route to `routes` and to `story.ROUTES`. If the newcomer cannot answer
a pause, list it here with the reason.
"""

import ast
from pathlib import Path

import pytest

import tarry
import tarry.testing
from tests.promise import moves
from tests.promise.messages import Office
from tests.promise.stage import asgi_application
from tests.promise.story import ROUTES

ROOT = Path(__file__).parents[2]
ANSWERING = {door for route in ROUTES for door in route.doors}
DRIVEN = ANSWERING | {*moves.HOLDS, *moves.RELEASES, *moves.CANCELS}

CALLS = (".Answer", ".resume", ".answer", "params.command", ".answer_to")
"""The command, the client's methods and their handlers, and the two functions that build one."""
BUILT = {("tarry_domain.commands", "Answer"), ("tarry_bridge.identity.links", "Link")}

CANNOT_ANSWER = {
    "runs.start": "it makes a run, which has no pause yet",
    "workflows.execute": "the same",
    "pause.request": "it opens a pause",
    "pause.link": "it signs a link, which answers through links.resume",
    "links.get": "it reads",
    "links.access": "it reads",
    "runs.fork": "an admin copies a history, with the answers that it has",
    "runs.import": "the same",
    "runs.erase": "it takes only a run that has ended, whose pauses are all over",
    "runs.command": "it calls an agent's command, which may open a pause but cannot decide one",
    "schedules.pause": "it holds a schedule, through runs.pause",
    "schedules.resume": "it lifts that hold, through runs.resume",
    "workflows.put": "a run under way keeps the definition that it began with",
    "workflows.delete": "the same",
    "tasks/pushNotificationConfig/set": "it says where to send notices",
    "tasks/pushNotificationConfig/delete": "the same",
}

# Each module that builds an `Answer` command or a `Link`, or asks for an answer to be given.
BY_A_ROUTE = {
    "bridge/tarry_bridge/operations/params.py": "token",
    "bridge/tarry_bridge/operations/handlers/pauses.py": "key",
    "bridge/tarry_bridge/operations/handlers/batches.py": "many",
    "bridge/tarry_bridge/operations/handlers/links.py": "link",
    "bridge/tarry_bridge/dialects/tasks/intake.py": "tasks",
    "bridge/tarry_bridge/dialects/tasks/sending.py": "tasks",
    "bridge/tarry_bridge/dialects/a2a/endpoint.py": "a2a",
    "bridge/tarry_bridge/dialects/a2a/handler.py": "a2a",
    "bridge/tarry_bridge/dialects/workflows/points.py": "workflow",
    "bridge/tarry_bridge/dialects/workflows/routes.py": "workflow",
    "bridge/tarry_bridge/dialects/openai/joining.py": "chat",
    "bridge/tarry_bridge/dialects/openai/answering.py": "chat",
    "inbox/tarry_inbox/mail/links.py": "mail",
    "inbox/tarry_inbox/slack/clicks.py": "slack",
    "inbox/tarry_inbox/slack/operation.py": "slack",
}
BY_NO_ROUTE = {
    "actors/tarry_actors/run/actor.py": "what it resumes is its inbox",
    "domain/tarry_domain/decide/answers.py": "it takes an early answer, by key or by link",
    "domain/tarry_domain/decide/votes.py": "it compares a vote with the standing ones",
    "domain/tarry_domain/decide/clock.py": "a deadline, which the stories let pass",
    "domain/tarry_domain/decide/holds.py": "a release, which the stories make",
    "programs/tarry_programs/workflow/planner.py": "its engine resumes from a recorded answer",
    "bridge/tarry_bridge/operations/table.py": "it declares operations",
    "bridge/tarry_bridge/dialects/tasks/table.py": "the same",
    "bridge/tarry_bridge/dialects/workflows/table.py": "the same",
    "inbox/tarry_inbox/channels/hooks.py": "a hook's link is like one that an admin makes",
    "tarry/telemetry/metrics.py": "it names operations to count them",
    "tarry/client.py": "it passes its arguments to pause.resume or runs.answer as they are",
    "tarry/cli/remote.py": "it passes the command's own decision to the client",
    "tarry/cli/demo.py": "it approves its own example through the client",
}


@pytest.fixture
async def client():
    """With mail and Slack, since some operations and routes are there only then."""
    async with Office.open() as office, tarry.testing.open(tarry.App(), **office.settings) as it:
        yield it


@pytest.fixture
def operations(client):
    return client._node.gateway.operations.values()


async def test_each_operation_that_writes_is_driven_or_cannot_answer(operations):
    writing = {operation.method for operation in operations if operation.scope != "agent:read"}

    assert writing == {door for door in DRIVEN if " " not in door} | set(CANNOT_ANSWER)


async def test_each_http_route_that_writes_is_an_operation_or_is_driven(client, operations):
    routes = asgi_application(client).routes

    # A mount or a socket has no methods, and may hide anything.
    doors = {
        f"{method} {route.path}"
        for route in routes
        for method in getattr(route, "methods", None) or ["ANY"]
        if method not in ("GET", "HEAD")
    }
    own = doors - {operation.route for operation in operations}
    assert own == {door for door in DRIVEN if " " in door}


def test_each_module_that_answers_is_behind_a_route():
    files = [*ROOT.glob("tarry/**/*.py"), *ROOT.glob("[!.]*/tarry_*/**/*.py")]
    answering = {
        file.relative_to(ROOT).as_posix()
        for file in files
        if answers(file.read_text(encoding="utf-8"))
    }

    assert answering == set(BY_A_ROUTE) | set(BY_NO_ROUTE)
    assert set(BY_A_ROUTE.values()) <= {route.name for route in ROUTES}


@pytest.mark.parametrize(
    "source",
    [
        "from tarry_domain import commands as c\nc.Answer('approve')",
        "from tarry_domain.commands import Answer as Yes\nYes('approve')",
        "import tarry_domain.commands\ntarry_domain.commands.Answer('approve')",
        "from tarry_bridge.identity.links import Link\nLink(by, until, token)",
        "gateway.call('pause.resume', params, caller)",
        "METHOD = 'runs.answer'",
        "client.resume(token, 'approve')",
        "from tarry_bridge.operations.handlers import pauses\npauses.resume(call, params)",
    ],
)
def test_the_search_finds_each_way_to_answer(source):
    assert answers(source)


def answers(source):
    nodes = list(ast.walk(ast.parse(source)))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    commands = {
        alias.asname or alias.name
        for node in imports
        for alias in node.names
        if (node.module, alias.name) in BUILT
    }
    calls = [ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)]
    texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
    operations = {door for door in ANSWERING if " " not in door}
    return bool(texts & operations) or any(c in commands or c.endswith(CALLS) for c in calls)


def test_the_oracle_knows_nothing_of_the_product():
    for name in ("people", "sayings", "plots", "rules", "course", "oracle", "findings"):
        tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8"))
        imports = [n for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
        assert not [line for line in map(ast.unparse, imports) if "tarry" in line], name
