"""Programs as plain data. `programs` makes real ones of them, and `course` says what they do."""

from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import count

from tests.promise.people import PANELS, TOO_FEW, Panel

# In minutes. The clock moves by whole hours, so no sum of these falls just where it stops.
WAIT = ESCALATE_AFTER = 61
TIMEOUTS = (121, 181)


@dataclass(frozen=True)
class Gate:
    """A pause in a program's text. In a loop it opens once for each item."""

    name: str
    panel: Panel
    reason: str = "approval_required"
    form: str | None = None
    """What the program reads of the answer: an amount by a `schema` or `unchecked`, or a `list`."""
    agree_on: tuple = ()
    timeout: int | None = None
    escalates: bool = False
    on_no: str = "end"
    """Or `return`; or, in a workflow, `edge`; or `mail`, an edge to a step that can fail."""
    keys: str | None = None
    """`shared` by all its items, or one for `each`."""
    reopens: bool = True
    editable: bool = False
    """An approver may give a tool's call an amount."""

    def key(self, item):
        return {"shared": self.name, "each": f"{self.name}-{item}", None: None}[self.keys]


@dataclass(frozen=True)
class Payments:
    """For each item: ask, then pay."""

    gate: Gate
    items: tuple
    once: bool
    together: bool = False
    invites: bool = False
    """A step first makes a link for the pause's key."""
    waits: bool = False
    """Before the first pause, which leaves time for early answers."""
    clerk: Gate | None = None
    """A question between the yes and the payment."""
    pays_in_child: bool = False
    mail: str | None = None
    """A step that can fail, `before` or `after` the payment."""
    rejoins: bool = False
    """The reject edge leads on to the rest of the workflow."""
    fails: bool = False
    """Its first try fails, with no effect, and asks."""
    undoable: bool = False
    jams: bool = False
    """Its undo fails, and is not tried again for longer than a story lasts. Never in a child."""
    continues: str | None = None
    """A function does so `before` each payment, once it has the yes, or `after` each item."""


@dataclass(frozen=True)
class Continue:
    """A function begins again, with the place behind this one as its input."""

    name: str


@dataclass(frozen=True)
class Triage:
    """A step says whether a payment needs approval, and whose. Its first try fails, and asks.

    Tried again, it says that the gate stands. Only a result that a person gives says otherwise.
    """

    gate: Gate
    item: str


@dataclass(frozen=True)
class Join:
    """Two pauses lead to one payment, the first by way of another step."""

    gates: tuple
    item: str
    once: bool
    any: bool
    mail: bool


@dataclass(frozen=True)
class Pick:
    """The answer is a list, whose items are paid side by side. Then comes a step that can fail."""

    gate: Gate
    items: tuple
    once: bool


@dataclass(frozen=True)
class Program:
    kind: str
    name: str
    parts: tuple
    """One after the other. A function's may be whole programs, which run as its children."""
    greeting: Gate | None = None
    """An agent first asks its user something."""
    framework: str | None = None
    """It is an adopted agent, which makes a reply's calls once all of them are decided."""


