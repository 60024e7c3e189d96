"""An index of runs' metadata: a row for each value, under the dotted path that leads to it."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import orjson

from tarry_domain import events as e
from tarry_domain.values import Json, digest
from tarry_projections.projector import Batch
from tarry_projections.tables import Table

LABELS = Table("tarry_view_labels", {"id": "TEXT", "label": "TEXT", "stream": "TEXT"}, ("(label)",))
TABLES = (LABELS,)

MOST_A_RUN = 256
"""One run's metadata may be megabytes, and every tenant's lists wait for the projector."""


def project(batch: Batch) -> None:
    for _, record in batch.records:
        match record.event:
            case e.RunStarted(metadata=dict(metadata)):
                labels = list(islice(labels_of(metadata), MOST_A_RUN))
            case e.RunForked(source_id):
                labels = [fork_label(source_id)]
            case _:
                continue
        for label in map(batch.database.keys.blinded, labels):
            row = {"id": record.stream + label, "label": label, "stream": record.stream}
            batch.of(LABELS).add({**row, "doc": None})


def fork_label(source_id: str) -> str:
    """Of each run that holds a copy of this one's events. No metadata can have it."""
    return digest({"fork of": source_id}, 12)


def labels_of(metadata: dict[str, Json]) -> Iterator[str]:
    """The shallowest first. A value counts by its text, since a URL cannot tell 7 from "7"."""
    levels = deque([iter(metadata.items())])
    while levels:
        for path, value in levels.popleft():
            if isinstance(value, dict | list):
                levels.append(_members(path, value))
            else:
                yield digest([path, _as_text(value)], 12)


def _members(path: str, value: dict[str, Json] | list[Json]) -> Iterator[tuple[str, Json]]:
    if isinstance(value, list):
        return ((path, member) for member in value)
    return ((f"{path}.{name}", member) for name, member in value.items())


def _as_text(value: Json) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value if isinstance(value, str) else orjson.dumps(value).decode()
