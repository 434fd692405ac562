"""Wraps Django's SessionMiddleware, which has no hook for what our engines need.

A store must know its request before the first read, to take the turn in that trip. And the
middleware sends the cookie with every save, so a slow request would overwrite the cookie of a login
that came after it. Requests whose session is another engine's pass straight through.
"""

from functools import cache, wraps
from typing import Any

from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.sessions.middleware import SessionMiddleware
from django.http import HttpResponseBase

from zero_middleware.adapter import UNAVAILABLE, unavailable_reply

from .exchanges import in_session_middleware
from .project import get_runtime
from .responses import to_response
from .session_base import Store


@cache
def install() -> None:
    their_call: Any = SessionMiddleware.__call__
    their_response: Any = SessionMiddleware.process_response

    def call(self: Any, request: Any) -> Any:
        if not hasattr(getattr(self, "SessionStore", None), "zero_gc"):
            return their_call(self, request)
        if self.async_mode:
            return call_async(self, request)
        token = _enter(request)
        response = None
        try:
            return (response := their_call(self, request))
        finally:
            in_session_middleware.reset(token)
            if store := _unfinished(self, request):
                store.close(request, response)

    async def call_async(self: Any, request: Any) -> Any:
        token = _enter(request)
        response = None
        try:
            return (response := await their_call(self, request))
        finally:
            in_session_middleware.reset(token)
            if store := _unfinished(self, request):
                await sync_to_async(store.close)(request, response)

    @wraps(their_response)
    def process_response(self: SessionMiddleware, request: Any, response: Any) -> HttpResponseBase:
        if not isinstance(store := getattr(request, "session", None), Store):
            return their_response(self, request, response)  # type: ignore[no-any-return]
        try:
            store.respond(request, response)
        except UNAVAILABLE as error:
            return to_response(unavailable_reply(error), request.method)
        return response  # type: ignore[no-any-return]

    SessionMiddleware.__call__ = call  # type: ignore[method-assign]
    SessionMiddleware.process_response = process_response  # type: ignore[method-assign,assignment]


def _enter(request: Any) -> Any:
    """The ``session_header`` stands in for the cookie, wherever other code looks for that."""
    if (name := get_runtime().settings.session_header) and name in request.headers:
        request.COOKIES[settings.SESSION_COOKIE_NAME] = request.headers[name].strip()
    return in_session_middleware.set(request)


def _unfinished(middleware: SessionMiddleware, request: Any) -> Store | None:
    """A subclass may set the cookie again, even after calling our ``process_response``."""
    has_own = type(middleware).process_response is not SessionMiddleware.process_response
    store = getattr(request, "session", None)
    if isinstance(store, Store) and (store.needs_closing or has_own):
        return store
    return None
