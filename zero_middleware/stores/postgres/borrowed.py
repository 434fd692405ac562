"""Connections from the application's pool, which keeps its own size, waits and reconnection."""

import os
import threading
from typing import Any
from weakref import WeakKeyDictionary

import psycopg
from psycopg_pool import ConnectionPool, NullConnectionPool, PoolTimeout

from ...errors import ConfigError, StoreError
from ..outage import Unreachable
from .connection import FAILURES, Connection, failure


class BorrowedPool:
    """Has the methods of our own ``Pool``."""

    def __init__(self, pool: Any, timeout: float) -> None:
        if not isinstance(pool, ConnectionPool):
            raise ConfigError(
                "store: PostgreSQL needs a URL or a psycopg_pool.ConnectionPool, not"
                f" {type(pool).__name__}"
            )
        self.most = max(pool.max_size, 2)
        self._pool = pool
        self._timeout = timeout
        self._opened_by = None if pool.closed or _is_inherited(pool) else os.getpid()
        self._used_at: WeakKeyDictionary[psycopg.Connection[Any], float] = WeakKeyDictionary()

    def __repr__(self) -> str:
        return f"pool={self._pool.name}"

    def take(self) -> Connection:
        try:
            if self._opened_by != os.getpid():
                self._open()
            theirs = self._pool.getconn()
        except PoolTimeout as error:
            hint = "; all are in use, or the server takes no more"
            raise Unreachable(failure(error, hint)) from error
        except FAILURES as error:
            raise StoreError(failure(error)) from error
        connection = Connection(theirs, self._timeout)
        connection.used_at = self._used_at.get(theirs, float("-inf"))
        return connection

    def _open(self) -> None:
        keeps_none = isinstance(self._pool, NullConnectionPool)
        if not keeps_none and (self._opened_by is not None or _is_inherited(self._pool)):
            raise StoreError(
                "the PostgreSQL pool was opened before this process forked, so its connections are"
                " another's; make it with open=False and use it only in workers, or give a URL"
            )
        self._pool.open()
        self._opened_by = os.getpid()

    def give(self, connection: Connection) -> None:
        self._used_at[connection.theirs] = connection.used_at
        self._pool.putconn(connection.theirs)

    def replace(self, connection: Connection) -> Connection:
        connection.close()
        self.give(connection)
        return self.take()

    def drop_idle(self) -> None:
        """They are the application's, so each is found out as it comes."""

    def close(self) -> None:
        """The pool is the application's to close."""


def _is_inherited(pool: ConnectionPool[Any]) -> bool:
    """Whether the pool was opened in another process, which kept the threads that it started.

    The pool has no public way to tell. Where the system lists a process's threads we ask it, since
    Python takes them for alive after uWSGI's fork, and greenlets do live on.
    """
    workers = getattr(pool, "_workers", ())
    if os.path.exists(f"/proc/self/task/{threading.get_native_id()}"):
        ids = [each.native_id for each in workers if each.native_id is not None]
        return not all(os.path.exists(f"/proc/self/task/{each}") for each in ids)
    return any(each.ident is not None and not each.is_alive() for each in workers)
