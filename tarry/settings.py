"""Every setting. Each is a keyword of `tarry.open`, and a `TARRY_*` variable."""

import os
from collections.abc import Collection
from contextlib import suppress
from datetime import timedelta
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tarry import defaults
from tarry_bridge.transports.nats.options import NatsOptions
from tarry_bridge.wire import decoding
from tarry_domain.commands import Policy
from tarry_domain.errors import Misconfigured, SweeperMisconfigured, TarryError
from tarry_domain.status import PAUSABLE, Status
from tarry_domain.values import MAX_DEPTH

if TYPE_CHECKING:
    from tarry_bridge.identity.tokens import Authenticator


def _as_seconds(value: Any) -> Any:
    return value.total_seconds() if isinstance(value, timedelta) else value


def _as_list(value: Any) -> Any:
    """A variable holds a list as JSON, or with commas."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        try:
            return decoding.loads(value.encode())
        except TarryError:
            raise ValueError("it is not a JSON list") from None
    return [part.strip() for part in value.split(",") if part.strip()]


def _as_statuses(value: Any) -> Any:
    """The tasks dialect's names for them work too."""
    names = {"submitted": "queued", "working": "running", "input-required": "paused_checkpoint"}
    listed = _as_list(value)
    return [names.get(str(n), n) for n in listed] if isinstance(listed, Collection) else listed


