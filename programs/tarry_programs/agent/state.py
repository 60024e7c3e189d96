"""An agent's state, and the changes to it that a call records."""

from tarry_domain.values import Json, digest

State = dict[str, Json]


def changes(before: State, after: State) -> dict[str, Json]:
    """A list that only grew is recorded by its new items, which keeps storage linear."""
    put, appended = {}, {}
    for key, new in after.items():
        old = before.get(key)
        if key in before and digest(old) == digest(new):
            continue
        lists = isinstance(old, list) and isinstance(new, list)
        if lists and digest(old) == digest(new[: len(before[key])]):
            appended[key] = new[len(before[key]) :]
        else:
            put[key] = new
    found = {"set": put, "append": appended, "drop": [key for key in before if key not in after]}
    return {how: what for how, what in found.items() if what}


def changed(state: State, by: dict[str, Json]) -> State:
    """A new state, since a step may be reading the old one in another thread."""
    new = {**state, **by.get("set", {})}
    for key, items in by.get("append", {}).items():
        new[key] = [*new[key], *items] if isinstance(new.get(key), list) else items
    for key in by.get("drop", ()):
        new.pop(key, None)
    return new
