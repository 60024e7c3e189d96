"""Opening a pause. Every kind of pause, a hold too, opens here."""

from dataclasses import fields
from hashlib import sha256

import orjson

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain.names import token_for
from tarry_domain.run import Run
from tarry_domain.terms import OPERATOR, Terms
from tarry_domain.values import clipped

_TERMS = [field.name for field in fields(Terms) if field.name not in ("title", "description")]
_LONGEST_TITLE, _LONGEST_TEXT = 300, 10_000
"""Longer ones are cut and not refused, since they often quote what a user wrote."""


def request(run: Run, command: c.RequestPause, facts: c.Facts) -> list[e.Event]:
    if command.entry in run.entries:
        return []
    return open_pause(run, command.terms, facts, command.entry, command.mark)


def open_pause(
    run: Run, terms: Terms, facts: c.Facts, entry: str | None = None, mark: str = ""
) -> list[e.Event]:
    token = token_for(run.stream, run.start.seed, run.pause_count)
    longest = None if run.is_schedule else facts.policy.max_park
    limits = [limit for limit in (terms.timeout, longest) if limit is not None]
    events: list[e.Event] = [
        e.PauseRequested(
            token=token,
            entry=entry,
            mark=mark,
            expires_at=round(facts.now + min(limits), 6) if limits else None,
            title=clipped(terms.title, _LONGEST_TITLE) if terms.title else None,
            description=clipped(terms.description, _LONGEST_TEXT) if terms.description else None,
            **{name: getattr(terms, name) for name in _TERMS},
        )
    ]
    body, threshold = orjson.dumps(terms.payload), facts.policy.inline_bytes
    if len(body) >= threshold:
        events.append(e.PayloadRouted(token, sha256(body).hexdigest(), len(body), threshold))
    if terms.kind == OPERATOR:
        events.append(e.RunPaused(token, terms.payload["note"], terms.payload["at"]))
    return events


def hold_terms(note: str | None, safe_point: str = "iteration") -> Terms:
    return Terms(reason="await_input", kind=OPERATOR, payload={"note": note, "at": safe_point})
