"""How statements reach PostgreSQL: through a pool of our own, or the user's."""

import atexit
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import psycopg
from psycopg.pq.abc import PGconn, PGresult
from psycopg_pool import ConnectionPool, PoolClosed, PoolTimeout

from ...errors import ConfigError, StoreError
from ..base import check_format
from . import schema
from .address import Address
from .wire import Refused, exchange

Values = Sequence[bytes | None]

_FAILURES = (psycopg.Error, Refused, OSError)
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
            except _FAILURES as error:
                tries -= 1
                if pool is not None:
                    self._recover(pool, error)
                if not tries or not _is_stale(error):
                    raise _failure(error) from error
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
                _prepare(connection.pgconn, self._timeout)
            self._prepared = True
        return self._pool

    def _recover(self, pool: ConnectionPool[Any], error: Exception) -> None:
        if _is_stale(error):
            self._prepared = False

    def close(self) -> None:
        """The pool is the user's to close."""


class _Process:
    """One process's connections. A forked child neither uses nor closes its parent's."""

    def __init__(self) -> None:
        self.mutex = threading.Lock()
        self.pool: ConnectionPool[Any] | None = None
        #: When the last try at connecting failed, and why.
        self.failure = (0.0, "")
        #: The connection for leases, while it is not in use.
        self.spare: list[psycopg.Connection[Any]] = []
        weakref.finalize(self, _close_each, self.spare, os.getpid())


def _close_each(connections: list[psycopg.Connection[Any]], owner: int) -> None:
    while connections and owner == os.getpid():
        connections.pop().close()


class OwnLink(Link):
    """Has a pool only while the server is known to be up.

    A pool connects in the background, with ever longer pauses, and tells a caller nothing until its
    wait is over. So after a failure each caller tries the server itself: it learns the cause at
    once, and the first to get through starts a new pool.
    """

    def __init__(self, address: Address) -> None:
        self._address = address
        self._timeout = address.timeout
        self._tries = 3
        self._processes: dict[int, _Process] = {}
        _links.add(self)

    def __repr__(self) -> str:
        return repr(self._address)

    def _process(self) -> _Process:
        pid = os.getpid()
        return self._processes.get(pid) or self._processes.setdefault(pid, _Process())

    def _connect(self) -> psycopg.Connection[Any]:
        connect: Callable[..., psycopg.Connection[Any]] = psycopg.connect
        try:
            return connect(autocommit=True, **self._address.parameters)
        except _FAILURES as error:
            failure = _failure(error)
        raise failure  # With no cause: psycopg's error holds the password among its attributes.

    def _ready(self) -> ConnectionPool[Any]:
        process = self._process()
        if (pool := process.pool) is not None:
            return pool
        arrived = time.monotonic()
        with process.mutex:
            if process.pool is None:
                if process.failure[0] > arrived:  # Those who waited share one try's answer.
                    raise StoreError(process.failure[1])
                try:
                    process.pool = self._start()
                except (StoreError, *_FAILURES) as error:
                    process.failure = time.monotonic(), str(_failure(error))
                    raise
            return process.pool

    def _start(self) -> ConnectionPool[Any]:
        with self._connect() as connection:
            _prepare(connection.pgconn, self._timeout)
        return ConnectionPool(
            kwargs={**self._address.parameters, "autocommit": True},
            min_size=1,
            max_size=self._address.max_connections,
            timeout=self._timeout,
            name="zero-middleware",
            num_workers=1,
            open=True,
        )

    def _recover(self, pool: ConnectionPool[Any], error: Exception) -> None:
        cannot_connect = isinstance(error, PoolTimeout) and pool.get_stats().get(
            "connections_errors"
        )
        if cannot_connect or isinstance(error, TimeoutError) or _is_stale(error):
            if (process := self._process()).pool is pool:
                process.pool = None
            pool.close(timeout=0.5)

    def call_aside(self, statement: bytes, values: Values) -> None:
        """On a connection of its own, so that neither a busy pool nor gevent can hold it up."""
        spare = self._process().spare
        while True:
            try:
                connection, fresh = spare.pop(), False
            except IndexError:
                connection, fresh = self._connect(), True
            try:
                exchange(connection.pgconn, statement, values, self._timeout)
            except _FAILURES as error:
                connection.close()
                if fresh:
                    raise _failure(error) from error
            else:
                return spare.append(connection)

    def close(self) -> None:
        process = self._process()
        pool, process.pool = process.pool, None
        if pool is not None:
            pool.close()
        _close_each(process.spare, os.getpid())


def _prepare(connection: PGconn, timeout: float) -> None:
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


def _is_stale(error: Exception) -> bool:
    """A timeout is not: the request has waited long enough."""
    if isinstance(error, Refused):
        return error.state.startswith(_STALE)
    return isinstance(error, PoolClosed) or type(error) is psycopg.OperationalError


def _failure(error: Exception) -> StoreError:
    if isinstance(error, StoreError):
        return error
    hint = ""
    if isinstance(error, PoolTimeout):
        hint = "; all are in use (see max_connections), or the server takes no more"
    elif isinstance(error, Refused) and error.state == "42501":
        hint = "; 'zero schema --grant ROLE' ends with the grants that it needs"
    return StoreError(f"the PostgreSQL store failed: {' '.join(str(error).split())}{hint}")


_links: "weakref.WeakSet[OwnLink]" = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    """A pool that is still open when the interpreter ends waits seconds for its threads."""
    for link in list(_links):
        link.close()
