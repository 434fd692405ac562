"""Takes a Django request through the lifecycle, under WSGI, ASGI or the test client."""

import asyncio
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, TypeVar

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.core.signals import got_request_exception
from django.dispatch import receiver
from django.http import HttpRequest, HttpResponseBase

from zero_middleware import ConfigError, GlobalContext
from zero_middleware.adapter import (
    ENVIRON_KEY,
    UNAVAILABLE,
    AsyncStream,
    Exchange,
    Stream,
    active,
    exchange_of,
    in_thread,
)

from . import logins
from .exchanges import enter, in_session_middleware, is_our_store, join
from .project import get_runtime, load_handlers
from .responses import set_headers, set_status, to_response, vary_on_cookie
from .source import DjangoSource
from .threads import notice_test_transactions

Request = TypeVar("Request", bound=HttpRequest)


def attach(request: Request, gc: GlobalContext) -> Request:
    """Make ``gc`` the context of a request, such as one from ``RequestFactory``."""
    exchange = exchange_of(gc)
    source = DjangoSource(request)
    source.share_body(exchange.runtime.settings.max_body_size)
    source.outer = exchange.source
    exchange.replace_source(source)
    request.gc = gc  # type: ignore[attr-defined]
    join(request, exchange)
    if exchange.opened_session is not None:
        exchange.opened_session.check_login()
    return request


class ZeroMiddleware:
    """Gives every view ``request.gc``. Its settings are ``ZERO_*`` in Django's."""

    sync_capable = True
    async_capable = True

    def __init__(self, get_response: Callable[[HttpRequest], Any]) -> None:
        self.get_response = get_response
        load_handlers()
        notice_test_transactions()
        self._runtime = get_runtime()
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: HttpRequest) -> Any:
        if self._is_async:
            return self._call_async(request)
        if (gc := request.META.get(ENVIRON_KEY)) is not None:
            return self._adopt(request, gc)
        exchange = enter(request, self._runtime)
        token = active.set(exchange.gc)
        try:
            response = None
            if self._runtime.events.handlers or logins.EARLY in request.__dict__:
                response = self._begin(request, exchange)
            if response is None:
                response = self.get_response(request)
            return _finish(request, exchange, response)
        except BaseException:
            exchange.end()
            raise
        finally:
            active.reset(token)

    async def _call_async(self, request: HttpRequest) -> HttpResponseBase:
        """Whatever could reach the store or run a handler goes to a thread."""
        exchange = enter(request, self._runtime)
        token = active.set(exchange.gc)
        try:
            response = None
            if self._runtime.events.handlers or hasattr(request, logins.EARLY):
                response = await sync_to_async(self._begin)(request, exchange)
            if response is None:
                response = await self.get_response(request)
            if self._runtime.events.handlers or exchange.held_locks or exchange.opened_session:
                return await sync_to_async(_finish)(request, exchange, response)
            return _finish(request, exchange, response)
        except BaseException:
            await asyncio.shield(in_thread(exchange.end))
            raise
        finally:
            active.reset(token)

    def _begin(self, request: HttpRequest, exchange: Exchange) -> HttpResponseBase | None:
        for user in vars(request).pop(logins.EARLY, ()):
            logins.apply(exchange.gc, user)
        reply = exchange.begin() if self._runtime.events.handlers else None
        return None if reply is None else to_response(reply, request.method)

    def _adopt(self, request: HttpRequest, gc: GlobalContext) -> HttpResponseBase:
        """The WSGI middleware made this context, and takes it through the lifecycle."""
        if self._runtime.events.handlers:
            raise ConfigError(
                "the WSGI ZeroMiddleware around this project fires the events, and would skip the"
                " handlers registered with zero_django; register them on it, or remove it"
            )
        exchange = exchange_of(gc)
        response = self._begin(attach(request, gc), exchange)
        if response is None:
            response = self.get_response(request)
        if join(request, exchange):
            response = _save_session(request, exchange, response)
        if not response.streaming:
            exchange.visit.body_made()
        return response

    def process_exception(self, request: Any, exception: Exception) -> HttpResponseBase | None:
        exchange = exchange_of(request.gc)
        exchange.failed()
        if not isinstance(exception, UNAVAILABLE):
            return None
        # Django asks the last middleware first. The project's own answer comes before our 503.
        handler = sys._getframe(1).f_locals.get("self")
        others = [*getattr(handler, "_exception_middleware", ())]
        while others and others.pop(0) != self.process_exception:
            pass
        answers: Iterator[HttpResponseBase | None] = (each(request, exception) for each in others)
        answer = next(filter(None, answers), None)
        return answer or to_response(exchange.unavailable(exception), request.method)


@receiver(got_request_exception)
def _note_failure(request: Any = None, **extra: object) -> None:
    """Django shows ``process_exception`` only the view's errors, not another middleware's."""
    if (gc := getattr(request, "gc", None)) is not None:
        exchange_of(gc).failed(503 if isinstance(sys.exception(), UNAVAILABLE) else None)


def _save_session(request: Any, exchange: Exchange, response: HttpResponseBase) -> HttpResponseBase:
    """The drop-in leaves this to SessionMiddleware's turn, unless a lock would be gone by then."""
    session = exchange.opened_session
    waits = exchange.runtime.rules.drop_in and (
        not exchange.held_locks or response.status_code >= 500
    )
    if session is None or waits:
        return response
    try:
        exchange.flush()
        session.carry_out()
    except UNAVAILABLE as error:
        response = to_response(exchange.unavailable(error), request.method)
    return response


def _finish(request: Any, exchange: Exchange, response: Any) -> HttpResponseBase:
    store: Any = request.__dict__.get("session")
    if (is_ours := store is not None and is_our_store(store)) and exchange.opened_session:
        store.join(exchange, request)
        if in_session_middleware.get() is not request:  # One of the project's own may be in charge.
            response._resource_closers.append(store.zero.close)
        response = _save_session(request, exchange, response)
    if not (exchange.visit.additions or exchange.opened_session):
        exchange.visit.headers_left(response.status_code)
        if exchange.has_looked and not (is_ours and store.will_vary):
            vary_on_cookie(response)
    elif exchange.adds_to_response:
        status, headers = exchange.respond(response.status_code, list(response.items()))
        set_headers(response, headers)
        if status != response.status_code:
            set_status(response, status)
        if (session := exchange.opened_session) and not session.directory.rules.drop_in:
            session.cookie.sent()
    elif exchange.respond(response.status_code, [])[1] and not (is_ours and store.will_vary):
        vary_on_cookie(response)
    if is_ours:  # Middleware before ours may yet start a session, for SessionMiddleware to send.
        exchange.visit.relayed()
    if response.streaming and getattr(response, "file_to_stream", None) is None:
        exchange.started()
        _end_with_stream(request, exchange, response)
    else:
        exchange.end()
    finished: HttpResponseBase = response
    return finished


def _end_with_stream(request: Any, exchange: Exchange, response: Any) -> None:
    closers, response._resource_closers = response._resource_closers, []
    close_request = request.close

    def close_body() -> None:
        with ExitStack() as stack:
            for closer in reversed(closers):
                stack.callback(closer)

    kind = AsyncStream if response.is_async else Stream
    stream = response.streaming_content = kind(exchange, response.streaming_content, close_body)

    # Django closes the request with whichever response goes out, even if that is not this one.
    def close_both() -> None:
        try:
            stream.close()
        finally:
            close_request()

    request.close = close_both
