"""Write-through, ``Zero(app, session=True)``: ``flask.session`` under the rules of ``/user``."""

from typing import Any

from flask import Flask, Request, Response, current_app

from zero_middleware.adapter import FrameworkRules, Runtime, warn_if_short

from .sessions import FLASK, SLIDES, FlaskSession, Interface, send_cookie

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


class WriteThroughSession(FlaskSession):
    @property
    def new(self) -> bool:  # type: ignore[override]
        self.zero.load()
        return self.zero.session.load() is None or bool(self.zero.session.cookie.due())

    def __setitem__(self, name: str, value: Any) -> None:
        if name != "_permanent" or self.get(name, False) != value:
            self.update({name: value})

    def update(self, other: Any = (), /, **values: Any) -> None:
        super().update(values := dict(other, **values))
        if "_permanent" in values:
            self._follow_permanent()

    def pop(self, name: Any, *default: Any) -> Any:
        value = super().pop(name, *default)
        if name == "_permanent":
            self._follow_permanent()
        return value

    def _follow_permanent(self) -> None:
        self.zero.session.amend(persistent=True if self.permanent else None)
        self.check_lifetime()

    def check_lifetime(self) -> None:
        session = self.zero.session
        if (live := session.identity.live) and live.state.persistent and current_app:
            asked = current_app.permanent_session_lifetime.total_seconds()
            warn_if_short(session, asked, 'Zero(app, session="drop-in")')

    def clear(self) -> None:
        """End the session. This is how Flask applications log out."""
        self.exchange.gc.logout()


class WriteThroughInterface(Interface):
    def __init__(self, runtime: Runtime) -> None:
        self.rules = runtime.rules = FrameworkRules(runtime, **FLASK)

    def open_session(self, app: Flask, request: Request) -> WriteThroughSession:
        return WriteThroughSession(request)

    def save_session(self, app: Flask, session: WriteThroughSession, response: Response) -> None:  # type: ignore[override]
        exchange = session.exchange
        if exchange.opened_session is None and (exchange.driven or not exchange.glanced):
            return
        session.zero.stop_taking_turns()
        session.zero.flush()
        session.zero.close()
        if app.config[SLIDES]:
            session.check_lifetime()
        if not exchange.driven:  # In session_transaction, no middleware is there to send it.
            send_cookie(exchange, session.zero.session, response)
