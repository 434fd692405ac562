"""The one request lifecycle. An integration calls ``begin``, ``respond``, ``started``, ``end``."""

import logging
import weakref
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, NamedTuple

from .errors import UNAVAILABLE, ConfigError
from .events.registration import METHODS, MethodNotHandled
from .http.headers import Headers, for_no_body, keep_private, merge, vary_on_cookie
from .http.outgoing import Outgoing, Output
from .http.source import Source
from .locks import Lock
from .runtime import Runtime
from .scope import Scope
from .sessions.cookie import session_cookie
from .sessions.session import Session

logger = logging.getLogger("zero_middleware")

BODILESS = (204, 304)
PLAIN_TEXT = ("Content-Type", "text/plain; charset=utf-8")


class Reply(NamedTuple):
    """A response that did not come from the application, in no framework's terms."""

    status: int
    headers: Headers
    #: Bytes, a binary file, or an iterable of bytes.
    body: bytes | Iterable[bytes]


def reason(status: int) -> str:
    return HTTPStatus(status).phrase if status in HTTPStatus._value2member_map_ else "Unknown"


def plain_reply(status: int, headers: Iterable[tuple[str, str]] = ()) -> Reply:
    """A reply that says no more than its status."""
    if status in BODILESS:
        return Reply(status, for_no_body(status, list(headers)), b"")
    return _reply(status, f"{status} {reason(status)}\n".encode(), headers)


def _reply(status: int, body: Any, headers: Iterable[tuple[str, str]] = ()) -> Reply:
    length = [("Content-Length", str(len(body)))] if isinstance(body, bytes) else []
    return Reply(status, [PLAIN_TEXT, *length, *headers], body)


class Exchange(Scope):
    """One request and its response."""

    has_session = True

    def __init__(self, runtime: Runtime, source: Source) -> None:
        Scope.__init__(self, runtime)
        self.source = source
        #: The status that was sent, once the headers have left.
        self.status: int | None = None
        #: Whether a middleware takes this request through its lifecycle. Not so in a unit test.
        self.driven = True
        #: The locks that conditional views hold until the response starts.
        self.resource_locks: tuple[Lock, ...] = ()
        #: The framework's session object, where that is kept in ``/user``.
        self.framework_session: object = None
        #: What has been put in ``/request``, if anything.
        self.additions: Outgoing | None = None
        self._arrived = runtime.settings.clock()

    def exchange(self) -> "Exchange":
        return self

    def outgoing(self) -> Outgoing:
        if self.additions is None:
            self.additions = Outgoing()
        return self.additions

    def session(self) -> Session:
        if self.opened_session is None:
            session = Session(self, self.source.environ.get("HTTP_COOKIE", ""), self._arrived)
            with self.runtime.mutex:
                self.opened_session = self.opened_session or session
        return self.opened_session

    def user(self) -> str | None:
        return self.source.user()

    def begin(self) -> Reply | None:
        """Fire the events that come before the application. A reply takes its place."""
        try:
            self.runtime.process.start()
        except ConfigError:
            logger.exception("The request was refused.")
            self.ended = True  # A stopped application fires no more events.
            return plain_reply(503)
        outgoing = self.outgoing()
        method = self.source.fact("method")
        for event in ("requestBegin", "secure", *([method] if method in METHODS else [])):
            before = dict(outgoing.headers), dict(outgoing.cookies)
            try:
                answered = self._fire(event) and event in METHODS
            except Exception as error:
                outgoing.headers, outgoing.cookies = before
                return self._reply_to(error, event)
            if answered or outgoing.status is not None:
                status, output = outgoing.status or 200, outgoing.output
                body = output.getvalue() if isinstance(output, Output) else output
                return plain_reply(status) if status >= 400 and not body else _reply(status, body)
        return None

    def _fire(self, event: str) -> bool:
        """Fire an event, and say whether it had a handler."""
        events = self.runtime.events
        # HEAD goes where GET would, unless it has a handler of its own.
        if event == "HEAD" and not events.matching(self.gc, event, {}):
            event = "GET"
        calls = events.resolve(self.gc, event, {})
        events.dispatch(self.gc, event, calls)
        return bool(calls)

    def _reply_to(self, error: Exception, event: str) -> Reply:
        if isinstance(error, UNAVAILABLE):
            return self.unavailable(error)
        self.failed()
        if isinstance(error, MethodNotHandled):
            return plain_reply(405, [("Allow", ", ".join(error.allowed))])
        if isinstance(error, FileNotFoundError) and event in METHODS:
            return plain_reply(404)
        if status := self.source.status_of(error):
            return plain_reply(status)
        logger.error("The %s event failed.", event, exc_info=error)
        return plain_reply(500)

    def failed(self, status: int | None = None) -> None:
        """The application raised, so a status that it put in ``/request`` no longer holds."""
        self.outgoing().status = status

    def unavailable(self, error: BaseException) -> Reply:
        """The answer to a store error or a lock timeout that the application let through."""
        logger.error("The request was answered with 503.", exc_info=error)
        self.failed()
        return plain_reply(503, [("Retry-After", "1")])

    def respond(self, status: int, headers: Headers) -> tuple[int, Headers]:
        """The final status and headers. The list that was given is left as it is."""
        outgoing, session = self.additions, self.opened_session
        if outgoing is not None:
            headers = merge(headers, outgoing.lines())
            status = outgoing.status or status
            if outgoing.status in BODILESS:
                headers = for_no_body(status, headers)
        if session is not None:
            headers = vary_on_cookie(headers)
            if session.outgoing is not None and (cookie := self.session_cookie()):
                headers = [*keep_private(headers), ("Set-Cookie", cookie)]
        self.status = status
        self.can_send_cookie = False
        return status, headers

    def session_cookie(self) -> str | None:
        https = self.source.fact("scheme") == "https"
        return session_cookie(self.session(), self.runtime.settings, https)

    def started(self) -> None:
        """The view has returned and its transaction has committed."""
        locks, self.resource_locks = self.resource_locks, ()
        for lock in locks:
            lock.__exit__()

    def untangle(self) -> None:
        """After ``end``, break the reference cycles, so the request is freed without a collection.

        The context still works for whoever holds it: what is dropped here is made again on use.
        """
        self.gc = weakref.proxy(self.gc)
        self.zones.clear()
        if self.opened_session is not None:
            self.opened_session.scope = weakref.proxy(self)

    def end(self) -> None:
        """The response is over, however it went. Safe to call again."""
        try:
            if self.runtime.events.handlers and self.driven and not self.ended:
                self.ended = True
                self.status = self.status or 500
                self.runtime.events.fire_regardless(self.gc, "log")
                self.runtime.events.fire_regardless(self.gc, "requestEnd")
        finally:
            self.ended = True
            if self.held_locks:
                self.locks().release_all()
            if self.source.shared is not None:
                self.source.close()
