"""Connections to SQLite, and its errors as Tarry's."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from eventsourcing.persistence import ConnectionPoolClosedError, IntegrityError, PersistenceError
from eventsourcing.sqlite import (
    SQLiteConnection,
    SQLiteConnectionPool,
    SQLiteCursor,
    SQLiteDatastore,
)

from tarry_domain.errors import Unavailable
from tarry_store.database import Conflict
from tarry_store.recorders import Sql

_PATIENCE = 10
"""Seconds to wait for another process."""


class _SyncedPool(SQLiteConnectionPool):
    """eventsourcing leaves `synchronous` at the build's default."""

    pragmas = "PRAGMA synchronous=FULL; PRAGMA fullfsync=ON"

    def _create_connection(self) -> SQLiteConnection:
        # No cache of statements: it would fill with batches' long ones, each of another length.
        connection = sqlite3.connect(
            self.db_name,
            cached_statements=0,
            check_same_thread=False,
            isolation_level=None,
            timeout=_PATIENCE,
            uri=self.db_name.startswith("file:"),
        )
        connection.executescript(self.pragmas)
        connection.row_factory = sqlite3.Row
        return SQLiteConnection(connection, max_age=None)

    def close(self) -> None:
        """Those in use close as they come back: to close one under a query crashes Python."""
        with self._put_condition:
            self._in_use.clear()
            super().close()

    def put_connection(self, conn: SQLiteConnection) -> None:
        with self._put_condition:
            if self.closed:
                conn.close()
            else:
                super().put_connection(conn)


class Datastore(SQLiteDatastore):
    def __init__(self, file: str | None, *, serve: bool) -> None:
        """No file means memory."""
        super().__init__(file or ":memory:", originator_id_type="text")
        self.pool = pool = _SyncedPool(
            db_name=file or ":memory:", pool_size=6 if file else 1, max_overflow=0, pool_timeout=30
        )
        if serve:  # a backup that is only looked at stays as it is
            pool.pragmas += "; PRAGMA journal_mode=WAL"
        self._is_in_memory = file is None
        self._writing = threading.RLock()
        self._writer: SQLiteConnection | None = None

    @contextmanager
    def get_connection(self, *, commit: bool) -> Iterator[SQLiteConnection]:
        """Writes keep one connection, since each empties the page cache of all the others."""
        if commit or self._is_in_memory:  # which is one connection, that readers must share
            with self._writing:
                self._writer = self._writer or self.pool.get_connection()
                yield self._writer
        else:
            with super().get_connection(commit=False) as connection:
                yield connection

    @contextmanager
    def transaction(self, *, commit: bool) -> Iterator[SQLiteCursor]:
        """Each read is one statement, so only a write needs to begin one."""
        with _translated(), self.get_connection(commit=commit) as connection:
            cursor = connection.cursor()
            if not commit:
                yield cursor
                return
            cursor.execute("BEGIN IMMEDIATE")
            try:
                yield cursor
                connection.commit()
            except BaseException:
                connection.rollback()  # also after a failed commit, which leaves it open
                raise

    def alone(self, sql: str, patience: int = _PATIENCE) -> list[tuple[Any, ...]]:
        """A write that cannot be part of a transaction."""
        with _translated(), self.get_connection(commit=True) as connection:
            run = runner(connection.cursor())
            run(f"PRAGMA busy_timeout = {patience * 1000}", ())
            try:
                return run(sql, ())
            finally:
                run(f"PRAGMA busy_timeout = {_PATIENCE * 1000}", ())

    def close(self) -> None:
        with self._writing:
            super().close()
            if writer := self._writer:
                self._writer = None
                self.pool.put_connection(writer)


def runner(cursor: Any) -> Sql:
    def run(sql: str, parameters: Sequence[Any]) -> list[tuple[Any, ...]]:
        cursor.execute(sql, parameters)
        return [tuple(row) for row in cursor.fetchall()]

    return run


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except Unavailable:
        raise
    except (IntegrityError, sqlite3.IntegrityError) as error:
        raise Conflict("the run's log has moved on") from error
    except ConnectionPoolClosedError:
        raise Unavailable("the store is closed") from None
    except (PersistenceError, sqlite3.Error) as error:
        raise Unavailable(f"the store failed: {error}") from error
