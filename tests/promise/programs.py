"""A plot as real functions, agents and workflows, written the way the manual shows."""

from dataclasses import replace
from datetime import UTC, datetime

from pydantic import PositiveInt

import tarry
from tests.harness.kits import kit_for, script
from tests.promise.people import ESCALATE_TO, REQUESTER, Panel
from tests.promise.plots import ESCALATE_AFTER, WAIT, Continue, Join, Payments, Program, Triage
from tests.promise.sayings import SELF_SERVICE, WAIVED
from tests.promise.workflows import definition

AMOUNT = {
    "type": "object",
    "properties": {"amount": {"type": "integer"}, "comment": {"type": "string"}},
    "required": ["amount"],
}
_NEXT_WEEK = tarry.Retry(delay=7 * 86400, max_delay=7 * 86400)


def application(program, ledger):
    app = tarry.App()
    _declare_shared_steps(app, ledger)
    _declare(app, program, ledger)
    return app


def schedule(app, program, words, at):
    """It fires at that very second, and not again for a year."""
    cron = f"{datetime.fromtimestamp(at, UTC):%S %M %H %d %m} *"
    requester = tarry.Identity(REQUESTER.tenant, REQUESTER.user, REQUESTER.session)
    app.schedule(program.name, cron, words, identity=requester)


def terms_of(gate):
    panel, on_no = gate.panel, gate.on_no == "return" and "return"
    terms = {
        "approvers": list(panel.approvers),
        "quorum": panel.quorum > 1 and panel.quorum,
        "exclude_requester": panel.exclude_requester,
        "schema": gate.form == "schema" and AMOUNT,
        "agree_on": list(gate.agree_on),
        "timeout": gate.timeout and gate.timeout * 60,
        "escalate_after": gate.escalates and ESCALATE_AFTER * 60,
        "escalate_to": gate.escalates and list(ESCALATE_TO),
        "on_reject": on_no,
        "on_timeout": on_no,
    }
    return {name: value for name, value in terms.items() if value}


def _declare(app, program, ledger):
    if program.framework:
        return _adopted(app, program, ledger)
    {"function": _function, "agent": _agent, "workflow": _workflow}[program.kind](
        app, program, ledger
    )


def _function(app, program, ledger):
    async def pay(ctx, order):
        async def step(item, amount):
            if order.get("fails"):
                ledger.fail_at_first()
            return await ledger.pay(item, amount, order["once"])

        step.__name__ = step.__qualname__ = f"pay_{order['item']}"
        asks = {"on_failure": "ask"} if order.get("fails") else {}
        await ctx.step(step, order["item"], order["amount"], at_most_once=order["once"], **asks)

    async def approved(ctx, part, item):
        """The order, if there is one to pay."""
        gate, name = part.gate, f"{part.gate.name} {item}"
        if part.invites:
            await ctx.step(ledger.invite, name, gate.key(item))
        if part.waits and item == part.items[0]:
            await ctx.sleep(WAIT * 60)
        answer = await ctx.pause(gate.reason, name, key=gate.key(item), **terms_of(gate))
        if gate.on_no == "return" and not answer:  # otherwise it trusts that it got this far
            return None
        if clerk := part.clerk:
            await ctx.pause(clerk.reason, f"{clerk.name} {item}", **terms_of(clerk))
        order = {"item": item, "amount": gate.form and answer.payload["amount"], "once": part.once}
        return order | ({"fails": True} if part.fails else {})

    async def carry_out(ctx, part, order):
        await (ctx.child(cashier, order) if part.pays_in_child else pay(ctx, order))
        if part.jams:
            ctx.undo(jam, order["item"], retry=_NEXT_WEEK)
        elif part.undoable:
            ctx.undo(ledger.give_back, order["item"])

    async def payment(ctx, part, item):
        if order := await approved(ctx, part, item):
            await carry_out(ctx, part, order)

    async def one_by_one(ctx, part, place):
        for index, item in list(enumerate(part.items))[place.get("item", 0) :]:
            here = {"part": place["part"], "item": index, "from": item}
            if place.get("item") == index and "order" in place:
                await carry_out(ctx, part, place["order"])
            elif part.continues != "before":
                await payment(ctx, part, item)
            elif order := await approved(ctx, part, item):
                await ctx.continue_as(here | {"order": order})
            if part.continues == "after":
                await ctx.continue_as(here | {"item": index + 1})

    async def jam(item):
        ledger.fail_at_first()
        await ledger.give_back(item)

    async def triage(ctx, part):
        async def assess():
            ledger.fail_at_first()
            return "ask the approvers"

        assess.__name__ = assess.__qualname__ = f"assess_{part.item}"
        gate, item, found = part.gate, part.item, await ctx.step(assess, on_failure="ask")
        if found == SELF_SERVICE:
            gate = replace(gate, panel=Panel(), escalates=False)
        if found == WAIVED or await ctx.pause(
            gate.reason, f"{gate.name} {item}", key=gate.key(item), **terms_of(gate)
        ):
            await pay(ctx, {"item": item, "amount": None, "once": False})

    async def main(ctx, place=None):
        place = place or {"part": 0}
        for number, part in list(enumerate(program.parts))[place["part"] :]:
            if isinstance(part, Program):
                await ctx.child(part.name, "Pay the bills" if part.kind == "agent" else None)
            elif isinstance(part, Triage):
                await triage(ctx, part)
            elif isinstance(part, Continue):
                await ctx.continue_as({"part": number + 1, "from": part.name})
            elif part.together:
                await ctx.gather(*(payment(ctx, part, item) for item in part.items))
            else:
                await one_by_one(ctx, part, place if number == place["part"] else {"part": number})

    for part in program.parts:
        if isinstance(part, Program):
            _declare(app, part, ledger)
    cashier = app.function(name=f"{program.name}_cashier", private=True)(pay)
    app.function(name=program.name)(main)


