"""A plot as a workflow's blocks and edges."""

from itertools import pairwise, product

from tests.promise.plots import WAIT, Join, Payments, Pick


def definition(program, terms_of):
    graph, ends = _Graph(terms_of), []
    for part in program.parts:
        draw = {Payments: graph.payments, Join: graph.join, Pick: graph.pick}[type(part)]
        starts, next_ends = draw(part)
        graph.edges += map(list, product(ends, starts))
        ends = next_ends
    return {"id": program.name, "blocks": graph.blocks, "edges": graph.edges}


class _Graph:
    """Each part is drawn by a method that returns the blocks where it starts and where it ends."""

    def __init__(self, terms_of):
        self._terms_of = terms_of
        self.blocks, self.edges = [], []

    def payments(self, part):
        gate, single, first = part.gate, len(part.items) == 1, len(self.blocks)
        item = part.items[0] if single else "${item}"
        invitation = {"name": f"{gate.name} {item}", "key": gate.key(item)}
        trouble = {"on_failure": "ask"} if part.fails else {}
        trouble |= {"undo": f"give_back_{gate.name}"} if part.undoable else {}
        chain = self._chain(
            part.invites and self._step("invite", input=invitation),
            part.waits and self._wait(single),
            self._pause(gate, item),
            part.mail == "before" and self._step("mail"),
            self._pay(gate, item, part.once, amount_from=gate, **trouble),
            part.mail == "after" and self._step("mail"),
        )
        refusal = self._refusal(gate)
        if single:
            return [chain[0]], [chain[-1], *([refusal] if part.rejoins else [])]
        body = [block["id"] for block in self.blocks[first:]]
        around = self._add(
            "parallel" if part.together else "loop", items=[*part.items], blocks=body
        )
        return [around], [around]

    def join(self, part):
        first, second = (self._pause(gate, part.item) for gate in part.gates)
        joining = {"join": "any"} if part.any else {}
        pay = self._pay(part.gates[0], part.item, part.once, part.gates[1], **joining)
        self._chain(first, self._step("file"), pay)
        chain = self._chain(second, pay, part.mail and self._step("mail"))
        for gate in part.gates:
            self._refusal(gate)
        return [first, second], [chain[-1]]

    def pick(self, part):
        pause, pay = self._pause(part.gate, "all"), self._pay(part.gate, "${item}", part.once)
        fan = self._add("parallel", items=f"${{{pause}}}", blocks=[pay])
        return [pause], [self._chain(pause, fan, self._step("mail"))[-1]]

    def _pause(self, gate, item):
        terms = self._terms_of(gate) | ({} if gate.reopens else {"on_failure": "end"})
        if gate.reason != "await_input":  # which is a block's default
            terms["reason"] = gate.reason
        response = f"{gate.name} {item}"
        return self._add("pause", id=gate.name, response=response, key=gate.key(item), **terms)

    def _refusal(self, gate):
        if gate.on_no not in ("edge", "mail"):
            return None
        step = self._step("mail" if gate.on_no == "mail" else "file")
        self.edges.append([gate.name, step, "reject"])
        if gate.timeout:
            self.edges.append([gate.name, step, "timeout"])
        return step

    def _pay(self, gate, item, once, amount_from=None, **more):
        amount = f"${{{amount_from.name}.amount}}" if amount_from and amount_from.form else None
        order = {"item": item, "amount": amount, "once": once}
        return self._step(f"pay_{gate.name}", input=order, at_most_once=once, **more)

    def _wait(self, single):
        seconds = WAIT * 60
        return self._add(
            "wait", seconds=seconds if single else f"${{index == `0` && `{seconds}` || `0`}}"
        )

    def _step(self, call, **more):
        return self._add("step", call=call, **more)

    def _add(self, type, **more):
        self.blocks.append({"id": f"{type}{len(self.blocks)}", "type": type, **more})
        return self.blocks[-1]["id"]

    def _chain(self, *blocks):
        chain = [block for block in blocks if block]
        self.edges += map(list, pairwise(chain))
        return chain
