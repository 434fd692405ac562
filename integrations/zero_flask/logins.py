"""Follows Flask-Login, where it is installed."""

from typing import Any

from flask import Flask, request, session

from zero_middleware import get_gc
from zero_middleware.adapter import exchange_of, following_login

from .drop_in import DropInInterface, DropInSession
from .sessions import USER_KEY, Interface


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
    if isinstance(app.session_interface, DropInInterface):
        if isinstance(session, DropInSession):  # Flask-SocketIO may have put a copy in its place.
            session.zero.saver.logins.logged_in()
        return
    exchange = exchange_of(get_gc(request))
    # Too late for a remember-me cookie that is noticed in mid-stream.
    if not exchange.visit.can_send_cookie():
        return
    id = session.get(USER_KEY) or user.get_id()
    if isinstance(app.session_interface, Interface):
        exchange.gc.login(id)
    else:
        with following_login(exchange) as ours:
            ours.login(str(id))


def _logged_out(app: Flask, only_if_someones: bool = False, **extra: object) -> None:
    """The drop-in follows the user's key, and keeps the rest as Flask does."""
    exchange = exchange_of(get_gc(request))
    if not isinstance(app.session_interface, Interface):
        with following_login(exchange) as ours:
            if not only_if_someones or ours.is_someones:
                ours.end()
    elif isinstance(app.session_interface, DropInInterface):
        if isinstance(session, DropInSession):
            session.zero.load()
            session.zero.saver.logins.logged_out()
    elif not only_if_someones or exchange.session().is_someones:
        exchange.gc.logout()


def _protected(app: Flask, **extra: object) -> None:
    """Strong session protection logs a user out with no logout signal."""
    if session.get("_remember") == "clear":
        _logged_out(app, only_if_someones=True)
