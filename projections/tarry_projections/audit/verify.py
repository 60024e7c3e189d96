"""Checking the hash chains, and a digest of the whole log to keep elsewhere.

A chain shows a change in the middle of a run. It cannot show that the end was cut off, or that a
run was rewritten with fresh hashes: a digest taken earlier does.
"""

import re
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from tarry_domain.errors import CorruptRecord, InvalidRequest
from tarry_domain.events import RunArchived
from tarry_projections.audit.faults import (
    Finding,
    fault_in_remains,
    faults_in,
    finding_in,
    findings_in,
    follows,
    hash_of,
)
from tarry_projections.audit.scan import Progress, scan
from tarry_store import archives
from tarry_store.codec import Row
from tarry_store.digests import as_first_release, noted_for, whole_log
from tarry_store.log import EventLog
from tarry_store.outlines import (
    ARCHIVED,
    ERASED,
    fate_of,
    is_intact,
    outline_of,
)
from tarry_store.removal import remains_of

_DIGEST = re.compile(r"(\d{1,18}):([0-9a-f]{64})")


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
        verdict.findings += findings_in([row for _, row in log.stored([stream])], stream, version)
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
            elif row.version != version + 1 or not follows(row, previous):
                chains.suspects.setdefault(row.stream, row.version)
            tips[row.stream] = row.version, hash_of(row)
        if verdict.events in counts:
            chains.digests |= {(verdict.events, it.hexdigest()) for it in (whole, as_before)}
    for stream in gone:
        rows = [row for _, row in log.stored([stream])]
        if fault := fault_in_remains(rows):
            verdict.findings.append(finding_in(rows, stream, *fault))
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
            if remains_of(rows) != outline_of(act)["data"]["remains"] or any(faults_in(rows)):
                why = f"names the archive {name}, which does not have the run as it was"
                findings.append(
                    finding_in(log.rows(act.stream), act.stream, "edited", act.version, why)
                )
    return findings
