"""The one request lifecycle. An integration calls ``begin``, ``respond``, ``started``, ``end``."""

import logging
import weakref
from contextlib import AbstractContextManager

from ..context import GlobalContext
from ..context.current import activated
from ..errors import UNAVAILABLE, ConfigError, UnknownZone
from ..events.registration import METHODS, MethodNotHandled
from ..http.headers import Headers, keep_private, vary_on_cookie
from ..http.outgoing import Outgoing
from ..http.replies import Reply, plain_reply, unavailable_reply
from ..http.source import Source
from ..http.visit import ENDED, Visit
from ..locks import Lock
from ..sessions.session import Session
from ..zones.scope import Scope
from .runtime import Runtime

logger = logging.getLogger("zero_middleware")


class Exchange(Scope):
    """One request and its response."""

    runtime: Runtime
    visit: Visit
    #: Whether a middleware takes this request through its lifecycle.
    driven = True
    # The locks that conditional views hold until the response starts.
    _resource_locks: tuple[Lock, ...] = ()

    def __init__(self, runtime: Runtime, source: Source) -> None:
        self.runtime = runtime
        self.zones = {}
        self.visit = Visit(source, runtime.settings.clock())
        GlobalContext(self)

    @property
    def source(self) -> Source:
        return self.visit.source

    def replace_source(self, source: Source) -> None:
        """From now on, ``/request`` reads from a framework further in."""
        self.visit.source = source
        self.zones.pop("request", None)

    def activated(self) -> AbstractContextManager[GlobalContext]:
        """Make this the active context for a block, and end it afterwards."""
        self.visit.resume()
        return activated(self.gc)

    def begin(self) -> Reply | None:
        """Fire the events that come before the application. A reply takes its place."""
        try:
            self.runtime.process.start()
        except ConfigError:
            logger.exception("The request was refused.")
            self.visit.end()  # A stopped application fires no more events.
            return plain_reply(503)
        outgoing = self.visit.outgoing()
        outgoing.take_output(True)
        try:
            return self._ask_handlers(outgoing)
        finally:
            outgoing.take_output(False)

    def _ask_handlers(self, outgoing: Outgoing) -> Reply | None:
        method = self.source.fact("method")
        for event in ("requestBegin", "secure", *([method] if method in METHODS else [])):
            before = dict(outgoing.headers), dict(outgoing.cookies)
            try:
                answered = self._fire(event) and event in METHODS
            except Exception as error:
                outgoing.headers, outgoing.cookies = before
                outgoing.discard_output()
                return self._reply_to(error, event)
            if answered or outgoing.status is not None:
                return outgoing.reply(head=method == "HEAD")
        if outgoing.discard_output():
            logger.warning(
                "A handler wrote to /request/output and the application answered instead; to send"
                " the output, the handler must also set /request/status."
            )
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
        self.visit.outgoing().fail(status)

    def unavailable(self, error: BaseException) -> Reply:
        """The answer to a store error or a lock timeout that the application let through."""
        self.failed()
        return unavailable_reply(error)

    @property
    def adds_to_response(self) -> bool:
        """Whether ``respond`` needs the headers. If not, it adds at most ``Vary: Cookie``."""
        session = self.opened_session
        return self.visit.additions is not None or (
            session is not None
            and (session.cookie.due() is not None or bool(self.runtime.settings.session_header))
        )

    def respond(self, status: int, headers: Headers) -> tuple[int, Headers]:
        """The final status and headers. The list that was given is left as it is."""
        visit = self.visit
        if (ours := visit.additions) is not None and (ours.headers or ours.cookies or ours.status):
            status, headers = ours.applied(status, headers, self.runtime.settings.clock())
        if self.opened_session is not None:
            self.announce()
            headers = _with_session(headers, self.opened_session)
        elif self.has_looked:
            headers = vary_on_cookie(headers)
        visit.headers_left(status)
        return status, headers

    def hold(self, lock: Lock) -> None:
        """Keep a lock that has been taken until the response starts."""
        self._resource_locks += (lock,)

    def started(self) -> None:
        """The view has returned and its transaction has committed."""
        locks, self._resource_locks = self._resource_locks, ()
        for lock in locks:
            lock.__exit__()

    def untangle(self) -> None:
        """After ``end``, break the reference cycles, so the request is freed without a collection.

        The context still works for whoever holds it: what is dropped here is made again on use.
        """
        self.gc = weakref.proxy(self.gc)
        self.zones.clear()

    @property
    def ended(self) -> bool:
        return self.visit.phase in ENDED

    def end(self) -> None:
        """The response is over, however it went. Safe to call again."""
        visit = self.visit
        fires = self.runtime.events.handlers and self.driven and visit.phase not in ENDED
        try:
            if self.opened_session is not None:
                self.announce()
            if fires and visit.status is None:
                visit.headers_left(500)
            visit.end()
            if fires:
                self.runtime.events.fire_regardless(self.gc, "log")
                self.runtime.events.fire_regardless(self.gc, "requestEnd")
        finally:
            if self.held_locks:
                self.locks().release_all()
            if visit.source.shared is not None:
                visit.source.close()


class BareExchange(Exchange):
    """A request that no middleware takes through its lifecycle, as in a unit test."""

    driven = False

    def __init__(self, runtime: Runtime, source: Source) -> None:
        super().__init__(runtime, source)
        self.visit.outgoing().take_output(True)  # So that a test can call a handler.


def _with_session(headers: Headers, session: Session) -> Headers:
    """The headers of a response that has looked at ``session``."""
    headers = session.cookie.for_caches(vary_on_cookie(headers))
    drop_in = session.directory.rules.drop_in
    if not drop_in:
        session.respond()
    elif not session.changed_by_context:
        return headers  # The framework sends the drop-in's cookie, perhaps under another name.
    if (value := session.cookie.due()) is None:
        return headers
    cookies, others = session.cookie.delivery(value)
    lines = [("Set-Cookie", cookie.line()) for cookie in cookies]
    return [*(headers if drop_in else keep_private(headers)), *lines, *others]


def exchange_of(gc: GlobalContext) -> Exchange:
    """The request behind a context. Raises ``UnknownZone`` if it has none."""
    scope = gc._scope
    if not isinstance(scope, Exchange):
        raise UnknownZone("/request exists only during a request, not in zero.context()")
    return scope
