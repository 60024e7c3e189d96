"""Checking the hash chains, and a digest of the whole log to keep elsewhere.

A chain shows a change in the middle of a run. It cannot show that the end was cut off, or that a
run was rewritten with fresh hashes: a digest taken earlier does.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from tarry_domain.errors import CorruptRecord, InvalidRequest
from tarry_domain.events import RunArchived
from tarry_projections.audit.scan import Progress, scan, start_in
from tarry_store import archives
from tarry_store.codec import Row, decode, expected_hash, stored_hash
from tarry_store.digests import as_first_release, noted_for, unpacked, whole_log
from tarry_store.log import EventLog
from tarry_store.outlines import (
    ARCHIVED,
    ERASED,
    fate_of,
    fingerprint,
    is_intact,
    is_outlined,
    outline_of,
)
from tarry_store.removal import fingerprint_of_all, remains_of

_DIGEST = re.compile(r"(\d{1,18}):([0-9a-f]{64})")


@dataclass(frozen=True)
class Finding:
    problem: str
    """`edited`, `removed` or `reordered`; against a digest, `cut` or `rewritten`."""
    message: str
    tenant: str | None = None
    run_id: str | None = None
    version: int | None = None


@dataclass
class Verdict:
    events: int = 0
    runs: int = 0
    digest: str = ""
    """The number of events, archived ones too, and SHA-256 over their fingerprints."""
    findings: list[Finding] = field(default_factory=list)
    erased: int = 0
    archived: int = 0
    """Both are counts of runs."""
    by_own_record: bool = False
    """The digest was an earlier release's, of bytes that have been encrypted or removed since."""


def verify(
    log: EventLog, against: str | None = None, progress: Progress = lambda _: None
) -> Verdict:
    kept = against and _DIGEST.fullmatch(against.strip().lower())
    if against is not None and not kept:
        raise InvalidRequest("a digest is a count, a colon and 64 hex digits", field="digest")
    count, expected = (int(kept[1]), kept[2]) if kept else (-1, "")
    noted = noted_for(log, count, expected) if kept else None
    verdict, chains = _read(log, {count, noted[0] if noted else count}, progress)
    for stream, version in chains.suspects.items():
        verdict.findings += _findings([row for _, row in log.stored([stream])], stream, version)
    if verdict.events < count:
        message = f"the log has {verdict.events} events, and had {count} when the digest was taken"
        verdict.findings.append(Finding("cut", message))
    elif kept and (count, expected) not in chains.digests:
        verdict.by_own_record = noted in chains.digests
        if not verdict.by_own_record:
            message = f"the first {count} events are not those that the digest was taken of"
            verdict.findings.append(Finding("rewritten", message))
    return verdict


@dataclass
class _Chains:
    suspects: dict[str, int] = field(default_factory=dict)
    digests: set[tuple[int, str]] = field(default_factory=set)
    """Of both kinds, at the counts that were asked for."""


def _read(log: EventLog, counts: set[int], progress: Progress) -> tuple[Verdict, _Chains]:
    verdict, chains = Verdict(), _Chains({}, {(0, sha256().hexdigest())})
    whole, as_before = sha256(), sha256()
    tips: dict[str, tuple[int, str | None]] = {}
    gone: dict[str, None] = {}
    for (_, mark), row in whole_log(log, progress):
        whole.update(mark)
        verdict.events += 1
        if row:
            as_before.update(as_first_release(row))
            version, previous = tips.get(row.stream, (0, ""))
            if fate_of(row):
                gone[row.stream] = None
            elif row.version != version + 1 or not _follows(row, previous):
                chains.suspects.setdefault(row.stream, row.version)
            tips[row.stream] = row.version, _hash_of(row)
        if verdict.events in counts:
            chains.digests |= {(verdict.events, it.hexdigest()) for it in (whole, as_before)}
    for stream in gone:
        rows = [row for _, row in log.stored([stream])]
        if fault := _fault_in_remains(rows):
            verdict.findings.append(_finding(rows, stream, *fault))
        else:
            verdict.erased += fate_of(rows[0]) == ERASED
            verdict.archived += fate_of(rows[0]) == ARCHIVED
        chains.suspects.pop(stream, None)
    verdict.runs, verdict.digest = len(tips), f"{verdict.events}:{whole.hexdigest()}"
    return verdict, chains


