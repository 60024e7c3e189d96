"""What is wrong with one run's stored events, if anything. None of it needs a key."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from tarry_domain.errors import CorruptRecord
from tarry_projections.audit.scan import start_in
from tarry_store.codec import Row, decode, expected_hash, stored_hash
from tarry_store.digests import unpacked
from tarry_store.outlines import (
    ARCHIVED,
    fate_of,
    fingerprint,
    is_intact,
    is_outlined,
    outline_of,
)
from tarry_store.removal import fingerprint_of_all


@dataclass(frozen=True)
class Finding:
    problem: str
    """`edited`, `removed` or `reordered`; against a digest, `cut` or `rewritten`."""
    message: str
    tenant: str | None = None
    run_id: str | None = None
    version: int | None = None


def fault_in_remains(rows: list[Row]) -> tuple[str, int, str] | None:
    """Values may be gone only from a whole run, which ends with the act and agrees with it."""
    *before, act = rows
    fate = fate_of(act)
    for row in rows:
        if fate_of(row) and not is_intact(row):
            return "edited", row.version, f"({row.topic}) was edited"
    if act.topic != f"run.{fate}" or any(fate_of(row) != fate for row in before):
        first = next(filter(fate_of, rows))
        return "edited", first.version, f"({first.topic}) has lost its values, with no record of it"
    try:
        said = outline_of(act)["data"]
        left = [mark for _, mark in unpacked(said["marks"])] if fate == ARCHIVED else []
        if said["remains"] == fingerprint_of_all([*map(fingerprint, before), *left]):
            return None
    except (ValueError, LookupError, TypeError, struct.error):
        pass
    return "edited", act.version, f"({act.topic}) does not agree with what is left of the run"


def findings_in(rows: list[Row], stream: str, first_suspect: int) -> list[Finding]:
    out_of_order = first_suspect, "stands in the log before an earlier event of its run"
    faults = list(faults_in(sorted(rows)))
    if not faults and rows != sorted(rows):
        faults = [("reordered", *out_of_order)]
    return [finding_in(rows, stream, *fault) for fault in faults]


def finding_in(rows: list[Row], stream: str, problem: str, version: int, why: str) -> Finding:
    start = next(filter(None, map(start_in, rows)), None)
    tenant, run_id = (start.identity["tenant"], start.id) if start else (None, f"stream {stream}")
    return Finding(problem, f"event {version} {why}", tenant, run_id, version)


def faults_in(rows: list[Row]) -> Iterator[tuple[str, int, str]]:
    """Follow the chain from its start, looking for each link elsewhere if it is not in place."""
    unplaced = {row.version: row for row in rows}
    previous: str | None = ""
    version = 0
    while unplaced:
        version += 1
        row = unplaced.get(version)
        if row and follows(row, previous):
            previous = hash_of(unplaced.pop(version))
            continue
        others = (r for r in unplaced.values() if previous is not None or is_outlined(r))
        if moved := next(
            (r for r in others if follows(r._replace(version=version), previous)), None
        ):
            yield "reordered", version, f"({moved.topic}) was moved to place {moved.version}"
            previous = hash_of(unplaced.pop(moved.version))
        elif row:
            yield "edited", version, f"({row.topic}) was edited, or the one before it was replaced"
            previous = hash_of(row) if _readable(row) else None
            del unplaced[version]
        elif (following := min((v for v in unplaced if v > version), default=None)) is None:
            return
        else:
            more = f", and all up to {following - 1}" if following > version + 1 else ""
            yield "removed", version, f"was removed{more}"
            previous, version = None, following - 1


def hash_of(row: Row) -> str | None:
    """None if it is sealed. Then only the key could tell whether the next one follows it."""
    return None if is_outlined(row) else stored_hash(row)


def follows(row: Row, previous: str | None) -> bool:
    if is_outlined(row):
        return is_intact(row)
    return previous is None or row.state.endswith(
        f',"hash":"{expected_hash(row, previous)}"}}'.encode()
    )


def _readable(row: Row) -> bool:
    with suppress(CorruptRecord):
        return bool(decode(row))
    return False
