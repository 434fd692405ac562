"""``flask.session`` on ``/user``."""

import dataclasses
from typing import Any

from flask import Flask, Request, Response
from flask.sessions import SessionInterface, SessionMixin
from markupsafe import Markup

from zero_middleware.adapter import Exchange, SessionMapping, exchange_of, session_cookie

from .logins import USER_KEY

_OUR_SETTINGS = {
    "SESSION_COOKIE_NAME": ("cookie_name",),
    "SESSION_COOKIE_DOMAIN": ("cookie_domain",),
    "SESSION_COOKIE_PATH": ("cookie_path",),
    "SESSION_COOKIE_SECURE": ("cookie_secure",),
    "SESSION_COOKIE_SAMESITE": ("cookie_samesite",),
    "PERMANENT_SESSION_LIFETIME": ("idle_timeout", "invalidation_timeout"),
}


def session_defaults(app: Flask) -> dict[str, Any]:
    """Our defaults, from those of Flask's session settings that the application has changed."""
    return {
        ours: app.config[theirs]
        for theirs, names in _OUR_SETTINGS.items()
        for ours in names
        if app.config[theirs] and app.config[theirs] is not Flask.default_config[theirs]
    }


class ZeroSession(SessionMapping, SessionMixin):
    login_key = USER_KEY
    # Flask-Login's note to its own response hook, which looks for it after every request.
    transient = ("_remember",)

    @property
    def new(self) -> bool:  # type: ignore[override]
        session = self.scope.session()
        return session.resolve() is None or bool(session.life.outgoing)

    def __setitem__(self, name: str, value: Any) -> None:
        if name == "_permanent" and self.get(name, False) == value:
            return
        super().__setitem__(name, value)
        if name == "_permanent":
            self.scope.session().limit(persistent=True if value else None)

    def clear(self) -> None:
        """End the session. This is how Flask applications log out."""
        self.forget()
        self.scope.gc.logout()

    def convert(self, value: Any) -> Any:
        if callable(getattr(value, "__html__", None)):
            return Markup(value)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return dataclasses.asdict(value)
        return super().convert(value)


class ZeroSessionInterface(SessionInterface):
    def open_session(self, app: Flask, request: Request) -> ZeroSession:
        return ZeroSession(exchange_of(request.gc))  # type: ignore[attr-defined]

    def save_session(self, app: Flask, session: SessionMixin, response: Response) -> None:
        exchange: Exchange = session.scope  # type: ignore[attr-defined]
        if exchange.opened_session is not None:
            exchange.settle()
            # In session_transaction, no middleware is there to send the cookie.
            if not exchange.driven and (
                cookie := session_cookie(exchange.opened_session, exchange.source)
            ):
                response.headers.add("Set-Cookie", cookie)
