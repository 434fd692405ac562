"""Lets our session stores decide when SessionMiddleware's cookie is sent.

SessionMiddleware sends it with every save, so a slow request would overwrite the cookie of a login
that came after it. Django has no hook for that, so its ``process_response`` is wrapped. Requests
whose session is another engine's pass straight through.
"""

from functools import cache, wraps
from typing import Any

from django.contrib.sessions.middleware import SessionMiddleware
from django.http import HttpResponseBase

from zero_middleware.adapter import UNAVAILABLE, unavailable_reply

from .responses import to_response
from .session_base import Store


@cache
def install() -> None:
    theirs: Any = SessionMiddleware.process_response

    @wraps(theirs)
    def process_response(self: SessionMiddleware, request: Any, response: Any) -> HttpResponseBase:
        if not isinstance(store := getattr(request, "session", None), Store):
            return theirs(self, request, response)  # type: ignore[no-any-return]
        try:
            return store.answer(request, response, lambda: theirs(self, request, response))
        except UNAVAILABLE as error:
            return to_response(unavailable_reply(error), request.method)

    SessionMiddleware.process_response = process_response  # type: ignore[method-assign,assignment]
