"""How many branches or rounds a parallel or loop has, and how many may be under way."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from tarry_domain.errors import InvalidRequest, TooLarge
from tarry_domain.values import Json
from tarry_programs.workflow import definition as d
from tarry_programs.workflow.options import whole_number
from tarry_programs.workflow.places import Frame, Node


def measure(node: Node) -> None:
    given = node.vertex.templates
    if "while" in given:
        return
    if (key := "count") in given:
        count = whole_number(node.value(key), key, 0)
        items: Json = range(count)
    elif isinstance(items := node.value(key := "items"), list):
        count = len(items)
    else:
        came = "null, as a path that leads nowhere does" if items is None else type(items).__name__
        raise InvalidRequest(f"items must be a list, and came out as {came}", field=key)
    if count > (most := getattr(node.vertex.block, "max_iterations", d.MAX_ITEMS)):
        raise TooLarge(f"{key}: {count} is past the limit of {most}", field=key)
    node.items, node.width = items, 1 if node.is_loop else count
    if "concurrency" in given:
        node.width = whole_number(node.value("concurrency"), "concurrency", 1)


def new_frames(node: Node) -> Iterator[Frame]:
    """Begin the branches, or the round, that there is room for."""
    while len(node.under_way) < node.width:
        frame = Frame(node.vertex.body, node.outflow, node.frame.shared, node, len(node.frames))
        if not (_holds(node, frame) if node.items is None else frame.index < len(node.items)):
            return
        node.frames.append(frame)
        node.under_way.add(frame.index)
        yield frame


def _holds(loop: Node, upcoming: Frame) -> bool:
    """`while` has the index of the upcoming round, and the blocks of the last."""
    block, index = loop.vertex.block, upcoming.index
    assert isinstance(block, d.LoopBlock)
    seen = replace(upcoming, nodes=loop.frames[-1].nodes) if index else upcoming
    if not loop.vertex.templates["while"].render(partial(seen.lookup, seen.flow)):
        return False
    if index == block.max_iterations:
        raise TooLarge(f"while still holds after {index} rounds", field="max_iterations")
    return True