def _as_keys(value: Any) -> Any:
    """As `base64.b64encode` gives one, or several in a list."""
    if isinstance(value, list | tuple):
        return ",".join(map(_as_keys, value))
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _revealed(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None


def _unless_positive(otherwise: float | None) -> BeforeValidator:
    """Zero or less means that none was set, as it does in many a configuration."""

    def read(value: Any) -> Any:
        with suppress(TypeError, ValueError):
            if float(_as_seconds(value)) <= 0:
                return otherwise
        return value

    return BeforeValidator(read)


_POLICY = Policy()
_SWEEP_INTERVAL = 60
_NEVER_EMPTY = {
    "encryption_key": "Give the base64 of 32 bytes, or unset it to store values in the clear",
    "archive_to": "Give a folder, or unset it to keep no copy of archived runs",
}
_ABOUT_TOKENS = (
    "oidc_client_id",
    *(f"claim_{part}" for part in ("user", "tenant", "session", "roles", "scopes")),
    "default_scopes",
    "admin_role",
)
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_as_seconds)]
Count = Annotated[int, Field(gt=0)]
Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
Texts = Annotated[list[str], NoDecode, BeforeValidator(_as_list)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TARRY_", env_ignore_empty=True, extra="forbid")

    store: Text = Field(defaults.STORE, repr=False)
    host: str = defaults.HOST
    port: int = Field(defaults.PORT, ge=0, le=65535)
    public_url: str | None = None
    default_program: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"

    nats: str | None = Field(None, repr=False)
    nats_port: int | None = Field(None, ge=0, le=65535)
    nats_prefix: str = defaults.NATS_PREFIX
    nats_credentials: Text | None = None
    nats_tls_ca: Text | None = None
    nats_tls_cert: Text | None = None
    nats_tls_key: Text | None = None

    jwt_secret: SecretStr | None = None
    jwt_public_key: Text | None = None
    jwks_url: str | None = None
    jwt_audience: str | None = None
    jwt_issuer: str | None = None
    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    claim_user: str | None = None
    claim_tenant: str | None = None
    claim_session: str | None = None
    claim_roles: str | None = None
    claim_scopes: str | None = None
    tenant: str | None = None
    default_scopes: Texts = []
    admin_role: str | None = None
    link_secret: SecretStr | None = None
    max_link_age: Seconds = 30 * 86400
    strict: bool = _POLICY.strict

    people: Text | None = None
    smtp_url: SecretStr | None = None
    smtp_tls_ca: Text | None = None
    mail_from: str | None = None
    slack_bot_token: SecretStr | None = None
    slack_signing_secret: SecretStr | None = None
    slack_api_url: str | None = None

    webhook_url: str | None = Field(None, repr=False)
    webhook_secret: SecretStr | None = None
    webhook_allow: Texts = []

    max_park: Annotated[Seconds | None, _unless_positive(None)] = None
    sweep_interval: Annotated[Seconds, _unless_positive(_SWEEP_INTERVAL)] = _SWEEP_INTERVAL
    retention: Seconds | None = None
    pausable: Annotated[frozenset[Status], NoDecode, BeforeValidator(_as_statuses)] = (
        _POLICY.pausable
    )

    encryption_key: Annotated[SecretStr | None, BeforeValidator(_as_keys)] = None
    keep_for: (
        Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_as_seconds)] | None
    ) = None
    archive_to: Text | None = None

    max_request_bytes: Count = 8 * 1024 * 1024
    max_json_depth: Count = Field(100, le=MAX_DEPTH - 1)
    max_id_length: Count = Field(200, le=500)
    page_size: Count = 50
    max_page_size: Count = Field(200, le=10_000)
    inline_payload_bytes: Count = _POLICY.inline_bytes

    max_actors: Count = 64
    step_threads: Count = 32
    max_active_runs: Count = 20_000
    max_calls_per_tenant: Count = 10_000
    max_recoveries: Count = _POLICY.max_recoveries
    command_timeout: Seconds = 10
    drain: Annotated[float, Field(ge=0), BeforeValidator(_as_seconds)] = 5
    lease: Seconds = 6

    @classmethod
    def load(cls, **given: Any) -> Self:
        """Keywords that are None fall back on the environment."""
        return cls.load_exactly({name: value for name, value in given.items() if value is not None})

    @classmethod
    def load_exactly(cls, given: dict[str, Any]) -> Self:
        for name, harm in _NEVER_EMPTY.items():
            if given.get(name, os.environ.get(f"TARRY_{name.upper()}")) == "":
                why = f"it is empty, as a failed command or an unset variable leaves it. {harm}"
                raise Misconfigured(f"{name} (TARRY_{name.upper()}): {why}", field=name)
        try:
            return cls(**given)
        except ValidationError as failure:
            first = failure.errors(include_input=False)[0]
            name = "".join(f"{part} (TARRY_{str(part).upper()}): " for part in first["loc"][:1])
            why = "there is no such setting" if first["type"] == "extra_forbidden" else first["msg"]
            of_sweeper = first["loc"][:1] in (("max_park",), ("sweep_interval",))
            error = SweeperMisconfigured if of_sweeper else Misconfigured
            raise error(f"{name}{why.removeprefix('Value error, ')}") from None

    @classmethod
    def misspelt(cls) -> dict[str, str]:
        """Variables that are no setting but look like one, with the one that each looks like."""
        known = [name.upper() for name in cls.model_fields]
        given = {name.upper()[6:] for name in os.environ if name.upper().startswith("TARRY_")}
        return {
            f"TARRY_{name}": f"TARRY_{close[0]}"
            for name in sorted(given - {*known})
            if (close := get_close_matches(name, known, n=1, cutoff=0.75))
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.pausable <= PAUSABLE:
            raise ValueError(f"TARRY_PAUSABLE can only narrow {', '.join(sorted(PAUSABLE))}")
        if self.page_size > self.max_page_size:
            raise ValueError("TARRY_PAGE_SIZE is above TARRY_MAX_PAGE_SIZE")
        if (self.webhook_url or self.webhook_allow) and not self.webhook_secret:
            raise ValueError("webhooks are signed, so they need TARRY_WEBHOOK_SECRET")
        if self.oidc_issuer and not (self.oidc_client_id or self.jwt_audience):
            raise ValueError(
                "TARRY_OIDC_ISSUER needs TARRY_OIDC_CLIENT_ID, or the tokens of the provider's "
                "other applications would pass too"
            )
        if self.oidc_client_secret and not (self.oidc_issuer and self.oidc_client_id):
            raise ValueError(
                "TARRY_OIDC_CLIENT_SECRET needs TARRY_OIDC_ISSUER and TARRY_OIDC_CLIENT_ID"
            )
        has_keys = self.oidc_issuer or self.jwks_url or self.jwt_public_key or self.jwt_secret
        # Not `tenant`: TARRY_TENANT is an option of `tarry token` too, and may be set for that.
        for name in _ABOUT_TOKENS:
            if getattr(self, name) and not has_keys:
                raise ValueError(
                    f"TARRY_{name.upper()} is set, but authentication is off; set "
                    "TARRY_OIDC_ISSUER, TARRY_JWKS_URL, TARRY_JWT_PUBLIC_KEY or TARRY_JWT_SECRET"
                )
        return self

    @property
    def keys(self) -> str | None:
        return None if self.encryption_key is None else self.encryption_key.get_secret_value()

    def archive_folder(self) -> Path | None:
        """Made if need be, and tried."""
        from tarry_store import archives

        folder = Path(self.archive_to).expanduser().resolve() if self.archive_to else None
        if folder:
            archives.prepare(folder)
        return folder

    def authenticator(self) -> "Authenticator":
        # A client never needs these.
        from tarry_bridge.identity.claims import ClaimMap
        from tarry_bridge.identity.provider import Provider
        from tarry_bridge.identity.tokens import Authenticator

        key = self.jwt_public_key
        if key and "-----BEGIN" not in key:
            try:
                key = decoding.text_of(Path(key).read_bytes())
            except OSError as error:
                raise Misconfigured(f"TARRY_JWT_PUBLIC_KEY: {error.strerror}") from None
        client_id, provider = self.oidc_client_id, None
        if self.oidc_issuer:
            provider = Provider(self.oidc_issuer, client_id, _revealed(self.oidc_client_secret))
        claim_map = ClaimMap(
            user=self.claim_user,
            tenant=self.claim_tenant,
            session=self.claim_session,
            roles=self.claim_roles,
            scopes=self.claim_scopes,
            default_tenant=self.tenant,
            default_scopes=tuple(" ".join(self.default_scopes).split()),
            admin_role=self.admin_role,
        )
        return Authenticator(
            _revealed(self.jwt_secret),
            key,
            self.jwks_url,
            self.jwt_audience,
            self.jwt_issuer,
            provider,
            claim_map,
            client_id,
        )

    def nats_options(self, servers: str, inbox: str | None = None) -> NatsOptions:
        tls = (self.nats_tls_ca, self.nats_tls_cert, self.nats_tls_key)
        return NatsOptions(servers, self.nats_prefix, self.nats_credentials, *tls, inbox)
