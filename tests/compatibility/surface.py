"""Lists the public surface of whichever Tarry is first on the path, one kind and owner a line.

It runs against any release, so it finds things by looking and not by where they are kept:

    PYTHONPATH=$(printf "$OLD/%s:" . actors bridge domain programs projections store) \\
        python -P tests/compatibility/surface.py > tests/fixtures/first_release_surface.txt
"""

import asyncio
import dataclasses
import inspect
import pkgutil
import re
from collections import defaultdict
from contextlib import suppress
from importlib import import_module
from typing import get_type_hints
from unittest.mock import patch

import nats.aio.client
import typer
import uvicorn
from pydantic import BaseModel

import tarry
from tarry.cli import cli
from tarry.server import serving
from tarry.settings import Settings
from tarry_domain.events import BY_TOPIC

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_STREAMS = {"events", "steps"}


def names():
    """What `__all__` lists, or else what the module defines; and the signatures of the former."""
    found = pkgutil.walk_packages(tarry.__path__, "tarry.")
    for path in ["tarry", *(each.name for each in found if each.name != "tarry.__main__")]:
        module = import_module(path)
        yield "modules", path
        exported = getattr(module, "__all__", ())
        for name in exported:
            yield from described(f"{path}.{name}", getattr(module, name))
        defined = re.findall(
            r"^(?:(?:async )?def |class )?([A-Za-z]\w*)(?:\(|: | = |:$)",
            inspect.getsource(module),
            re.M,
        )
        for name in {*exported, *defined}:
            if hasattr(module, name):
                yield f"names {path}", name


def described(path, thing):
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        yield from ((f"members {path}", name) for name in thing.model_fields)
    elif callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield from signature(path, thing)
    for base in thing.__mro__ if inspect.isclass(thing) else ():
        is_inherited_client = base is tarry.Client and thing is not base
        if (
            base.__module__.startswith("tarry")
            and not is_inherited_client
            and not path.startswith("tarry.errors")
        ):
            for name, member in vars(base).items():
                if not name.startswith("_"):
                    yield f"members {path}", name
                    if inspect.isroutine(member):
                        yield from signature(f"{path}.{name}", getattr(thing, name))


def signature(path, function):
    with suppress(ValueError, TypeError):
        parameters = [
            p for p in inspect.signature(function).parameters.values() if p.name != "self"
        ]
        for place, parameter in enumerate(parameters):
            if parameter.name.startswith("_"):
                continue
            if parameter.kind in _POSITIONAL:
                named = parameter.kind in _NAMED
                yield f"positions {path}", f"{place}:{parameter.name}" if named else str(place)
            if parameter.kind in _NAMED:
                yield f"keywords {path}", parameter.name
            if parameter.kind is parameter.VAR_POSITIONAL:
                yield f"positions {path}", "*"


def indirect():
    """What no exported signature shows: objects that users are handed, and keywords passed on."""
    yield from described("tarry.App.handles", type(tarry.App().handles))
    yield from described("tarry.current_step()", get_type_hints(tarry.current_step)["return"])
    tools = inspect.getmodule(tarry.tool)
    yield from signature("tarry.tool(…)", tools._declared)
    for term in inspect.signature(tarry.Context.pause).parameters:
        with suppress(tarry.TarryError):
            tools.stored_terms("await_input", {term: None})
            yield "terms of an agent's pause", term


def spellings(model):
    for name, field in model.model_fields.items():
        alias = field.validation_alias or name
        yield from getattr(alias, "choices", [alias])


class Sent(Exception):
    """Carries a call that would have gone to a server."""


async def sent_by(name, /, **keywords):
    """The operation and the parameters that a client's method sends first."""

    async def transport(method, params, caller):
        raise Sent(method, params)

    caller = dataclasses.make_dataclass("Caller", ["key"])(None)
    method = getattr(tarry.Client(transport, caller, 0, True), name)
    parameters = inspect.signature(method).parameters.values()
    required = {p.name: "x" for p in parameters if p.default is p.empty and p.kind in _NAMED}
    try:
        called = method(**{**required, **keywords})
        await (anext(called) if name in _STREAMS else called)
    except Sent as sent:
        return sent.args


