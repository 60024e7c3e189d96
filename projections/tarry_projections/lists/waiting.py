"""Two indexes of the open pauses, so that no page grows slower with their number.

`DECIDERS` has a row for each title that may decide one. `AGES` counts them by when they opened, in
spans of time that nest, which finds the median without reading half of them.
"""

import re
from collections import Counter

from tarry_domain.pause import PAUSED
from tarry_projections.lists.pauses import PAUSES
from tarry_projections.projector import Batch
from tarry_projections.tables import Row, Table

DECIDERS = Table(
    "tarry_view_deciders",
    {
        "id": "TEXT",
        "title": "TEXT",
        "since": "DOUBLE PRECISION",
        "place": "BIGINT",
        "pause": "TEXT",
    },
    indexes=("(title, since, place)",),
)
AGES = Table(
    "tarry_view_ages",
    {"id": "TEXT", "tenant": "TEXT", "span": "BIGINT", "began": "BIGINT", "total": "BIGINT"},
    indexes=("(tenant, span, began)",),
)
TABLES = (DECIDERS, AGES)
SPANS = (64**3, 64**2, 64, 1)
"""In seconds."""

_DECIDER = re.compile(r"\+[0-9a-f]+")


def project(batch: Batch) -> None:
    """After every change to the list of pauses."""
    opened: Counter[tuple[str, int]] = Counter()
    for before, after in batch.of(PAUSES).before_and_after():
        if pause := after or before:
            _index(batch, pause, _titles(before), _titles(after))
            if change := _is_open(after) - _is_open(before):
                opened[pause["tenant"], int(pause["paused_at"])] += change
    _count(batch, opened)


def _index(batch: Batch, pause: Row, before: set[str], after: set[str]) -> None:
    rows, token = batch.of(DECIDERS), pause["token"]
    for title in before - after:
        rows.remove(token + title)
    for title in after - before:
        row = {"id": token + title, "title": title, "pause": token, "doc": None}
        rows.add({**row, "since": pause["paused_at"], "place": pause["position"]})


def _count(batch: Batch, opened: Counter[tuple[str, int]]) -> None:
    changes: Counter[tuple[str, int, int]] = Counter()
    for (tenant, second), change in opened.items():
        for span in SPANS:
            changes[tenant, span, second - second % span] += change
    ages, keys = batch.of(AGES), {"{} {} {}".format(*it): it for it in changes}
    ages.fetch(keys)
    for id, (tenant, span, began) in keys.items():
        row = ages.edit(id) or {"id": id, "tenant": tenant, "span": span, "began": began}
        if total := row.get("total", 0) + changes[tenant, span, began]:
            ages.add({**row, "total": total, "doc": None})
        else:
            ages.remove(id)


def _titles(pause: Row | None) -> set[str]:
    return set(_DECIDER.findall(pause["audience"])) if pause and pause["audience"] else set()


def _is_open(pause: Row | None) -> bool:
    return pause is not None and pause["state"] == PAUSED
