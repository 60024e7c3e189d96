"""Who is acting."""

from collections.abc import Collection
from dataclasses import dataclass

from tarry_domain.errors import IdentityRequired, InvalidRequest
from tarry_domain.names import checked_name

READ, WRITE, ADMIN = "agent:read", "agent:write", "admin"


@dataclass(frozen=True, slots=True)
class Identity:
    """The triple of tenant, user and session, with what its credential grants."""

    tenant: str
    user: str
    session: str
    scopes: Collection[str] = (READ, WRITE)
    roles: Collection[str] = ()

    def __post_init__(self) -> None:
        try:
            for field in ("tenant", "user", "session"):
                checked_name(getattr(self, field), field)
            for field in ("scopes", "roles"):
                names = getattr(self, field)
                if not isinstance(names, list | tuple | set | frozenset):
                    raise InvalidRequest(f"{field} must be a list", field=field)
                object.__setattr__(self, field, tuple(checked_name(n, field) for n in names))
        except InvalidRequest as error:
            raise IdentityRequired(f"incomplete identity: {error}", field=error.field) from None

    @classmethod
    def of(cls, triple: dict[str, str], **grants: Collection[str]) -> "Identity":
        """Someone whom the log names."""
        return cls(triple["tenant"], triple["user"], triple["session"], **grants)

    @property
    def admin(self) -> bool:
        return ADMIN in self.scopes

    @property
    def triple(self) -> dict[str, str]:
        """All that the log keeps of a caller."""
        return {"tenant": self.tenant, "user": self.user, "session": self.session}

    def has(self, scope: str) -> bool:
        return scope in self.scopes or self.admin

    def is_user(self, triple: dict[str, str]) -> bool:
        """Whether this is the same person, in whatever session."""
        return self.tenant == triple["tenant"] and self.user == triple["user"]

    def may_be(self, triple: dict[str, str]) -> bool:
        """Mail addresses that differ only in case reach one person. Use this only to refuse."""
        is_alike = "@" in self.user and self.user.casefold() == triple["user"].casefold()
        return self.is_user(triple) or (is_alike and self.tenant == triple["tenant"])

    def sees(self, tenant: str) -> bool:
        return self.tenant == tenant or self.admin


LOCAL_ADMIN = Identity("local", "local", "local", (READ, WRITE, ADMIN))
