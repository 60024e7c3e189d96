"""A run's graph with the state of each block, as data and as Mermaid."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from tarry_domain.run import BUSY, Run
from tarry_domain.status import Status
from tarry_domain.values import Json
from tarry_programs.workflow.graph import ERROR, Graph, Vertex
from tarry_programs.workflow.places import Frame, Node, State
from tarry_programs.workflow.planner import WorkflowPlanner

_STYLES = {  # a block with many branches shows the first of these that any of them is in
    "running": "fill:#dbeafe,stroke:#2563eb,color:#111",
    "paused": "fill:#fef3c7,stroke:#d97706,color:#111",
    "failed": "fill:#fee2e2,stroke:#dc2626,color:#111",
    "pending": "fill:#ffffff,stroke:#6b7280,color:#111",
    "completed": "fill:#dcfce7,stroke:#16a34a,color:#111",
    "skipped": "fill:#f3f4f6,stroke:#9ca3af,color:#666,stroke-dasharray:4",
}
_SETTLED = {
    State.DONE: "completed",
    State.SKIPPED: "skipped",
    State.FAILED: "failed",
    State.STALLED: "failed",
}


class Picture:
    def __init__(self, graph: Graph, planner: WorkflowPlanner, run: Run) -> None:
        self._graph, self._requests, self._run = graph, planner.requests, run
        self._counts: defaultdict[Vertex, Counter[str]] = defaultdict(Counter)
        self._count(planner.engine.top)

    def described(self) -> Json:
        blocks = [
            {
                "id": vertex.id,
                "type": vertex.block.type,
                "parent": vertex.parent and vertex.parent.id,
                "state": self._state(vertex),
            }
            for vertex in self._graph.vertices.values()
        ]
        edges = [list(edge) for edge in self._graph.edges]
        return {"blocks": blocks, "edges": edges, "mermaid": "\n".join(self._mermaid())}

    def _count(self, frame: Frame) -> set[str]:
        states = set()
        for vertex in frame.level:
            unreached = "skipped" if frame.dead or self._run.ended else "pending"
            node = frame.nodes.get(vertex)
            states.add(state := self._state_of(node) if node else unreached)
            self._counts[vertex][state] += 1
        return states

    def _state_of(self, node: Node) -> str:
        run, requests = self._run, self._requests
        inside = {state for frame in node.frames for state in self._count(frame)}
        if node.state is State.OPEN and node.frames:
            return next((s for s in ("running", "paused", "failed") if s in inside), "skipped")
        if node.entry not in requests.waiting:
            return _SETTLED.get(node.state, "skipped")
        entry = run.entries.get(node.entry)
        if run.ended:
            blamed = entry and entry.kind == "pause" and run.pauses[entry.value].ends_run
            return "failed" if blamed or run.status is Status.FAILED else "skipped"
        if entry is None:
            return "running" if node.entry in requests.steps and not run.held else "pending"
        child = run.children.get(node.entry)
        asks = entry.kind == "pause" and node.entry not in requests.answered
        resting = child and child.activity not in (BUSY, "sleeping")
        return "paused" if asks or entry.doubt or resting else "running"

    def _state(self, vertex: Vertex) -> str:
        if counts := self._counts[vertex]:
            return next(state for state in _STYLES if counts[state])
        assert vertex.parent is not None
        return (
            "pending"
            if self._state(vertex.parent) in ("pending", "running", "paused")
            else "skipped"
        )

    def _mermaid(self) -> Iterator[str]:
        # Ids of our own, since a block's may be a word of Mermaid's, such as `end`.
        names = {name: f"b{number}" for number, name in enumerate(self._graph.vertices)}
        yield "flowchart TD"
        yield from self._level(self._graph.top, names, "  ")
        for source, target, *label in self._graph.edges:
            arrow = "-.->" if label == [ERROR] else "-->"
            text = f'|"{_escaped(label[0])}"|' if label else ""
            yield f"  {names[source]} {arrow}{text} {names[target]}"
        for state, style in _STYLES.items():
            members = [
                names[v.id] for v in self._graph.vertices.values() if self._state(v) == state
            ]
            if members:
                yield f"  classDef {state} {style}"
                yield f"  class {','.join(members)} {state}"

    def _level(self, level: list[Vertex], names: dict[str, str], indent: str) -> Iterator[str]:
        for vertex in level:
            counts, state = self._counts[vertex], self._state(vertex)
            if counts.total() > 1:
                state = ", ".join(f"{counts[name]} {name}" for name in _STYLES if counts[name])
            label = f'"{_escaped(vertex.id)} ({vertex.block.type}): {state}"'
            if vertex.body:
                yield f"{indent}subgraph {names[vertex.id]}[{label}]"
                yield from self._level(vertex.body, names, indent + "  ")
                yield f"{indent}end"
            else:
                opening, closing = "{}" if vertex.block.type == "condition" else "[]"
                yield f"{indent}{names[vertex.id]}{opening}{label}{closing}"


def _escaped(text: str) -> str:
    return "".join(c if c.isalnum() or c in " _-" else f"#{ord(c)};" for c in text)
