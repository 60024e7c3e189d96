"""The everyday verbs. Each is a call or two to a running server."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import typer

from tarry.blocking import BlockingClient
from tarry.cli import context, displays, edits, naming, several
from tarry.cli.options import (
    DEFAULT_URL,
    DEFAULT_WAIT,
    AsJson,
    Metadata,
    Programs,
    RunId,
    Tenant,
    Token,
    Url,
    Value,
    Wait,
    json_value,
    wanted_metadata,
)
from tarry.cli.terminal import print_json, say
from tarry.connecting import connect_briefly
from tarry_bridge.wire import replies as r
from tarry_bridge.wire.vocabulary import Decision, HoldAt
from tarry_domain.errors import InvalidRequest, PauseNotFound, RunNotFound, ScopeMismatch

_T = TypeVar("_T")
Page = Annotated[int, typer.Option(help="Counted from 1.")]
PageSize = Annotated[int | None, typer.Option(help="Rows a page.")]
Note = Annotated[str | None, typer.Option(help="Why, for the history.")]
Target = Annotated[
    str, typer.Argument(metavar="TOKEN|RUN", help="A pause, or a run with one open.")
]
More = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TOKEN]...", help="More pauses. Then a payload needs --payload."),
]
Edits = Annotated[
    list[str] | None,
    typer.Option("--edit", metavar="NAME=VALUE", help="Change an argument of the tool's call."),
]
Payload = Annotated[str | None, typer.Option("--payload", help="The same as the argument.")]
Key = Annotated[str | None, typer.Option(help="With a run: the pause's KEY, as listed.")]
Override = Annotated[bool, typer.Option("--override", help="As an admin, decide another's pause.")]
Amend = Annotated[bool, typer.Option("--amend", help="Replace standing votes that differ.")]
Tenants = Annotated[list[str] | None, typer.Option("--tenant", help="For an admin; * is all.")]


def start(
    program: str,
    input: Value = None,
    input_option: Annotated[
        str | None, typer.Option("--input", help="The same as the argument.")
    ] = None,
    id: Annotated[str | None, typer.Option(help="By default a new one.")] = None,
    wait: Wait = DEFAULT_WAIT,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Start a run."""
    value = json_value(input or input_option, "input")
    with connect_briefly(url, token) as client:
        run = client.wait(client.start(program, value, id=id).id, wait)
    _print(run, as_json, displays.run)


