"""Which node owns which partitions: rows in PostgreSQL, timed by the database's clock.

A node holds one lease, and its partitions are its own for as long as that lives. Safety does not
rest on clocks: a change of owner takes the append lock, and every append checks its owner under it.
"""

from collections.abc import Collection
from typing import Any

import psycopg

from tarry_domain.errors import StoreInUse, Unavailable
from tarry_domain.names import PARTITIONS
from tarry_store.leases import Share
from tarry_store.postgres.datastore import Datastore, translated
from tarry_store.postgres.schema import APPEND_LOCK, STORE_ID

_MEMBERS = f"7402, {STORE_ID}"
_ALIVE = "7403, hashtext(node)"


class PostgresLeases:
    """It has its own connection, so a busy pool cannot starve it."""

    def __init__(self, datastore: Datastore, node: str, seconds: float, *, alone: bool) -> None:
        """A node without NATS cannot pass commands on, and so must be `alone`."""
        self._datastore, self.seconds, self._alone = datastore, float(seconds), alone
        self._name, self._node = node, f"'{node}'"
        self._connection: psycopg.Connection[Any] | None = None

    def join(self) -> None:
        """Also drops the nodes whose connection is gone, so a restart need not wait out a lease."""
        self._execute(
            f"DELETE FROM tarry_nodes WHERE node <> {self._node}"
            f" AND pg_try_advisory_xact_lock({_ALIVE})"
        )

    def renew(self, *, leaving: bool = False) -> Share:
        [(owned, nodes, unowned, now)] = self._execute(
            f"""INSERT INTO tarry_nodes
                VALUES ({self._node}, clock_timestamp() + interval '{self.seconds} s', {leaving})
                ON CONFLICT (node) DO UPDATE
                SET expires_at = excluded.expires_at, leaving = {leaving};
            SELECT ARRAY(SELECT number FROM tarry_partitions WHERE node = {self._node}),
                   ARRAY(SELECT node FROM tarry_nodes
                         WHERE expires_at > clock_timestamp() AND NOT leaving ORDER BY node),
                   (SELECT count(*) FROM tarry_partitions p WHERE NOT EXISTS (
                        SELECT 1 FROM tarry_nodes n
                        WHERE n.node = p.node AND expires_at > clock_timestamp())),
                   date_part('epoch', clock_timestamp())"""
        )
        if self._name not in nodes:
            return Share(frozenset(owned), 0, unowned, len(nodes), now)
        each, extra = divmod(PARTITIONS, len(nodes))
        fair = each + (nodes.index(self._name) < extra)
        return Share(frozenset(owned), fair, unowned, len(nodes), now)

    def claim(self, count: int, *, lapsed_too: bool = True) -> frozenset[int]:
        """Take up to `count` partitions that were let go of, or whose owner's lease has lapsed."""
        claimed = self._execute(
            f"""SELECT {APPEND_LOCK};
            DELETE FROM tarry_nodes WHERE {lapsed_too} AND expires_at <= clock_timestamp();
            UPDATE tarry_partitions SET node = {self._node} WHERE number IN (
                SELECT number FROM tarry_partitions p
                WHERE NOT EXISTS (SELECT 1 FROM tarry_nodes n WHERE n.node = p.node)
                ORDER BY number LIMIT {int(count)})
            RETURNING number"""
        )
        return frozenset(number for (number,) in claimed)

    def release(self, partitions: Collection[int]) -> None:
        numbers = ",".join(str(int(number)) for number in partitions)
        self._execute(
            f"""SELECT {APPEND_LOCK};
            UPDATE tarry_partitions SET node = NULL
            WHERE node = {self._node} AND number = ANY('{{{numbers}}}')"""
        )

    def leave(self) -> None:
        try:
            self._execute(f"DELETE FROM tarry_nodes WHERE node = {self._node}")
        finally:
            self.close()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _execute(self, script: str) -> list[tuple[Any, ...]]:
        """The last statement's rows. One message, so a node that freezes here holds no lock."""
        try:
            with translated():
                cursor = self._connected().execute(script.encode())
                while cursor.nextset():
                    pass
                return cursor.fetchall() if cursor.description else []
        except Unavailable:
            self.close()
            raise

    def _connected(self) -> psycopg.Connection[Any]:
        if self._connection is None:
            connection = self._datastore.connect()
            shared = "" if self._alone else "_shared"
            try:
                # The wait is for the server to notice that a process just killed has gone.
                connection.execute(
                    f"""SET lock_timeout = '2s'; SELECT pg_advisory_lock{shared}({_MEMBERS});
                    SELECT pg_advisory_lock({_ALIVE})
                    FROM (SELECT {self._node} AS node) me""".encode()
                )
            except psycopg.errors.LockNotAvailable:
                connection.close()
                raise StoreInUse(
                    f"another process is serving {self._datastore.name}. Several can share it only "
                    "if each is given the same NATS server"
                ) from None
            self._connection = connection
        return self._connection
