"""Follows Flask-Login, where it is installed."""

from typing import Any

from flask import Flask, has_request_context, request, session

from zero_middleware import get_gc
from zero_middleware.adapter import WerkzeugSource, exchange_of

#: Where Flask-Login keeps the user's id in the session.
USER_KEY = "_user_id"


class FlaskSource(WerkzeugSource):
    def user(self) -> str | None:
        user = session.get(USER_KEY) if has_request_context() else None
        return str(user) if user else None


def follow_flask_login(app: Flask) -> None:
    try:
        import flask_login
    except ImportError:
        return
    flask_login.user_logged_in.connect(_logged_in, app)
    flask_login.user_loaded_from_cookie.connect(_logged_in, app)
    flask_login.user_logged_out.connect(_logged_out, app)
    flask_login.session_protected.connect(_protected, app)


def _logged_in(app: Flask, user: Any, **extra: object) -> None:
    gc = get_gc(request)
    # Too late for a remember-me cookie that is noticed in mid-stream.
    if exchange_of(gc).visit.can_send_cookie():
        gc.login(session.get(USER_KEY) or user.get_id())


def _logged_out(app: Flask, **extra: object) -> None:
    get_gc(request).logout()


def _protected(app: Flask, **extra: object) -> None:
    """Strong session protection logs a user out with no logout signal."""
    scope = exchange_of(get_gc(request))
    if session.get("_remember") == "clear" and (state := scope.session().resolve()) and state.user:
        scope.gc.logout()
