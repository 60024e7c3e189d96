"""From a store's address to its database. No part of an address that may be a secret is shown."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from tarry_domain.addresses import Address
from tarry_domain.errors import Misconfigured
from tarry_store import keyring
from tarry_store.database import Database
from tarry_store.keys import Keys

_URL = re.compile(r"(jdbc:)?postgres(ql)?(\+\w+)?://", re.IGNORECASE)
_KEYWORDS = re.compile(
    r"(host|hostaddr|port|dbname|user|password|service|sslmode)\s*=(?!.*;\s*\w+=)"
)
_NO_FILE = re.compile(
    r"(postgres(ql)?|jdbc)(:|//)|[^/\\]*:[^\\]*@|(host|server)\s*="
    r"|.*\b(password|pwd|dbname)['\"]?\s*[=:]"
    r"|[\w.-]{2,}:\d+(:|/|$)",  # a host and port, as in .pgpass
    re.IGNORECASE,
)
_STRAY_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")
_FORMS = "a store is a file path, postgresql://…, `host=… dbname=…` or memory:"


def open_database(address: str, *, serve: bool = True, key: str | None = None) -> Database:
    """Open a file path, a PostgreSQL address or `memory:`. Only to `serve` creates a store."""
    keys = Keys(key)
    database = open_locked(address, serve=serve)
    try:
        keyring.check(database, keys)
        if serve:
            database.add_tables()
            keyring.take_up(database, keys, database.node)
    except BaseException:
        database.close()
        raise
    return database


def open_locked(address: str, *, serve: bool = False) -> Database:
    """With no key, whether or not it is encrypted. Only its events' outlines can be read."""
    address = address.strip()
    if dsn := _as_dsn(address):
        from tarry_store.postgres.database import Postgres

        return Postgres(dsn, serve=serve)

    from tarry_store.sqlite.database import SQLite

    if address in ("memory:", ":memory:", "memory://"):
        return SQLite(None, serve=serve)
    address = address.removeprefix("sqlite:///")
    path = Path(address).expanduser().resolve()
    if "://" in address or not address:
        kind = re.match(r"\w*", address)
        raise Misconfigured(f"{_FORMS}, not {kind and kind[0]!r}")
    if _NO_FILE.match(address) and not os.path.isfile(path):  # noqa: PTH113 (it never raises)
        raise Misconfigured(f"{_FORMS}; this looks like a server's address in another form")
    if not serve and not path.is_file():
        raise Misconfigured(f"there is no store at {path}")
    return SQLite(path, serve=serve)


def _as_dsn(address: str) -> str | None:
    bare = address[1:-1] if address[:1] in ("'", '"') and address[0] == address[-1] else address
    if _KEYWORDS.match(bare):
        if os.path.isfile(address):  # noqa: PTH113
            raise Misconfigured(
                "the store's address is PostgreSQL's, but an earlier release took it for a file's "
                "name and kept runs there. Rename that file; to go on with it, give its new name"
            )
        return bare
    if not _URL.match(bare):
        return None
    parts = Address.of(bare)
    if not parts.is_well_formed:
        raise Misconfigured("the store's PostgreSQL address cannot be parsed")
    if parts.login is None:
        return f"postgresql://{parts.place}"
    user, colon, password = _STRAY_PERCENT.sub("%25", parts.login).partition(":")
    return f"postgresql://{quote(user, '%')}{colon}{quote(password, '%')}@{parts.place}"
