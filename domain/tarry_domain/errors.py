"""Every named error, with its code on each wire. Clients rebuild these same classes."""

from typing import Any, ClassVar

_BY_CODE: dict[str, type["TarryError"]] = {}
_INVALID_PARAMS = -32602


class TarryError(Exception):
    """The base of Tarry's errors. Details, such as `field`, are also attributes."""

    code: str = "internal"
    http: ClassVar[int] = 500
    rpc: ClassVar[int] = -32603

    def __init_subclass__(cls, code: str = "", http: int = 0, rpc: int = 0) -> None:
        if code:
            cls.code, cls.http, cls.rpc = code, http or cls.http, rpc or cls.rpc
            _BY_CODE[code] = cls

    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message)
        self.message = message
        self.details = details

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["details"][name]
        except KeyError:
            raise AttributeError(name) from None

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, **self.details}

    @staticmethod
    def from_json(document: dict[str, Any]) -> "TarryError":
        details = dict(document)
        code = details.pop("code", "internal")
        error = _BY_CODE.get(code, TarryError)(details.pop("message", code), **details)
        error.code = code
        return error


class InvalidRequest(TarryError, code="invalid_request", http=400, rpc=_INVALID_PARAMS):
    """A parameter is missing, unknown or of the wrong type; `field` names it."""


class InvalidJson(InvalidRequest, code="invalid_json", rpc=-32700):
    """The body is not JSON."""


class InvalidReason(InvalidRequest, code="invalid_reason"):
    """The reason is none of the four."""


class InvalidDecision(InvalidRequest, code="invalid_decision"):
    """The decision is none of the four."""


class InvalidPage(InvalidRequest, code="invalid_page"):
    """The page or its size is out of bounds. Neither is ever clamped."""


class Unserializable(InvalidRequest, code="unserializable"):
    """A value would not come back from the store unchanged; `field` is its path."""


class InvalidAnswer(InvalidRequest, code="invalid_answer", http=422):
    """The answer fails the pause's schema at `field`. The pause stays open."""


class UnclearAnswer(InvalidAnswer, code="unclear_answer"):
    """It may not be meant as a yes. The pause stays open for `approve` or `reject`."""


class AmbiguousPause(InvalidRequest, code="ambiguous_pause"):
    """Several pauses are open and the answer names none."""


class InvalidDefinition(InvalidRequest, code="invalid_definition"):
    """A workflow's definition cannot work; `block` and `field` say where."""


class SnapshotPending(TarryError, code="snapshot_pending", http=409, rpc=-32048):
    """The pause point's sibling branches are still at work. Try again shortly."""


class UnknownMethod(TarryError, code="unknown_method", http=404, rpc=-32601):
    """There is no such route or method."""


class ProgramNotFound(TarryError, code="program_not_found", http=404, rpc=_INVALID_PARAMS):
    """The application has no program of that name."""


class RunNotFound(TarryError, code="run_not_found", http=404, rpc=-32001):
    """The caller's tenant has no such run."""


class PauseNotFound(TarryError, code="pause_not_found", http=404, rpc=-32001):
    """The caller's tenant has no such pause."""


class ArtifactNotFound(TarryError, code="artifact_not_found", http=404, rpc=-32001):
    """The caller's tenant has no such artifact."""


class ScheduleNotFound(TarryError, code="schedule_not_found", http=404, rpc=-32001):
    """The caller's tenant has no such schedule."""


class NotPausable(TarryError, code="not_pausable", http=400, rpc=-32040):
    """The run's status does not allow a hold."""


class NotResumable(TarryError, code="not_resumable", http=400, rpc=-32041):
    """There is no hold to lift, or the pause was closed unanswered."""


class AlreadyResumed(TarryError, code="already_resumed", http=409, rpc=-32042):
    """Another answer won; `decision` and `by` say which."""


class PauseExpired(TarryError, code="pause_expired", http=410, rpc=-32043):
    """The pause's deadline came first."""


class AlreadyVoted(TarryError, code="already_voted", http=409, rpc=-32044):
    """This person has answered already, and the quorum needs others."""


class VotesDiffer(TarryError, code="votes_differ", http=409, rpc=-32049):
    """The votes so far are for something else; `decision` and `payload` say what."""


class RunExists(TarryError, code="run_exists", http=409, rpc=-32045):
    """The id belongs to a run with another program, input or owner."""


class RunEnded(TarryError, code="run_ended", http=409, rpc=-32002):
    """The run is over."""


class RunNotEnded(TarryError, code="run_not_ended", http=409, rpc=-32080):
    """Only a run that is over can be erased."""


class RunErased(TarryError, code="run_erased", http=410, rpc=-32081):
    """The run's values were erased. Its history still says who decided what."""


class RunArchived(TarryError, code="run_archived", http=410, rpc=-32082):
    """The run has left the store, as it ended longer ago than `keep_for`."""


RUN_GONE = (RunErased, RunArchived)


class KeyReused(TarryError, code="key_reused", http=422, rpc=-32046):
    """The idempotency key was first sent with another request."""


class ToolContextLost(TarryError, code="tool_context_lost", http=409, rpc=-32047):
    """A live object that the pause needs is gone; `handle` names it. The pause stays open."""


class IdentityRequired(TarryError, code="identity_required", http=401, rpc=-32050):
    """The credential is missing, invalid, expired or lacks part of the identity."""


class ScopeMismatch(TarryError, code="scope_mismatch", http=403, rpc=-32051):
    """The caller is known, and may not do this."""


class CrossTenantScope(TarryError, code="cross_tenant_scope", http=403, rpc=-32052):
    """Only an admin reaches other tenants."""


class TooLarge(TarryError, code="too_large", http=413, rpc=-32060):
    """A request or reply is past the size limit."""


class Overloaded(TarryError, code="overloaded", http=429, rpc=-32061):
    """A queue is full. Nothing was written; try again shortly."""


class Unavailable(TarryError, code="unavailable", http=503, rpc=-32062):
    """The store or NATS is away. The outcome is unknown: repeat with the same key."""


class CorruptRecord(TarryError, code="corrupt_record", rpc=-32070):
    """One of this run's stored events is broken. Other runs are unharmed."""


class UnsupportedFormat(CorruptRecord, code="unsupported_format_version", rpc=-32071):
    """A record was written in a format that this release does not know."""


class Misconfigured(TarryError, code="misconfigured"):
    """A setting, or the way a program is declared, cannot work."""


class SweeperMisconfigured(Misconfigured, code="sweeper_misconfigured"):
    """The maximum park time or the sweep interval is not a duration."""


class StoreInUse(Misconfigured, code="store_in_use"):
    """Another process serves this store."""
