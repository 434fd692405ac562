"""Our own pool of connections, made anew after a fork or a failure."""

import atexit
import os
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

import psycopg
from psycopg_pool import ConnectionPool, PoolTimeout

from ...errors import StoreError
from .address import Address
from .link import FAILURES, Link, Values, failure_of, is_stale, prepare
from .wire import exchange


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
        except FAILURES as error:
            failure = failure_of(error)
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
                except (StoreError, *FAILURES) as error:
                    process.failure = time.monotonic(), str(failure_of(error))
                    raise
            return process.pool

    def _start(self) -> ConnectionPool[Any]:
        with self._connect() as connection:
            prepare(connection.pgconn, self._timeout)
        pool: ConnectionPool[Any] = ConnectionPool(
            kwargs={**self._address.parameters, "autocommit": True},
            min_size=1,
            max_size=self._address.max_connections,
            timeout=self._timeout,
            name="zero-middleware",
            num_workers=1,
            open=True,
        )
        # Or the first caller would have it make a second connection in the background, and a
        # server that forks without Python's hooks could catch that thread holding a lock.
        pool.wait(self._timeout)
        return pool

    def _recover(self, pool: ConnectionPool[Any], error: Exception) -> None:
        cannot_connect = isinstance(error, PoolTimeout) and pool.get_stats().get(
            "connections_errors"
        )
        if cannot_connect or isinstance(error, TimeoutError) or is_stale(error):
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
            except FAILURES as error:
                connection.close()
                if fresh:
                    raise failure_of(error) from error
            else:
                return spare.append(connection)

    def close(self) -> None:
        process = self._process()
        pool, process.pool = process.pool, None
        if pool is not None:
            pool.close()
        _close_each(process.spare, os.getpid())


_links: "weakref.WeakSet[OwnLink]" = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    """A pool that is still open when the interpreter ends waits seconds for its threads."""
    for link in list(_links):
        link.close()
