"""Connections to PostgreSQL, and its errors as Tarry's."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import psycopg
from eventsourcing.postgres import ConnectionPool, PostgresDatastore
from psycopg.rows import DictRow, dict_row, tuple_row

from tarry_domain.errors import Unavailable
from tarry_store.database import Conflict, Fenced
from tarry_store.postgres import sessions
from tarry_store.postgres.appender import Appender
from tarry_store.postgres.schema import FENCED
from tarry_store.recorders import Sql


class Datastore(PostgresDatastore):
    """eventsourcing's datastore, given a whole DSN. It reports an outage at once."""

    def __init__(self, options: dict[str, Any], schema: str, name: str) -> None:
        self._options, self._schema, self.name = options, schema, name
        escaped = schema.replace("%", "%%")  # it becomes part of statements with parameters
        # Reads must follow appends to a new primary, or they would never see them.
        self.appender = Appender(self.connect, moving=lambda: self.pool.drain())
        super().__init__("", "", "", "", "", schema=escaped, originator_id_type="text")
        self.pool = ConnectionPool(
            connection_class=psycopg.Connection[DictRow],
            kwargs={**options, "row_factory": dict_row, "autocommit": True},
            configure=partial(sessions.configure, schema=schema),
            min_size=1,
            max_size=7,
            timeout=2,
            reconnect_timeout=1,  # then the next caller tries afresh, with no back-off to sit out
            num_workers=1,
            open=True,
        )
        logging.getLogger("psycopg.pool").setLevel(logging.ERROR)

    def register_type_adapters(self) -> None:
        """Our recorders need none, and eventsourcing cannot quote a schema's name for them."""

    @contextmanager
    def get_connection(self) -> Iterator[psycopg.Connection[DictRow]]:
        with translated():
            connection = self.pool.getconn()
            try:
                yield connection
            except psycopg.errors.ReadOnlySqlTransaction:  # its server has been demoted
                connection.close()
                raise
            finally:
                broken = connection.closed
                self.pool.putconn(connection)
                if broken:  # the others have most likely died with it
                    self.pool.drain()

    def connect(self) -> psycopg.Connection[tuple[Any, ...]]:
        """A connection of the caller's own, outside the pool."""
        with translated():
            connection = psycopg.connect(**self._options, autocommit=True)
            sessions.configure(connection, self._schema)
            return connection

    def close(self) -> None:
        self.appender.close()
        super().close()


def runner(connection: psycopg.Connection[Any]) -> Sql:
    def run(sql: str, parameters: Sequence[Any]) -> list[tuple[Any, ...]]:
        # Numbered markers spare psycopg from parsing each of the projections' long statements.
        head, *tails = sql.split("?") if parameters else [sql]
        numbered = head + "".join(f"${number}{tail}" for number, tail in enumerate(tails, 1))
        with psycopg.RawCursor(connection, row_factory=tuple_row) as cursor:
            cursor.execute(numbered.encode(), parameters or None, prepare=False)
            return cursor.fetchall() if cursor.pgresult and cursor.pgresult.nfields else []

    return run


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except psycopg.errors.UniqueViolation as error:
        raise Conflict("the run's log has moved on") from error
    except psycopg.Error as error:
        if error.sqlstate == FENCED:
            raise Fenced("another node has taken this run over") from error
        # Only the first line: the rest may quote the statement, and so users' values.
        cause = str(error).partition("\n")[0]
        raise Unavailable(f"PostgreSQL is unavailable: {cause}") from error
