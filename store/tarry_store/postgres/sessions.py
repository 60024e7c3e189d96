"""What each connection to PostgreSQL must be like, and the check that it can be."""

import re
from typing import Any

import psycopg

from tarry_domain.errors import Misconfigured

DEFAULTS = {
    "application_name": "tarry",
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}
WRITER = {"target_session_attrs": "read-write"}
"""Of several hosts, take the primary, and never stay on one that has been demoted."""

# With one schema in its path, no statement can reach the tables of another deployment.
# On a large table the planner would start workers or compile, for longer than a page takes to read.
_SESSION = """SELECT
    set_config('search_path', quote_ident(%s), false),
    set_config('idle_in_transaction_session_timeout', '3s', false),
    set_config('default_transaction_isolation', 'read committed', false),
    set_config('max_parallel_workers_per_gather', '0', false),
    set_config('jit', 'off', false),
    CASE WHEN current_setting('synchronous_commit') = 'off'
         THEN set_config('synchronous_commit', 'on', false) END"""
_PID = "SELECT pg_backend_pid()"
_ROUNDS = 10

Connection = psycopg.Connection[Any]


def configure(connection: Connection, schema: str) -> None:
    connection.execute(_SESSION, [schema])


def schema_for(options: dict[str, Any], name: str) -> str:
    """The deployment's schema. Refuses a server or pooler that Tarry cannot work on."""
    with _connect(options) as connection:
        _check_sessions_last(connection, options, name)
        [(schema, path, encoding)] = connection.execute(
            "SELECT current_schema(), current_setting('search_path'),"
            " current_setting('server_encoding')"
        )
    if schema is None or encoding not in ("UTF8", "SQL_ASCII"):
        raise Misconfigured(f"{name} needs UTF8 encoding and a schema in its search_path")
    first = re.match(r'\s*(?:"((?:[^"]|"")*)"|([^,\s]*))', path)
    meant = first and (first[1].replace('""', '"') if first[1] else first[2].lower())
    if "search_path" in options.get("options", "") and meant not in (schema, "$user"):
        raise Misconfigured(
            f"{name} has no schema {meant!r} for this user, so Tarry would use {schema!r}, which "
            "may be another deployment's. Create the schema, or take it out of search_path"
        )
    return str(schema)


def _check_sessions_last(connection: Connection, options: dict[str, Any], name: str) -> None:
    """Behind a pooler in transaction mode, two clients take turns at the same server process."""
    [(own,)] = connection.execute(_PID)
    if own == connection.info.backend_pid:  # there is no pooler
        return
    with _connect(options) as other:
        try:
            for _ in range(_ROUNDS):
                with other.transaction():
                    if other.execute(_PID).fetchone() == (own,):
                        break
                    if connection.execute(_PID).fetchone() != (own,):
                        break
            else:
                return
        except psycopg.OperationalError as error:  # in statement mode, there are no transactions
            if "pool" not in str(error):
                raise
    raise Misconfigured(
        f"{name} is a pooler in transaction or statement mode, where Tarry's locks would leak. "
        "Connect to PostgreSQL directly, or give Tarry's database pool_mode=session"
    )


def _connect(options: dict[str, Any]) -> Connection:
    return psycopg.connect(**options, autocommit=True, prepare_threshold=None)
