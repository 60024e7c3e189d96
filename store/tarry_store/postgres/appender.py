"""The connection that appends have to themselves.

So a commit never waits for a pool that lists have used up. Its one statement goes straight to
libpq, since a pool and a cursor would add nearly half to a lone commit's time.
"""

import threading
from collections.abc import Callable

import psycopg
from psycopg.errors import UniqueViolation, error_from_result
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGresult

from tarry_store.postgres.schema import FENCED
from tarry_store.postgres.sessions import Connection

_NAME, _APPEND = b"append", b"SELECT lastval() FROM tarry_append($1, $2, $3)"
_REFUSALS = (UniqueViolation.sqlstate, FENCED)


class Appender:
    def __init__(self, connect: Callable[[], Connection], moving: Callable[[], None]) -> None:
        """It calls `moving` before it connects again, which may be to another server."""
        self._connect, self._moving = connect, moving
        self._connection: Connection | None = None
        self._in_use = threading.Lock()
        self._closed = False

    def open(self) -> None:
        self._connection = self._connect()
        _checked(self._connection.pgconn.prepare(_NAME, _APPEND))

    def append(self, *arguments: bytes) -> int:
        """Call `tarry_append`. Gives the position of the last event."""
        try:
            with self._in_use:
                return self._append(list(arguments))  # older psycopg takes no tuple
        finally:
            if self._closed:
                self.close()

    def close(self) -> None:
        """It does not wait for an append, whose server may hang. That one then closes it."""
        self._closed = True
        if self._in_use.acquire(blocking=False):
            self._disconnect()
            self._in_use.release()

    def _append(self, arguments: list[bytes]) -> int:
        if self._closed:
            raise psycopg.OperationalError("the store is closed")
        try:
            if self._connection is None:
                self._moving()
                self.open()
            assert self._connection is not None
            result = _checked(self._connection.pgconn.exec_prepared(_NAME, arguments))
        except BaseException as error:
            if getattr(error, "sqlstate", None) not in _REFUSALS:
                self._disconnect()  # its server may be gone, or have been demoted
            raise
        return int(result.get_value(0, 0) or 0)

    def _disconnect(self) -> None:
        if connection := self._connection:
            self._connection = None
            connection.close()


def _checked(result: PGresult) -> PGresult:
    if result.status not in (ExecStatus.COMMAND_OK, ExecStatus.TUPLES_OK):
        raise error_from_result(result)
    return result
