"""One statement and its reply, through psycopg's libpq layer.

Cursors would wait for ever on a frozen server, and cost as much again as the round trip. Here each
wait is bounded, and nothing depends on a connection's autocommit, row factory or adapters.
"""

import select
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.pq import ConnStatus, DiagnosticField, ExecStatus, Format
from psycopg.pq.abc import PGresult

Values = Sequence[bytes | None]

_BINARY = Format.BINARY
_FAILED = ExecStatus.FATAL_ERROR
_END_OF_PIPELINE = ExecStatus.PIPELINE_SYNC
#: SQLSTATEs by which the server has not prepared what we thought. It has then run nothing.
_NOT_AS_PREPARED = ("26000", "42P05")
#: After this many idle seconds, a firewall may have forgotten a connection.
_QUIET = 10.0
#: The most seconds to wait for a reply that takes the server no work.
_PROMPT = 1.0


class Refused(Exception):
    """The server answered with an error."""

    def __init__(self, result: PGresult) -> None:
        message = result.error_field(DiagnosticField.MESSAGE_PRIMARY) or result.error_message
        super().__init__(message.decode(errors="replace").strip())
        #: The SQLSTATE. A lost connection, which libpq reports with none, gets the usual one.
        self.state = (result.error_field(DiagnosticField.SQLSTATE) or b"08006").decode()


class Stalled(Exception):
    """The server is there, but a statement took too long. It may have been committed."""


FAILURES = (psycopg.Error, Refused, Stalled, OSError)


class Connection:
    """For one caller at a time. Each statement is a transaction of its own."""

    def __init__(self, theirs: psycopg.Connection[Any], timeout: float) -> None:
        self.theirs = theirs
        self.made_at = self.used_at = time.monotonic()
        #: The server's process, if it was last seen at work on a statement that we gave up on.
        self.abandoned: int | None = None
        self._libpq = theirs.pgconn
        self._timeout = timeout
        #: The names of the statements that are prepared, or None if none may be.
        self._prepared: set[bytes] | None = None

    def prepare_if_direct(self) -> None:
        """From now on prepare named statements, unless a pooler is in between.

        A pooler greets us with a process id of its own making.
        """
        process = self.run(b"SELECT pg_backend_pid()", ()).get_value(0, 0) or b""
        if int.from_bytes(process) == self._libpq.backend_pid:
            self._prepared = set() if psycopg.capabilities.has_pipeline() else None

    def run(self, statement: bytes, values: Values, name: bytes | None = None) -> PGresult:
        """With binary values and results. A statement that has a ``name`` is worth preparing."""
        values, formats = list(values), [_BINARY] * len(values)  # psycopg 3.2 takes only lists.
        if name is not None and self._prepared is not None:
            try:
                if name not in self._prepared:
                    self._prepared.add(name)
                    return self._prepare_and_run(statement, values, name)
                self._libpq.send_query_prepared(name, values, formats, _BINARY)
                return _last(self._receive())
            except Refused as error:
                if error.state not in _NOT_AS_PREPARED:
                    raise
                self._prepared = None
        self._libpq.send_query_params(statement, values, None, formats, _BINARY)
        return _last(self._receive())

    def _prepare_and_run(self, statement: bytes, values: Values, name: bytes) -> PGresult:
        self._libpq.enter_pipeline_mode()  # So that preparing costs no trip.
        self._libpq.send_prepare(name, statement)
        self._libpq.send_query_prepared(name, values, [_BINARY] * len(values), _BINARY)
        self._libpq.pipeline_sync()
        return _last(self._receive(pipelined=True))

    def run_script(self, statements: bytes) -> PGresult:
        """Several statements in one transaction. The result is the last one's, as text."""
        self._libpq.send_query(statements)
        return _last(self._receive())

    def is_forgotten(self) -> bool:
        """Whether it has been quiet for long, and now gets no answer. If so it is closed."""
        if time.monotonic() - self.used_at < _QUIET:
            return False
        try:
            self._libpq.send_query(b"")
            _last(self._results(min(self._timeout, _PROMPT)))
        except BaseException as error:
            self.close()
            if isinstance(error, FAILURES):
                return True
            raise
        return False

    def is_idle(self) -> bool:
        """Whether it is open, and the next caller cannot read the reply to this one's statement."""
        return not (self._libpq.transaction_status or self._libpq.pipeline_status)

    def close(self) -> None:
        self._libpq.finish()

    def _receive(self, *, pipelined: bool = False) -> list[PGresult]:
        try:
            results = self._results(self._timeout, pipelined)
        except BaseException as error:
            try:
                if isinstance(error, TimeoutError) and self._cancel(pipelined):
                    raise Stalled(str(error)) from None
            finally:
                self.close()
            raise
        self.used_at = time.monotonic()
        return results

    def _cancel(self, pipelined: bool) -> bool:
        """Stop the statement, and say whether the server did.

        A server that is waiting, as for a standby, does not notice that we have hung up.
        """
        self.abandoned = self._libpq.backend_pid
        if psycopg.capabilities.has_cancel_safe():  # An older libpq could wait for ever.
            patience = min(self._timeout, _PROMPT) / 2
            with suppress(*FAILURES):
                self.theirs.cancel_safe(timeout=patience)
                self._results(patience, pipelined)
                self.abandoned = None
        return self.abandoned is None

    def _results(self, timeout: float, pipelined: bool = False) -> list[PGresult]:
        libpq, results = self._libpq, []
        while libpq.flush():
            self._wait(timeout, writing=True)
        while True:
            while libpq.is_busy():
                self._wait(timeout)
            if (result := libpq.get_result()) is None:
                if not pipelined or libpq.status == ConnStatus.BAD:
                    break
            elif pipelined and result.status == _END_OF_PIPELINE:
                libpq.exit_pipeline_mode()
                break
            else:
                results.append(result)
        if not results:
            raise psycopg.OperationalError("the connection is lost")
        return results

    def _wait(self, timeout: float, writing: bool = False) -> None:
        """Through the ``select`` module as it is now, since gevent may have patched it."""
        socket = self._libpq.socket
        if hasattr(select, "poll"):
            poll = select.poll()
            poll.register(socket, select.POLLIN | select.POLLOUT if writing else select.POLLIN)
            ready = bool(poll.poll(timeout * 1000))
        else:
            ready = any(select.select([socket], [socket] if writing else [], [socket], timeout))
        if not ready:
            raise TimeoutError(f"no answer in {timeout:g} s")
        self._libpq.consume_input()


def _last(results: list[PGresult]) -> PGresult:
    for result in results:
        if result.status == _FAILED:
            raise Refused(result)
    return results[-1]


def failure(error: object, hint: str = "") -> str:
    """The message of a ``StoreError``."""
    return f"the PostgreSQL store failed: {' '.join(str(error).split())}{hint}"
