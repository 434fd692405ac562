"""``flask.session`` on ``/user``, under our rules: ``Zero(app, session=True)``."""

import dataclasses
from typing import Any

from flask import Flask, Request, Response, current_app
from flask.sessions import SessionInterface, SessionMixin
from markupsafe import Markup

from zero_middleware.adapter import (
    Exchange,
    Runtime,
    SessionMapping,
    Values,
    exchange_of,
    session_cookie,
    warn_if_short,
)

#: Where Flask-Login keeps the user's id in the session.
USER_KEY = "_user_id"
SLIDES = "SESSION_REFRESH_EACH_REQUEST"
#: Flask's settings that become our defaults.
OUR_SETTINGS = {
    "SESSION_COOKIE_NAME": ("cookie_name",),
    "SESSION_COOKIE_DOMAIN": ("cookie_domain",),
    "APPLICATION_ROOT": ("cookie_path",),
    "SESSION_COOKIE_PATH": ("cookie_path",),
    "SESSION_COOKIE_SECURE": ("cookie_secure",),
    "SESSION_COOKIE_SAMESITE": ("cookie_samesite",),
    "PERMANENT_SESSION_LIFETIME": ("idle_timeout", "invalidation_timeout"),
}


def session_defaults(app: Flask) -> dict[str, Any]:
    """Our defaults, from those of Flask's session settings that the application has changed."""
    defaults = {
        ours: app.config[theirs]
        for theirs, names in OUR_SETTINGS.items()
        for ours in names
        if app.config[theirs] and app.config[theirs] is not Flask.default_config[theirs]
    }
    if (
        not defaults.get("cookie_path", "/").startswith("/")
        and not app.config["SESSION_COOKIE_PATH"]
    ):
        del defaults["cookie_path"]  # Browsers ignore such a path.
    return defaults


def convert(value: Any) -> Any:
    """Stand a storable value in for one that Flask's session would take."""
    if callable(getattr(value, "__html__", None)):
        return Markup(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return value


class FlaskSession(SessionMapping, SessionMixin):
    """What the session has in either mode."""

    scope: Exchange
    login_key = USER_KEY
    # Flask-Login's note to its own response hook, which looks for it after every request.
    transient: tuple[str, ...] = ("_remember",)

    @property
    def sid(self) -> str:
        """The session's key, as Flask-Session has it: the cookie's value. Keep it secret."""
        return self.core.reserved_key


class Interface(SessionInterface):
    """What the session interface has in either mode."""

    values: Values

    def regenerate(self, session: FlaskSession) -> None:
        """Give the session a new id, as Flask-Session's method of this name does."""
        if session.scope.visit.can_send_cookie():
            session.core.regenerate()

    def keep_for_socket(self, exchange: Exchange) -> None:
        """No cookie can follow an event, so a session that one starts is its socket's alone."""
        session = exchange.opened_session
        if session and exchange.visit.is_socket and (value := session.take_cookie()):
            environ: Any = exchange.source.environ
            name = session_cookie(session, False, value).name
            environ["HTTP_COOKIE"] = f"{name}={value}; {environ.get('HTTP_COOKIE', '')}"


class ZeroSession(FlaskSession):
    @property
    def new(self) -> bool:  # type: ignore[override]
        return self.core.resolve() is None or bool(self.core.life.outgoing)

    def _changed(self, names: list[Any]) -> None:
        super()._changed(names)
        if "_permanent" in names:
            self.core.limit(persistent=True if self.permanent else None)
            self.check_lifetime()

    def __setitem__(self, name: str, value: Any) -> None:
        if name != "_permanent" or self.get(name, False) != value:
            super().__setitem__(name, value)

    def check_lifetime(self) -> None:
        if (state := self.core.life.state) and state.persistent and current_app:
            asked = current_app.permanent_session_lifetime.total_seconds()
            warn_if_short(self.core, asked, 'Zero(app, session="drop-in")')

    def clear(self) -> None:
        """End the session. This is how Flask applications log out."""
        self.scope.gc.logout()


class ZeroSessionInterface(Interface):
    def __init__(self, runtime: Runtime) -> None:
        self.values = Values(runtime, convert)

    def open_session(self, app: Flask, request: Request) -> ZeroSession:
        return ZeroSession(exchange_of(request.gc), self.values)  # type: ignore[attr-defined]

    def save_session(self, app: Flask, session: ZeroSession, response: Response) -> None:  # type: ignore[override]
        exchange = session.scope
        if (core := exchange.opened_session) is None:
            return
        session.settle()
        if core.life.state and core.life.state.persistent and app.config[SLIDES]:
            session.check_lifetime()
        # In session_transaction, no middleware is there to send the cookie.
        if not exchange.driven:
            self.keep_for_socket(exchange)
            if (value := core.take_cookie()) is not None:
                https = exchange.source.fact("scheme") == "https"
                response.headers.add("Set-Cookie", session_cookie(core, https, value).line())