def verify_archives(log: EventLog, folder: Path) -> list[Finding]:
    """Each run that the store says was archived to a file must be there, as it was."""
    acts: dict[str, list[Row]] = {}
    for row in scan(log, topics=[RunArchived.topic]):
        if is_intact(row) and (name := outline_of(row)["data"].get("file")):
            acts.setdefault(name, []).append(row)
    findings = []
    for name, some in acts.items():
        runs: dict[str, list[Row]] = {}
        try:
            for _, row in archives.read(folder / Path(name).name):
                runs.setdefault(row.stream, []).append(row)
        except CorruptRecord as error:
            findings.append(Finding("removed", error.message))
            continue
        for act in some:
            rows = runs.get(act.stream, [])
            if remains_of(rows) != outline_of(act)["data"]["remains"] or any(_faults(rows)):
                why = f"names the archive {name}, which does not have the run as it was"
                findings.append(
                    _finding(log.rows(act.stream), act.stream, "edited", act.version, why)
                )
    return findings


def _fault_in_remains(rows: list[Row]) -> tuple[str, int, str] | None:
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


def _findings(rows: list[Row], stream: str, first_suspect: int) -> list[Finding]:
    out_of_order = first_suspect, "stands in the log before an earlier event of its run"
    faults = list(_faults(sorted(rows)))
    if not faults and rows != sorted(rows):
        faults = [("reordered", *out_of_order)]
    return [_finding(rows, stream, *fault) for fault in faults]


def _finding(rows: list[Row], stream: str, problem: str, version: int, why: str) -> Finding:
    start = next(filter(None, map(start_in, rows)), None)
    tenant, run_id = (start.identity["tenant"], start.id) if start else (None, f"stream {stream}")
    return Finding(problem, f"event {version} {why}", tenant, run_id, version)


def _faults(rows: list[Row]) -> Iterator[tuple[str, int, str]]:
    """Follow the chain from its start, looking for each link elsewhere if it is not in place."""
    unplaced = {row.version: row for row in rows}
    previous: str | None = ""
    version = 0
    while unplaced:
        version += 1
        row = unplaced.get(version)
        if row and _follows(row, previous):
            previous = _hash_of(unplaced.pop(version))
            continue
        others = (r for r in unplaced.values() if previous is not None or is_outlined(r))
        if moved := next(
            (r for r in others if _follows(r._replace(version=version), previous)), None
        ):
            yield "reordered", version, f"({moved.topic}) was moved to place {moved.version}"
            previous = _hash_of(unplaced.pop(moved.version))
        elif row:
            yield "edited", version, f"({row.topic}) was edited, or the one before it was replaced"
            previous = _hash_of(row) if _readable(row) else None
            del unplaced[version]
        elif (following := min((v for v in unplaced if v > version), default=None)) is None:
            return
        else:
            more = f", and all up to {following - 1}" if following > version + 1 else ""
            yield "removed", version, f"was removed{more}"
            previous, version = None, following - 1


def _hash_of(row: Row) -> str | None:
    """None if it is sealed. Then only the key could tell whether the next one follows it."""
    return None if is_outlined(row) else stored_hash(row)


def _follows(row: Row, previous: str | None) -> bool:
    if is_outlined(row):
        return is_intact(row)
    return previous is None or row.state.endswith(
        f',"hash":"{expected_hash(row, previous)}"}}'.encode()
    )


def _readable(row: Row) -> bool:
    with suppress(CorruptRecord):
        return bool(decode(row))
    return False
