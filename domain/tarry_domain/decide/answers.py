"""Deciding a pause, exactly once."""

from collections.abc import Sequence
from functools import partial
from itertools import chain

from tarry_domain import commands as c
from tarry_domain import events as e
from tarry_domain import meaning
from tarry_domain.access import check_decides, check_trusted, visible_pause
from tarry_domain.decide import votes
from tarry_domain.decide.life import check_can_end, check_not_ended
from tarry_domain.errors import (
    AlreadyResumed,
    AmbiguousPause,
    InvalidRequest,
    NotResumable,
    Overloaded,
    PauseExpired,
    ScopeMismatch,
    TarryError,
)
from tarry_domain.identity import ADMIN, WRITE, Identity
from tarry_domain.pause import CLOSED, PAUSED, Pause
from tarry_domain.run import Run
from tarry_domain.schemas import check_answer
from tarry_domain.terms import ASSENTS, DOUBT, check_decision

MAX_KEPT_PER_USER = 100


def answer(run: Run, command: c.Answer, facts: c.Facts) -> list[e.Event]:
    check_decision(command.decision)
    pause = addressed(run, command.token, command.key, since=command.since)
    if pause is None:
        return _keep(run, command, facts.by)
    check_decides(pause, facts.by, command.override)
    _check_open(pause, facts.now)
    assents = command.decision in ASSENTS
    if not assents:
        check_can_end(run)
    if assents and command.is_error and pause.asked.quorum > 1:
        raise InvalidRequest("a vote cannot be an error; reject instead", field="is_error")
    meaning.check(pause.asked, command, facts.policy.strict, partial(facts.reads, pause))
    # Only a call has a failed result to give. Any other program could take it for a true answer.
    failed_call = command.is_error and pause.asked.call is not None
    if assents and not failed_call and pause.asked.schema is not None:
        check_answer(pause.asked.schema, command.payload)
    if pause.is_about_failure and command.decision == "resume" and facts.by and not pause.approvers:
        # A requester can often make a step fail, and its result may decide who must approve.
        check_trusted(
            facts.by, facts.policy, "give the result of a step that no approval is behind"
        )
    facts.vet(pause, command)

    if pause.asked.quorum == 1 or command.override or facts.by is None:
        return resume(run, pause, command)
    vote, decides = votes.cast(pause, command, facts.by, facts)
    return [vote, *resume(run, pause, command)] if decides else [vote]


def resume(run: Run, pause: Pause, given: c.Answer) -> list[e.Event]:
    asked = pause.asked
    events: list[e.Event] = [
        e.PauseResumed(
            pause.token,
            asked.reason,
            meaning.recorded_as(asked, given),
            given.payload,
            given.is_error,
            given.override,
            given.via,
        )
    ]
    if pause.is_hold:
        events.append(e.RunResumed(pause.token))
    elif asked.kind == DOUBT and asked.entry and given.decision == "resume":
        step = run.entries[asked.entry]
        if given.is_error:
            error = {"type": "Exception", "message": str(given.payload)}
            events.append(e.StepFailed(asked.entry, step.name, error, step.mark))
        else:
            events.append(e.StepCompleted(asked.entry, step.name, step.mark, given.payload, None))
    elif pause.is_about_failure and asked.entry and given.decision != "approve":
        step = run.entries[asked.entry]
        events.append(e.StepFailed(asked.entry, step.name, step.value, step.mark))
    return events


def take(run: Run, command: c.TakeAnswer, facts: c.Facts) -> list[e.Event]:
    """An early answer passes the same checks as a timely one, now that there are terms."""
    kept = run.kept[command.key][0][0]
    early = c.Answer(
        kept.decision,
        kept.payload,
        None,
        kept.key,
        kept.is_error,
        kept.override,
        "early",
        kept.amend,
        kept.since,
    )
    try:
        return [e.AnswerTaken(kept.key), *answer(run, early, facts)]
    except TarryError as error:
        return [e.AnswerTaken(kept.key, refused=error.to_json())]


def early_answerer(run: Run, key: str) -> Identity:
    """Who gave the oldest answer kept for `key`, as they were then."""
    kept, by = run.kept[key][0]
    scopes = [WRITE, ADMIN] if kept.override else [WRITE]
    return Identity.of(by, scopes=scopes, roles=kept.roles)


def addressed(
    run: Run,
    token: str | None,
    key: str | None,
    below: Sequence[Pause] = (),
    since: int | None = None,
) -> Pause | None:
    """The pause that an answer means. None if that has yet to open."""
    if token is not None:
        return visible_pause(run, token, None)
    if key is not None and since is not None:
        parts = chain(run.earlier("keys", key, since), [run])
        meant = next(filter(None, (part.pause_with(key, since) for part in parts)), None)
        if meant is None or meant.state != PAUSED:  # whichever pause has the key now
            return meant
    candidates = [
        p for p in (*run.waiting(), *below) if not p.is_hold and key in (None, p.asked.key)
    ]
    if len(candidates) > 1:
        raise AmbiguousPause(
            f"{len(candidates)} pauses are open; name one by its token or a key of its own",
            tokens=[pause.token for pause in candidates],
        )
    if candidates:
        return candidates[0]
    if key is None:
        raise NotResumable("the run has no open pause", status=run.status.value)
    # A repeated callback must lose to its first delivery, not wait to decide a later round.
    return run.last_with(key)


def _check_open(pause: Pause, now: float) -> None:
    if pause.state == CLOSED:
        raise NotResumable("the pause was closed: its run no longer waits for it", state=CLOSED)
    if pause.answer and pause.by:
        decision = pause.answer.decision
        message = f"the pause was decided already: {decision}, by {pause.by['user']}"
        raise AlreadyResumed(message, decision=decision, by=pause.by)
    if pause.answer or (pause.asked.expires_at is not None and now >= pause.asked.expires_at):
        raise PauseExpired("the pause's deadline has passed", decision="timeout")


def _keep(run: Run, given: c.Answer, by: Identity | None) -> list[e.Event]:
    assert given.key is not None and by is not None
    check_not_ended(run)
    if given.override and not by.admin:
        raise ScopeMismatch("only an admin may override")
    mine = [kept for answers in run.kept.values() for kept, who in answers if by.is_user(who)]
    for kept in mine:
        if kept.key == given.key:
            message = f"your answer for {given.key!r} is kept already: {kept.decision}"
            raise AlreadyResumed(message, decision=kept.decision, by=by.triple)
    if len(mine) >= MAX_KEPT_PER_USER:
        raise Overloaded(f"the run keeps at most {MAX_KEPT_PER_USER} early answers of one user")
    roles = tuple(by.roles)
    return [
        e.AnswerKept(
            given.key,
            given.decision,
            given.payload,
            given.is_error,
            given.override,
            roles,
            given.amend,
            given.since or 0,
        )
    ]
