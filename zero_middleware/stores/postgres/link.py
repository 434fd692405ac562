"""How statements reach PostgreSQL: in the store's schema, and again if a connection is stale."""

import hashlib
import os
import re
import time
from collections.abc import Callable
from typing import Protocol

import psycopg
from psycopg.pq.abc import PGresult

from ...errors import StoreError
from ..outage import Outage, Unreachable
from . import install, schema
from .connection import FAILURES, Connection, Refused, Values, failure

#: SQLSTATEs that a new connection may cure: this one was lost or ended.
_LOST = ("08", "57P")
#: Our tables or routines are gone. A prepared call of a dropped routine can be an internal error.
_GONE = ("3F000", "42P01", "42883", "XX000")
_READ_ONLY = "25006"
#: For how many seconds a server that is read-only on a new connection is taken to stay so.
_READ_ONLY_FOR = 1.0


class Connections(Protocol):
    """Our own pool, or the application's."""

    most: int

    def take(self) -> Connection: ...

    def give(self, connection: Connection) -> None: ...

    def replace(self, connection: Connection) -> Connection: ...

    def drop_idle(self) -> None: ...

    def close(self) -> None: ...


class Home:
    """The store's schema. It is chosen once, so every connection uses the same tables."""

    def __init__(self, name: str | None, *, trust_set: bool) -> None:
        self.quoted: bytes | None = None
        #: Each statement that has been run since the schema was last checked: its text and name.
        self.statements: dict[str, tuple[bytes, bytes | None]] = {}
        self._name = name
        self._trust_set = trust_set

    def translate(self, statement: str, connection: Connection) -> tuple[bytes, bytes | None]:
        """A statement's full text and, if it calls a routine, a name to prepare it under."""
        if self.quoted is None:
            found = install.find_schema(connection, self._name, trust_set=self._trust_set)
            self.quoted = self.quoted or found  # Another thread may have been quicker.
        if not self.statements:
            install.complete(connection, self.quoted)
        text = schema.qualify(statement).encode().replace(schema.SCHEMA.encode(), self.quoted)
        routine = re.search(r"zero_\w+", statement)
        name = routine and f"{routine[0]}_{hashlib.sha256(text).hexdigest()[:8]}".encode()
        return self.statements.setdefault(statement, (text, name))


class Link:
    """Runs statements that are safe to repeat, over a pool for each process."""

    def __init__(self, make_pool: Callable[[], Connections], home: Home) -> None:
        self._make_pool = make_pool
        self._pools: dict[int, Connections] = {}
        self._home = home
        self._outage = Outage()
        self._read_only_until = 0.0

    def call(self, statement: str, values: Values, again: Values | None = None) -> PGresult:
        """A repeat has the values ``again``, if given."""
        return self._outage.call(self._call, statement, values, again or values)

    def _call(self, statement: str, values: Values, again: Values) -> PGresult:
        pid = os.getpid()
        pool = self._pools.get(pid) or self._pools.setdefault(pid, self._make_pool())
        connection = pool.take()
        faults: list[Exception] = []
        while True:
            try:
                result = self._run(pool, connection, statement, again if faults else values)
            except BaseException as error:
                if not isinstance(error, FAILURES):
                    pool.give(connection)
                    raise
                # After a restart every connection in the pool is dead, and may come our way.
                if len(faults) > pool.most or not self._is_worth_repeating(error, faults):
                    pool.give(connection)
                    raise _store_error(error) from error
                faults.append(error)
            else:
                pool.give(connection)
                return result
            connection = pool.replace(connection)

    def _run(
        self, pool: Connections, connection: Connection, statement: str, values: Values
    ) -> PGresult:
        if connection.is_forgotten():
            pool.drop_idle()  # They have been quiet for longer still.
            raise psycopg.OperationalError("an idle connection no longer answers")
        home = self._home
        text, name = home.statements.get(statement) or home.translate(statement, connection)
        return connection.run(text, values, name)

    def _is_worth_repeating(self, error: Exception, earlier: list[Exception]) -> bool:
        """On a new connection. A timeout is not: the request has waited long enough."""
        if not isinstance(error, Refused):
            return type(error) is psycopg.OperationalError
        is_second = any(isinstance(each, Refused) and each.state == error.state for each in earlier)
        if error.state == _READ_ONLY:
            # After a failover, the server's name leads a new connection to the new primary.
            if is_second:
                self._read_only_until = time.monotonic() + _READ_ONLY_FOR
            return time.monotonic() >= self._read_only_until
        if error.state in _GONE:
            self._home.statements = {}
            return not is_second
        return error.state.startswith(_LOST)

    def close(self) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.close()


def _store_error(error: Exception) -> StoreError:
    if isinstance(error, TimeoutError):
        return Unreachable(failure(error))
    if isinstance(error, Refused) and error.state == "42501":
        hint = "; 'zero schema --grant ROLE' ends with the grants that it needs"
        return StoreError(failure(error, hint))
    return StoreError(failure(error))
