"""One statement and its reply, through psycopg's libpq layer.

Cursors would wait for ever on a frozen server, and cost as much again as the round trip. Here each
wait is bounded, and nothing depends on a connection's autocommit, row factory or adapters.
"""

import select
from collections.abc import Sequence

import psycopg
from psycopg.pq import DiagnosticField, ExecStatus, Format
from psycopg.pq.abc import PGconn, PGresult

_BINARY = Format.BINARY
_FAILED = ExecStatus.FATAL_ERROR


class Refused(Exception):
    """The server answered with an error."""

    def __init__(self, result: PGresult) -> None:
        message = result.error_field(DiagnosticField.MESSAGE_PRIMARY) or result.error_message
        super().__init__(message.decode(errors="replace").strip())
        #: The SQLSTATE. A lost connection, which libpq reports with none, gets the usual one.
        self.state = (result.error_field(DiagnosticField.SQLSTATE) or b"08006").decode()


def exchange(
    connection: PGconn, statement: bytes, values: Sequence[bytes | None] | None, timeout: float
) -> PGresult:
    """Run a statement as a transaction of its own, with binary values and results.

    With None for ``values``, it may be a script of several.
    """
    try:
        if values is None:
            connection.send_query(statement)
        else:
            formats = [_BINARY] * len(values)
            connection.send_query_params(statement, list(values), None, formats, _BINARY)
        while connection.flush():
            _wait(connection, timeout, writing=True)
        results = []
        while True:
            while connection.is_busy():
                _wait(connection, timeout)
            if (result := connection.get_result()) is None:
                break
            results.append(result)
    except BaseException:
        connection.finish()  # Or the next caller could read this statement's reply.
        raise
    if not results:
        raise psycopg.OperationalError("the connection is lost")
    for result in results:
        if result.status == _FAILED:
            raise Refused(result)
    return results[-1]


def _wait(connection: PGconn, timeout: float, writing: bool = False) -> None:
    """Through the ``select`` module as it is now, since gevent may have patched it."""
    socket = connection.socket
    if hasattr(select, "poll"):
        poll = select.poll()
        poll.register(socket, select.POLLIN | select.POLLOUT if writing else select.POLLIN)
        ready = bool(poll.poll(timeout * 1000))
    else:
        ready = any(select.select([socket], [socket] if writing else [], [socket], timeout))
    if not ready:
        raise TimeoutError(f"no answer in {timeout:g} s")
    connection.consume_input()