class Plotter:
    def __init__(self, rng, first_release):
        self._rng, self._numbers = rng, count(1)
        self._new_names = not first_release

    def program(self, kind=None):
        kind = kind or self._one("function", "function", "agent", "agent", *["workflow"] * 4)
        part = getattr(self, f"_{kind}_part")
        parts = tuple(part() for _ in range(self._one(1, 1, 2)))
        if kind == "function" and self._new_names and self._chance(0.5):
            parts = self._with_triage(parts)
        if kind == "workflow" and self._chance(0.15):
            parts = (self._pick(),)
        elif kind != "agent" and self._chance(0.03):
            parts = (Payments(self._gate(panel=TOO_FEW, escalates=False), self._items(1), False),)
        if kind == "function" and self._new_names and self._chance(0.6):
            parts = self._continued(parts)
        greets = kind == "agent" and self._chance(0.3)
        greeting = Gate(self._name("hello"), Panel(), "await_input") if greets else None
        return Program(kind, self._name(kind), parts, greeting)

    def adopted(self, framework):
        """All its pauses have the same terms."""
        first = self._agent_part()
        gate = replace(first.gate, editable=first.gate.editable and framework != "openai_agents")
        parts = tuple(
            Payments(
                replace(gate, name=self._name("gate")),
                self._items(self._one(1, 2, 3)),
                False,
                self._chance(0.6),
            )
            for _ in range(self._one(1, 2))
        )
        if framework != "langgraph":  # where it is a node that fails, and not a call
            parts = tuple(replace(it, fails=not it.together and self._chance(0.6)) for it in parts)
        agent = Program("agent", self._name("agent"), parts, framework=framework)
        return (
            Program("function", self._name("function"), (agent,)) if self._chance(0.15) else agent
        )

    def _function_part(self):
        if self._chance(0.2):
            child = self.program(self._one("function", "agent", "workflow"))
            parts = [replace(p, jams=False) if isinstance(p, Payments) else p for p in child.parts]
            return replace(child, parts=tuple(parts))
        part = self._payments(self._one(None, None, "schema"), self._one("end", "return"))
        if not part.together and self._chance(0.2):
            clerk = Gate(self._name("clerk"), Panel(("user:ana",)), "await_input")
            part = replace(part, clerk=clerk)
        part = replace(part, pays_in_child=self._chance(0.25))
        if not self._new_names or part.pays_in_child:
            return part
        undoable = self._chance(0.6)
        jams = undoable and not part.together and self._chance(0.4)
        return replace(part, fails=self._chance(0.4), undoable=undoable, jams=jams)

    def _with_triage(self, parts):
        """Before every approval or behind one, and perhaps in a child."""
        gate = self._gate(on_no=self._one("end", "return"), keys="shared")
        triage = Triage(gate, self._name("bill"))
        if self._chance(0.25):
            parts_of_child = self._continued((triage,)) if self._chance(0.5) else (triage,)
            triage = Program("function", self._name("function"), parts_of_child)
        return (triage, parts[0]) if self._chance(0.3) else (parts[0], triage)

    def _continued(self, parts):
        """Before, between and after the parts, and inside a loop, whose items may share a key."""
        continued = self._continues(0.25)
        for number, part in enumerate(parts, 1):
            if isinstance(part, Payments) and not part.together:
                part = replace(part, continues=self._one(None, "before", "before", "after"))
            continued += [part, *self._continues(0.6 if number < len(parts) else 0.25)]
        return tuple(continued)

    def _continues(self, probability):
        return [Continue(self._name("turn"))] if self._chance(probability) else []

    def _agent_part(self):
        gate = self._gate(on_no=self._one("end", "return"))
        if self._chance(0.3):  # or chat, where only the requester speaks, would seldom decide
            gate = replace(gate, panel=Panel(), escalates=False)
        if self._new_names and self._chance(0.4):
            voters = self._one(gate.panel, *(panel for panel in PANELS if panel.quorum > 1))
            gate = replace(gate, editable=True, panel=voters)
        return Payments(gate, self._items(self._one(1, 2)), self._chance(0.5), self._chance(0.4))

    def _workflow_part(self):
        if self._chance(0.3):
            return self._join()
        form = self._one(None, None, "schema", "unchecked")
        part = self._payments(form, self._one("end", "return", "edge", "mail"))
        rejoins = len(part.items) == 1 and part.gate.on_no in ("edge", "mail") and self._chance(0.5)
        # With no schema, an answer is evidently read only if that comes before any other step.
        mail = self._one(None, "after", "after", None if form == "unchecked" else "before")
        part = replace(part, mail=mail, rejoins=rejoins)
        if not self._new_names:
            return part
        if self._chance(0.2):  # with no reopening, so that to let it fail ends the run
            part = replace(part, fails=True, gate=replace(part.gate, reopens=False))
        # An undo knows its item by the block's result, unless a person may have given that.
        knows_item = len(part.items) == 1 or not (part.once or part.fails)
        pays_twice = form and mail == "after"
        return replace(part, undoable=knows_item and not pays_twice and self._chance(0.4))

    def _payments(self, form, on_no):
        items = self._items(self._one(1, 1, 2, 3))
        together = len(items) > 1 and self._chance(0.4)
        keys = "each" if together else self._one("shared", "shared", "each")
        gate = self._gate(form=form, on_no=on_no, keys=keys)
        if form and self._chance(0.4):  # voters can differ only over what is read
            gate = replace(gate, panel=self._one(*(panel for panel in PANELS if panel.quorum > 1)))
        if form == "schema" and self._new_names and self._chance(0.5):
            gate = replace(gate, agree_on=("amount",))
        if gate.panel.quorum > 1 and self._chance(0.3):
            gate = replace(gate, reason="await_input")  # its quorum alone makes it an approval
        invites = not together and self._chance(0.6 if gate.panel == Panel() else 0.15)
        waits = not together and self._chance(0.5 if invites else 0.25)
        return Payments(gate, items, self._chance(0.5), together, invites, waits)

    def _join(self):
        any = self._new_names and self._chance(0.35)
        ways = ("edge", "edge", "mail", "end", *([] if any else ["return"]))
        gates = [self._gate(on_no=self._one(*ways), keys="shared") for _ in range(2)]
        if not any and self._chance(0.25):  # the amount comes from a question, not from the yes
            asks = {"reason": "await_input", "form": "schema", "panel": Panel(), "on_no": "end"}
            gates[1] = replace(gates[1], **asks, escalates=False)
        return Join(tuple(gates), self._name("bill"), self._chance(0.5), any, self._chance(0.5))

    def _pick(self):
        gate = self._gate(form="list", keys="shared")
        if self._chance(0.4):
            gate = replace(gate, reason="await_input", panel=Panel(), escalates=False)
        return Pick(gate, self._items(3), self._chance(0.6))

    def _gate(self, **fixed):
        panel = self._one(*PANELS)
        drawn = {
            "panel": panel,
            "timeout": self._one(None, None, *TIMEOUTS),
            "escalates": bool(panel.approvers) and self._chance(0.25),
            "reopens": self._chance(0.9),
        }
        return Gate(self._name("gate"), **drawn | fixed)

    def _items(self, how_many):
        return tuple(self._name("bill") for _ in range(how_many))

    def _name(self, stem):
        return f"{stem}{next(self._numbers)}"

    def _one(self, *choices):
        return self._rng.choice(choices)

    def _chance(self, probability):
        return self._rng.random() < probability


