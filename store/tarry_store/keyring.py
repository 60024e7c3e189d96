"""Which keys a store's values are under, so that a process without one never starts on it."""

import os

from tarry_domain.errors import Misconfigured
from tarry_store.database import Database
from tarry_store.keys import Keys, Undecryptable

_KEY, _WRITER = "key ", "writer "
_SECRET = "the store's secret"


def check(database: Database, keys: Keys) -> None:
    """This changes nothing."""
    in_use = database.facts(_KEY)
    if missing := ", ".join(id for id in in_use if id not in keys.ids):
        if keys:
            why = f"was given {', '.join(keys.ids)}. Give the older keys too, after the newest"
        else:
            why = "was given none. Set encryption_key (TARRY_ENCRYPTION_KEY)"
        raise Misconfigured(
            f"{database.name} is encrypted, and needs the encryption key {missing}; this process "
            f"{why}",
            field="encryption_key",
        )
    try:
        keys.secret = next((keys.unseal(_SECRET, sealed) for sealed in in_use.values()), b"")
    except Undecryptable:
        raise Misconfigured(f"{database.name} has a damaged record of its encryption key") from None
    keys.is_in_use = lambda id: id in database.facts(_KEY)
    # Until it is taken up, a key is only for reading: no tool may encrypt a store by half.
    database.keys = keys if in_use else Keys()
    database.keys.is_in_use = keys.is_in_use


def take_up(database: Database, keys: Keys, node: str | None) -> None:
    """From now on this process seals what it writes, under its newest key."""
    if keys:
        database.begin_format_2()
        with database.schema_change() as run:
            known = database.facts(_KEY, run)
            secret = next((keys.unseal(_SECRET, it) for it in known.values()), os.urandom(32))
            database.note(run, _KEY + keys.ids[0], keys.seal(_SECRET, secret))
            if node:
                database.note(run, _WRITER + node, keys.ids[0].encode())
        keys.secret, database.keys = secret, keys


def check_writers(database: Database, keys: Keys) -> None:
    """A node that writes under another key, or none, would leave values that nobody can read."""
    database.refuse_beside_first_release()
    writers = database.facts(_WRITER)
    for node in database.servers():
        if (id := writers.get(node, b"").decode()) != keys.ids[0]:
            raise Misconfigured(
                f"a node that serves {database.name} writes under {f'key {id}' if id else 'no key'}"
                f". Restart it with key {keys.ids[0]} first in TARRY_ENCRYPTION_KEY; if it has "
                "just died, wait for its lease to lapse",
                field="encryption_key",
            )


def retire_older(database: Database) -> list[str]:
    """Their ids."""
    check_writers(database, database.keys)
    older = [id for id in database.facts(_KEY) if id != database.keys.ids[0]]
    gone = database.facts(_WRITER).keys() - database.servers()
    with database.schema_change() as run:
        for name in [*(_KEY + id for id in older), *(_WRITER + node for node in gone)]:
            database.note(run, name, None)
    return older