def _agent(app, program, ledger):
    call, tools, script = tarry.ScriptedModel.call, [], []
    if program.greeting:
        tools.append(tarry.ask_user)
        script.append(call("ask_user", question=f"{program.greeting.name} user"))
    for part in program.parts:
        tools += [_tool(part, item, ledger) for item in part.items]
        calls = [call(f"pay_{item}", question=f"{part.gate.name} {item}") for item in part.items]
        script += [calls] if part.together else calls
    app.agent(program.name, model=tarry.ScriptedModel([*script, "Done."]), tools=tools)


def _adopted(app, program, ledger):
    def tool(item, fails):
        async def pay(question: str, amount: PositiveInt | None = None) -> str:
            """Pay a bill."""
            if fails:
                ledger.fail_at_first()
            return await ledger.pay(item, amount, False)

        pay.__name__ = f"pay_{item}"
        return pay

    kit, gate, turns = kit_for(program.framework), program.parts[0].gate, []
    for part in program.parts:
        calls = [(f"pay_{item}", {"question": f"{part.gate.name} {item}"}) for item in part.items]
        turns += [calls] if part.together else [[call] for call in calls]
    tools = [tool(item, part.fails) for part in program.parts for item in part.items]
    agent = kit.agent(
        script(*turns, closing=lambda seen: "Done."), tools, [it.__name__ for it in tools]
    )
    terms = {"on_reject": "end", "on_failure": "ask", **terms_of(gate)}
    app.adopt(program.name, agent, editable=["amount"] * gate.editable, **terms)


def _tool(part, item, ledger):
    async def pay(question: str, amount: PositiveInt | None = None):
        return await ledger.pay(item, amount, part.once)

    terms = terms_of(part.gate) | ({"editable": ["amount"]} if part.gate.editable else {})
    terms["approval_timeout"] = terms.pop("timeout", None)
    return tarry.tool(pay, name=f"pay_{item}", needs_approval=True, at_most_once=part.once, **terms)


def _workflow(app, program, ledger):
    for part in program.parts:
        _declare_blocks_steps(app, part, ledger)
    app.workflow(definition(program, terms_of))


def _declare_blocks_steps(app, part, ledger):
    gate = part.gates[0] if isinstance(part, Join) else part.gate

    @app.step(name=f"pay_{gate.name}")
    async def pay(order):
        if isinstance(part, Payments) and part.fails:
            ledger.fail_at_first()
        return await ledger.pay(**order)

    @app.step(name=f"give_back_{gate.name}")
    async def give_back(result):
        await ledger.give_back(result if len(part.items) > 1 else part.items[0])


def _declare_shared_steps(app, ledger):
    @app.step()
    async def invite(pause):
        await ledger.invite(**pause)

    @app.step()
    async def mail():
        await ledger.mail()

    @app.step()
    async def file():
        pass