async def keywords_passed_on(operations):
    """Those that a method with `**more` takes: each of its operation's that arrives."""
    for name, method in inspect.getmembers(tarry.Client, inspect.isfunction):
        kinds = [p.kind for p in inspect.signature(method).parameters.values()]
        if inspect.Parameter.VAR_KEYWORD not in kinds or name == "call":
            continue
        operation = operations[(await sent_by(name))[0]]
        taken = [] if operation.scope == "agent:read" else ["idempotency_key"]
        for keyword in spellings(operation.params):
            with suppress(TypeError):  # the method sets that one itself
                await sent_by(name, **{keyword: 1})
                taken.append(keyword)
        for twin in ("Client", "BlockingClient"):
            yield [(f"keywords tarry.{twin}.{name}", keyword) for keyword in taken]


def settings():
    for name in Settings.model_fields:
        yield "settings", name
        yield "variables", f"{Settings.model_config['env_prefix']}{name}".upper()


def flags():
    group = typer.main.get_command(cli)
    for name, command in {"": group, **group.commands}.items():
        owner = f"flags tarry {name}".strip()
        yield "commands", name or "tarry"
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield from ((owner, f"{place}:{p.name}") for place, p in enumerate(arguments))
        for parameter in command.params:
            if parameter not in arguments:
                yield from ((owner, flag) for flag in [*parameter.opts, *parameter.secondary_opts])
            if parameter.envvar:
                yield owner, f"${parameter.envvar}"


def error_codes(base=tarry.TarryError):
    yield "errors", f"{base.code}:{base.http}:{base.rpc}"
    for subclass in base.__subclasses__():
        yield from error_codes(subclass)


async def served():
    """Routes, methods and subjects, as a server that has started a run uses them."""
    app, client = tarry.App(), nats.aio.client.Client

    @app.function()
    async def nothing(ctx): ...

    def watching(owner, name):
        return patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))

    loaded = Settings.load(store="memory:", port=0, nats="embedded", nats_port=0)
    with (
        watching(uvicorn.Config, "__init__") as configured,
        watching(client, "subscribe") as subscribed,
        watching(client, "publish") as published,
    ):
        async with serving(app, loaded) as server, tarry.connect(server.url) as remote:
            await remote.wait((await remote.start("nothing")).id)

    found = [("events", topic) for topic in BY_TOPIC]
    for route in configured.call_args.args[1].routes:
        found += [(f"routes {route.path}", verb) for verb in route.methods - {"HEAD"}]
    operations = server.node.gateway.operations
    for method, operation in operations.items():
        found += [("methods", method)]
        found += [
            (f"reply {method}", name) for name in getattr(operation.reply, "model_fields", ())
        ]
        found += [(f"parameters {method}", name) for name in spellings(operation.params)]
    for call in [*subscribed.call_args_list, *published.call_args_list]:
        subject = call.kwargs.get("subject") or call.args[1]
        if not subject.startswith("_INBOX"):
            found += [("subjects", re.sub(r"\.(\d+|\w{16,})(?=\.|$)", ".*", subject))]
    return found + [pair async for pairs in keywords_passed_on(operations) for pair in pairs]


def parsed(text):
    rows = (line.rpartition(" = ") for line in text.splitlines())
    return {(owner, item) for owner, _, items in rows for item in items.split()}


def main():
    grouped = defaultdict(set)
    for owner, item in [
        *names(),
        *indirect(),
        *settings(),
        *flags(),
        *asyncio.run(served()),
        *error_codes(),
    ]:
        grouped[owner].add(item)
    for owner, items in sorted(grouped.items()):
        print(owner, "=", *sorted(items))


if __name__ == "__main__":
    main()