def runs(
    status: Annotated[list[str] | None, typer.Option()] = None,
    program: Programs = None,
    metadata: Metadata = None,
    blocked: Annotated[
        bool, typer.Option("--blocked", help="Only those whose code no longer fits.")
    ] = False,
    tenants: Tenants = None,
    page: Page = 1,
    page_size: PageSize = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List runs, newest first."""
    filters: dict[str, Any] = {"statuses": status, "programs": program, "blocked": blocked or None}
    filters["metadata"] = wanted_metadata(metadata)
    with connect_briefly(url, token) as client:
        found = client.runs(**filters, tenant_ids=tenants, page=page, page_size=page_size)
    if as_json:
        return print_json(found)
    if found.runs:
        displays.runs(found.runs)
    displays.paging(found, "No runs.")


def show(
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN]", help="Its id; or find it by --program and --metadata."),
    ] = None,
    program: Programs = None,
    metadata: Metadata = None,
    mermaid: Annotated[
        bool,
        typer.Option("--mermaid", "--graph", help="Print a workflow's graph and blocks' states."),
    ] = False,
    tenant: Tenant = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show a run and its open pauses."""
    if run is None and not (program or metadata):
        raise typer.BadParameter("give a run's id, or --program or --metadata", param_hint="RUN")
    with connect_briefly(url, token) as client:
        if run is None or program or metadata:
            run = _only_run(client, run, program, metadata, tenant)
        if mermaid:
            _print(_graph(client.replay(run, tenant=tenant)), as_json, _mermaid)
        else:
            _print(client.get(run, tenant=tenant), as_json, displays.run)


def pauses(
    state: Annotated[
        list[str] | None, typer.Option(help="paused (the default), resumed, closed.")
    ] = None,
    reason: Annotated[list[str] | None, typer.Option()] = None,
    run: Annotated[list[str] | None, typer.Option()] = None,
    program: Programs = None,
    metadata: Metadata = None,
    mine: Annotated[bool, typer.Option("--mine", help="Only those that you may answer.")] = False,
    tenants: Tenants = None,
    page: Page = 1,
    page_size: PageSize = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List what is waiting, newest first."""
    filters: dict[str, Any] = {"states": state, "reasons": reason, "run_ids": run, "mine": mine}
    filters |= {"programs": program, "metadata": wanted_metadata(metadata)}
    with connect_briefly(url, token) as client:
        found = client.pauses(**filters, tenant_ids=tenants, page=page, page_size=page_size)
    if as_json:
        return print_json(found)
    if found.snapshots:
        displays.pauses(found.snapshots)
    displays.paging(found, "Nothing is waiting.")
    displays.how_to_answer(found.snapshots)


def approve(
    target: Target,
    payload: Value = None,
    more: More = None,
    payload_option: Payload = None,
    edit: Edits = None,
    key: Key = None,
    override: Override = False,
    amend: Amend = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Approve a pause, or several by their tokens."""
    given = _Given(target, payload, more, payload_option, key, override, amend, edit)
    _rule("approve", given, url, token, as_json)


def reject(
    target: Target,
    payload: Value = None,
    more: More = None,
    payload_option: Payload = None,
    key: Key = None,
    override: Override = False,
    amend: Amend = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Reject a pause, or several by their tokens."""
    given = _Given(target, payload, more, payload_option, key, override, amend)
    _rule("reject", given, url, token, as_json)


def resume(
    target: Target,
    payload: Value = None,
    payload_option: Payload = None,
    key: Key = None,
    override: Override = False,
    amend: Amend = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Lift a run's hold; or answer a pause, named by token or --key."""
    how: dict[str, Any] = {"override": override, "amend": amend or None}
    value = json_value(payload or payload_option, "payload")
    with connect_briefly(url, token) as client:
        _print(_decide(client, target, "resume", value, key, **how), as_json, _outcome)


def pause(
    run: RunId,
    note: Note = None,
    at: Annotated[str | None, typer.Option(help="For an agent: iteration, or step.")] = None,
    after: Annotated[float | None, typer.Option(help="Hold it this many seconds from now.")] = None,
    tenant: Tenant = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Hold a run and its children."""
    with connect_briefly(url, token) as client:
        # The server checks `at`, so that a wrong one is refused as it is on any other route.
        held = client.pause(run, note, at=cast(HoldAt | None, at), after=after, tenant=tenant)
        _print(held, as_json, _outcome)


def cancel(
    run: RunId,
    note: Note = None,
    tenant: Tenant = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
    force: Annotated[
        bool, typer.Option(help="For an admin: end it now, and undo nothing more.")
    ] = False,
) -> None:
    """End a run and its children, after their undos."""
    with connect_briefly(url, token) as client:
        _print(client.cancel(run, note, force=force or None, tenant=tenant), as_json, displays.run)


def retry(
    program: Annotated[str, typer.Argument(help="The program's name.")],
    tenant: Tenant = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """After an outage: try again each step of a program that failed and asks."""
    with connect_briefly(url, token) as client:
        retried = client.retry_failed(program, tenant=tenant)
    if retried.results or as_json:
        _print(retried, as_json, several.results)
    else:
        say(f"No step of {program} has failed and asks.")
    if retried.truncated and not as_json:
        say("More are waiting; run this again.")
    raise typer.Exit(1 if any(result.error for result in retried.results) else 0)


def _only_run(
    client: BlockingClient,
    run: str | None,
    programs: list[str] | None,
    metadata: list[str] | None,
    tenant: str | None,
) -> str:
    found = client.runs(
        run_ids=[run] if run else None,
        programs=programs,
        metadata=wanted_metadata(metadata),
        tenant_ids=[tenant] if tenant else None,
        page_size=1,
    )
    if not found.runs:
        raise RunNotFound("no run matches")
    if found.total_rows > 1:
        raise InvalidRequest(f"{found.total_rows} runs match; `tarry runs` lists them", field="run")
    return found.runs[0].id


class _Given(NamedTuple):
    """What `approve` or `reject` was told about its pauses and their answer."""

    target: str
    payload: str | None
    more: list[str] | None
    payload_option: str | None
    key: str | None
    override: bool
    amend: bool
    edit: list[str] | None = None


def _rule(decision: Decision, given: _Given, url: str, token: str | None, as_json: bool) -> None:
    target, key, edit = given.target, given.key, given.edit
    how: dict[str, Any] = {"override": given.override, "amend": given.amend or None}
    tokens = several.tokens_in(target, given.payload, given.more or ())
    if tokens and (key or edit):
        these = "--key and --edit are" if decision == "approve" else "--key is"
        raise InvalidRequest(f"{these} for one pause at a time", field="tokens")
    payload = given.payload_option if tokens else given.payload or given.payload_option
    value = json_value(payload, "payload")
    with connect_briefly(url, token) as client:
        if tokens:
            return _print_each(client.resume_many(tokens, decision, value, **how), as_json)
        if edit:
            edited = edits.pause_to_edit(client, target, key)
            target, value = edited.token, edits.with_edits(edited, edit, value)
        _print(_decide(client, target, decision, value, key, **how), as_json, _outcome)


def _decide(
    client: BlockingClient, target: str, decision: Decision, value: Any, key: str | None, **how: Any
) -> r.Pause | r.Answered | r.Steered:
    try:
        return client.resume(target, decision, value, **how)
    except PauseNotFound:
        pass
    try:
        if decision == "resume" and key is None and value is None:
            return client.release(target)
        if key and (meant := _by_shorthand(client, target, key)):
            if meant.key is None:
                return client.resume(meant.token, decision, value, **how)
            key = meant.key
        answered = client.answer(target, decision, value, key=key, **how)
        return answered.pause or answered
    except RunNotFound:
        raise PauseNotFound(f"there is no pause or run {target!r}") from None


def _by_shorthand(client: BlockingClient, run: str, name: str) -> r.Pause | None:
    """Those that have ended count, or a repeat would be kept for a pause that never opens."""
    if not naming.may_be_shorthand(name):
        return None
    try:
        known = list(client.get(run).pauses)
        page = 0
        while not naming.meant_by(name, known):
            ended = client.pauses(
                run_ids=[run], states=["resumed", "closed"], page=(page := page + 1)
            )
            if not ended.snapshots:
                break
            known += ended.snapshots
    except ScopeMismatch:  # a token that may only write can still answer by a true key
        return None
    return naming.meant_by(name, known)


def _graph(replayed: r.Replayed) -> dict[str, Any]:
    if not isinstance(replayed.detail, dict) or "mermaid" not in replayed.detail:
        raise InvalidRequest(f"this {replayed.run.kind} run has no graph", field="mermaid")
    return replayed.detail


def _mermaid(graph: dict[str, Any]) -> None:
    for line in graph["mermaid"].splitlines():
        say(line)


def _outcome(reply: r.Pause | r.Answered | r.Steered) -> None:
    if not isinstance(reply, r.Pause):
        say(f"Run {reply.run_id}: {reply.status}.")
        if reply.status == "kept":
            say("No open pause has that key, so the answer waits for one that does.", "dim")
    elif reply.state == "paused":
        say(f"Run {reply.run_id}: vote {len(reply.votes)} of {reply.quorum} is recorded.")
    else:
        say(f"Run {reply.run_id}: {reply.decision} is recorded.")
    if isinstance(reply, r.Pause) and reply.edit:
        say(f"The call is {context.edit(reply)}")


def _print_each(decisions: r.Decisions, as_json: bool) -> None:
    _print(decisions, as_json, several.results)
    if any(result.error for result in decisions.results):
        raise typer.Exit(1)


def _print(reply: _T, as_json: bool, display: Callable[[_T], None]) -> None:
    if as_json:
        print_json(reply)
    else:
        display(reply)