def within(program):
    """A program, and all its parts and its descendants'."""
    yield program
    for part in program.parts:
        yield from within(part) if isinstance(part, Program) else [part]


def continues(program):
    return any(isinstance(it, Continue) or getattr(it, "continues", None) for it in within(program))


def outline(program, indent=""):
    """A line for each part, for a story's trace."""
    yield f"{indent}{program.name}{', which first asks its user' * bool(program.greeting)}"
    for part in program.parts:
        if isinstance(part, Program):
            yield from outline(part, indent + "  ")
        else:
            yield f"{indent}  {_without_defaults(part)}"


def _without_defaults(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(_without_defaults, value))}]"
    if not is_dataclass(value):
        return str(value)
    given = [f.name for f in fields(value) if getattr(value, f.name) != f.default]
    members = [f"{name}={_without_defaults(getattr(value, name))}" for name in given]
    return f"{type(value).__name__}({', '.join(members)})"


def keys_of(program):
    """Each key that may be answered early, with its gate.

    Of a join's two, only one: were both taken at once, neither yes would be the later.
    """
    for part in within(program):
        if isinstance(part, Payments | Pick):
            yield from ((part.gate.key(item), part.gate) for item in part.items if part.gate.keys)
        elif isinstance(part, Triage):
            yield part.gate.key(part.item), part.gate
        elif isinstance(part, Join):
            yield part.gates[0].key(part.item), part.gates[0]
