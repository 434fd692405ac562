"""How statements reach PostgreSQL: through a pool, and again if a connection has gone stale."""

import os
from collections.abc import Sequence
from typing import Any

import psycopg
from psycopg.pq.abc import PGconn, PGresult
from psycopg_pool import ConnectionPool, PoolClosed, PoolTimeout

from ...errors import ConfigError, StoreError
from ..base import check_format
from . import schema
from .wire import Refused, exchange

Values = Sequence[bytes | None]

FAILURES = (psycopg.Error, Refused, OSError)
#: SQLSTATEs that a new connection may cure: it was lost or ended, the server is now a standby,
#: or our tables and routines are gone.
_STALE = ("08", "57P", "25006", "42P01", "42883")
_ALREADY_MADE = ("42P07", "42710", "23505")
_NOT_ALLOWED = ("42501", "3F000")


class Link:
    """Sends through a pool of the user's, which keeps its own size, waits and reconnection."""

    def __init__(self, pool: Any, timeout: float) -> None:
        if not isinstance(pool, ConnectionPool):
            raise ConfigError(
                "store: PostgreSQL needs a URL or a psycopg_pool.ConnectionPool, not"
                f" {type(pool).__name__}"
            )
        self._pool = pool
        self._timeout = timeout
        self._tries = pool.max_size + 1  # After a restart, every connection in it is dead.
        self._opened_by = None if pool.closed else os.getpid()
        self._prepared = False

    def __repr__(self) -> str:
        return f"pool={self._pool.name}"

    def call(self, statement: bytes, values: Values, again: Values | None = None) -> PGresult:
        """Run a statement that is safe to repeat. A repeat has the values ``again``, if given."""
        tries = self._tries
        while True:
            pool = None
            try:
                pool = self._ready()
                connection = pool.getconn()
                try:
                    return exchange(connection.pgconn, statement, values, self._timeout)
                finally:
                    pool.putconn(connection)
            except FAILURES as error:
                tries -= 1
                if pool is not None:
                    self._recover(pool, error)
                if not tries or not is_stale(error):
                    raise failure_of(error) from error
                values = again or values

    def call_aside(self, statement: bytes, values: Values) -> None:
        """Run a statement from the thread that renews leases."""
        self.call(statement, values)

    def _ready(self) -> ConnectionPool[Any]:
        if self._opened_by is None:
            self._pool.open()
            self._opened_by = os.getpid()
        if self._opened_by != os.getpid():
            raise StoreError(
                "the PostgreSQL pool was opened before this process forked, so its connections are"
                " another's; make it with open=False and use it only in workers, or give a URL"
            )
        if not self._prepared:
            with self._pool.connection() as connection:
                prepare(connection.pgconn, self._timeout)
            self._prepared = True
        return self._pool

    def _recover(self, pool: ConnectionPool[Any], error: Exception) -> None:
        if is_stale(error):
            self._prepared = False

    def close(self) -> None:
        """The pool is the user's to close."""


def prepare(connection: PGconn, timeout: float) -> None:
    """Check the tables' format, making them first if there are none."""
    if (
        exchange(connection, b"SELECT to_regclass('zero_meta')", (), timeout).get_value(0, 0)
        is None
    ):
        try:
            exchange(connection, schema.definition().encode(), None, timeout)
        except Refused as error:
            if error.state in _NOT_ALLOWED:
                raise StoreError(
                    f"the PostgreSQL store has no tables, and this role cannot make them ({error});"
                    " have the database's owner run what 'zero schema --grant ROLE' prints"
                ) from None
            if error.state not in _ALREADY_MADE:
                raise
    query = b"SELECT max(value) FROM zero_meta WHERE name = 'format'"
    found = exchange(connection, query, (), timeout).get_value(0, 0)
    check_format(found and bytes(found).decode("latin-1"), "the PostgreSQL store")


def is_stale(error: Exception) -> bool:
    """A timeout is not: the request has waited long enough."""
    if isinstance(error, Refused):
        return error.state.startswith(_STALE)
    return isinstance(error, PoolClosed) or type(error) is psycopg.OperationalError


def failure_of(error: Exception) -> StoreError:
    if isinstance(error, StoreError):
        return error
    hint = ""
    if isinstance(error, PoolTimeout):
        hint = "; all are in use (see max_connections), or the server takes no more"
    elif isinstance(error, Refused) and error.state == "42501":
        hint = "; 'zero schema --grant ROLE' ends with the grants that it needs"
    return StoreError(f"the PostgreSQL store failed: {' '.join(str(error).split())}{hint}")
