"""The settings as keywords, for type checkers. Their defaults and bounds are in `settings`."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal, TypedDict

from pydantic import SecretStr

from tarry_domain.values import Duration


class NatsKeywords(TypedDict, total=False):
    nats_prefix: str | None
    nats_credentials: str | Path | None
    nats_tls_ca: str | Path | None
    nats_tls_cert: str | Path | None
    nats_tls_key: str | Path | None


class ConnectKeywords(NatsKeywords, total=False):
    nats_inbox: str | None


class SettingKeywords(NatsKeywords, total=False):
    """All but `store`, which `tarry.open` also takes by position."""

    host: str | None
    port: int | None
    public_url: str | None
    default_program: str | None
    log_level: Literal["debug", "info", "warning", "error"] | None
    log_format: Literal["text", "json"] | None

    nats: str | None
    nats_port: int | None

    jwt_secret: str | SecretStr | None
    jwt_public_key: str | Path | None
    jwks_url: str | None
    jwt_audience: str | None
    jwt_issuer: str | None
    oidc_issuer: str | None
    oidc_client_id: str | None
    oidc_client_secret: str | SecretStr | None
    claim_user: str | None
    claim_tenant: str | None
    claim_session: str | None
    claim_roles: str | None
    claim_scopes: str | None
    tenant: str | None
    default_scopes: Collection[str] | None
    admin_role: str | None
    link_secret: str | SecretStr | None
    max_link_age: Duration | None
    strict: bool | None

    people: str | Path | None
    smtp_url: str | SecretStr | None
    smtp_tls_ca: str | Path | None
    mail_from: str | None
    slack_bot_token: str | SecretStr | None
    slack_signing_secret: str | SecretStr | None
    slack_api_url: str | None

    webhook_url: str | None
    webhook_secret: str | SecretStr | None
    webhook_allow: Collection[str] | None

    max_park: Duration | None
    sweep_interval: Duration | None
    retention: Duration | None
    pausable: Collection[str] | None

    encryption_key: str | bytes | Sequence[str] | SecretStr | None
    keep_for: Duration | None
    archive_to: str | Path | None

    max_request_bytes: int | None
    max_json_depth: int | None
    max_id_length: int | None
    page_size: int | None
    max_page_size: int | None
    inline_payload_bytes: int | None

    max_actors: int | None
    step_threads: int | None
    max_active_runs: int | None
    max_calls_per_tenant: int | None
    max_recoveries: int | None
    command_timeout: Duration | None
    drain: Duration | None
    lease: Duration | None
