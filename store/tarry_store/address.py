"""From a store's address to its database."""

import re
from pathlib import Path

from tarry_domain.errors import Misconfigured
from tarry_store.database import Database

_POSTGRES = re.compile(r"postgres(?:ql)?(?:\+\w+)?://", re.IGNORECASE)


def open_database(address: str, *, serve: bool = True) -> Database:
    """Open a file path, a `postgresql://` DSN or `memory:`. Only to `serve` creates a store."""
    address = address.strip()
    if scheme := _POSTGRES.match(address):
        from tarry_store.postgres import Postgres

        return Postgres("postgresql://" + address[scheme.end() :], serve=serve)

    from tarry_store.sqlite import SQLite

    if address in ("memory:", ":memory:", "memory://"):
        return SQLite(None, serve=serve)
    address = address.removeprefix("sqlite:///")
    if "://" in address or not address:
        kind = address.partition("://")[0]
        raise Misconfigured(f"a store is a file path, postgresql://… or memory:, not {kind!r}")
    path = Path(address).expanduser().resolve()
    if not serve and not path.is_file():
        raise Misconfigured(f"there is no store at {path}")
    return SQLite(path, serve=serve)
