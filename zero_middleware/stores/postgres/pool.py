"""Our own connections.

psycopg's pool connects in threads of its own. So it cannot tell a caller why there is no
connection, and a server that forks without Python's hooks can catch a thread holding a lock.
Here a caller makes the connection that it needs.
"""

import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import psycopg

from ..outage import Unreachable
from .address import Address
from .connection import FAILURES, Connection, failure
from .values import INT8, OF_INT8, array, column

#: Seconds after which a connection is closed: when it has not been needed, and in any case.
_UNUSED, _LIFETIME = 600.0, 3600.0
#: A failure to connect within this many seconds is a refusal, and stops growth for as long.
_REFUSAL = 1.0
_STILL_AT_WORK = (
    b"SELECT pid::bigint FROM pg_stat_activity WHERE pid = ANY ($1::bigint[]) AND state = 'active'"
)


class _Waiter:
    def __init__(self) -> None:
        self.served = threading.Lock()
        self.served.acquire()
        #: Once served, None means that there is room to make one.
        self.connection: Connection | None = None


class Pool:
    """One process's connections, given out in order of arrival.

    ``parameters`` is asked for each new connection, since a password may rotate.
    """

    def __init__(self, address: Address, parameters: Callable[[], dict[str, str]]) -> None:
        self.most = address.max_connections
        self._timeout = address.timeout
        self._connect_timeout = float(address.parameters["connect_timeout"])
        self._parameters = parameters
        self._mutex = threading.Lock()
        #: The one used last is at the right, and goes out first.
        self._idle: deque[Connection] = deque()
        self._waiters: deque[_Waiter] = deque()
        #: How many connections are idle, in use or being made.
        self._size = 0
        self._full_until = self._connecting_until = 0.0
        #: When a try at connecting last failed after a long wait, and why.
        self._failure = (0.0, "")
        #: The server's processes that we hung up on, and that may be working still.
        self._abandoned: set[int] = set()
        self._is_closed = False
        weakref.finalize(self, _close_each, self._idle, os.getpid())

    def take(self) -> Connection:
        """Follow it with ``give`` or ``replace``."""
        waiter = None
        with self._mutex:
            if self._idle:
                return self._idle.pop()
            arrived = time.monotonic()
            if not self._size or (self._size < self.most and arrived >= self._full_until):
                self._size += 1
            else:
                self._waiters.append(waiter := _Waiter())
        return (waiter and self._wait(waiter)) or self._fill(arrived)

    def give(self, connection: Connection) -> None:
        is_old = connection.used_at - connection.made_at > _LIFETIME
        if connection.is_idle() and not (is_old or self._is_closed):
            self._pass_on(connection)
        else:
            self._discard(connection)
            self._pass_on(None)

    def replace(self, connection: Connection) -> Connection:
        """Close one, and take a new one without queuing again. If this raises, none is held."""
        self._discard(connection)
        return self._fill(time.monotonic())

    def drop_idle(self) -> None:
        with self._mutex:
            self._size -= len(self._idle)
            _close_each(self._idle, os.getpid())

    def close(self) -> None:
        """Those in use are closed as they come back."""
        self._is_closed = True
        self.drop_idle()

    def _discard(self, connection: Connection) -> None:
        connection.close()
        if connection.abandoned:
            self._abandoned.add(connection.abandoned)

    def _pass_on(self, connection: Connection | None) -> None:
        with self._mutex:
            if self._waiters:
                waiter = self._waiters.popleft()
                waiter.connection = connection
                waiter.served.release()
            elif connection is None:
                self._size -= 1
            else:
                self._idle.append(connection)
                if connection.used_at - self._idle[0].used_at > _UNUSED:
                    self._size -= 1
                    self._idle.popleft().close()

    def _wait(self, waiter: _Waiter) -> Connection | None:
        try:
            # A database that is waking up gets as long from a waiter as from whoever is connecting.
            if waiter.served.acquire(timeout=self._timeout) or waiter.served.acquire(
                timeout=max(self._connecting_until - time.monotonic(), 0)
            ):
                return waiter.connection
            raise Unreachable(
                failure(
                    f"no connection in {self._timeout:g} s",
                    "; all are in use (see max_connections), or the server takes no more",
                )
            )
        except BaseException:
            with self._mutex:
                if is_waiting := waiter in self._waiters:
                    self._waiters.remove(waiter)
            if not is_waiting:  # It was served as it gave up.
                self._pass_on(waiter.connection)
            raise

    def _fill(self, arrived: float) -> Connection:
        """Make a connection, for a caller who has been given room for one."""
        began = time.monotonic()
        try:
            if self._failure[0] > arrived:  # Those who waited share one try's answer.
                raise Unreachable(self._failure[1])
            self._connecting_until = began + self._connect_timeout
            return self._connect()
        except Unreachable as error:
            if (now := time.monotonic()) - began > _REFUSAL:
                self._failure = now, str(error)
            if self._failure[0] > arrived or not self._shrink():
                self._pass_on(None)
                raise
        except BaseException:
            self._pass_on(None)
            raise
        return self.take()

    def _shrink(self) -> bool:
        """The server may be full. Make do with the other connections, if there are any."""
        with self._mutex:
            if self._size == 1:
                return False
            self._size -= 1
            self._full_until = time.monotonic() + _REFUSAL
            return True

    def _connect(self) -> Connection:
        connection = connect(self._parameters(), self._timeout)
        try:
            connection.prepare_if_direct()
            self._check_abandoned(connection)
        except BaseException as error:
            connection.close()
            if isinstance(error, FAILURES):
                raise Unreachable(failure(error)) from error
            raise
        return connection

    def _check_abandoned(self, connection: Connection) -> None:
        """What cannot be cancelled, such as a wait for the disk, must not fill the server."""
        if asked := set(self._abandoned):
            result = connection.run(_STILL_AT_WORK, (array([*map(INT8.pack, asked)], OF_INT8),))
            at_work = set(map(int.from_bytes, column(result)))
            self._abandoned -= asked - at_work
            if len(at_work) + self._size > self.most:
                raise Unreachable(
                    failure(f"the server is still at work on {len(at_work)} calls that timed out")
                )


def connect(parameters: dict[str, str], timeout: float) -> Connection:
    open_one: Callable[..., psycopg.Connection[Any]] = psycopg.connect
    try:
        return Connection(open_one(autocommit=True, **parameters), timeout)
    except FAILURES as error:
        problem = failure(error)
    raise Unreachable(problem)  # With no cause: psycopg's error holds the password.


def _close_each(connections: deque[Connection], owner: int) -> None:
    """A forked child neither uses nor closes its parent's."""
    while connections and owner == os.getpid():
        connections.pop().close()
