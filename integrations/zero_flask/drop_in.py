"""``flask.session`` on ``/user``, under Flask's own rules: ``Zero(app, session="drop-in")``."""

import logging
from datetime import UTC, datetime, timedelta
from typing import Any

from flask import Flask, Request, Response
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface, SessionInterface

from zero_middleware.adapter import (
    KEYS,
    NEVER,
    DropInMapping,
    DropInRules,
    Exchange,
    FrameworkValues,
    Renewals,
    Runtime,
    Settings,
    Term,
    exchange_of,
    session_cookie,
)

from .serializer import FlaskSerializer
from .sessions import SLIDES, FlaskSession, Interface, convert

logger = logging.getLogger("zero_middleware")

_ATTRIBUTES = "path", "domain", "secure", "httponly", "samesite", "partitioned"
_INHERITED = (
    *(f"get_cookie_{name}" for name in ("name", *_ATTRIBUTES)),
    *("should_set_cookie", "get_expiration_time"),
)


class _Rules(DropInRules):
    def __init__(self, app: Flask, runtime: Runtime, serializer: FlaskSerializer) -> None:
        super().__init__(runtime, serializer)
        self.app = app

    def cookie_name(self, settings: Settings) -> str:
        if KEYS["cookie_name"] in self._runtime.given:
            return settings.cookie_name
        return self.app.session_interface.get_cookie_name(self.app)

    def their_cookie(self) -> dict[str, Any]:
        interface = self.app.session_interface
        return {name: getattr(interface, f"get_cookie_{name}")(self.app) for name in _ATTRIBUTES}

    def term(self, permanent: bool) -> Term:
        return Term(self.lifetime(self._their_lifetime()), self.persistence(bool(permanent)))

    def first_term(self) -> Term:
        return self.term(self.starts_permanent())

    def starts_permanent(self) -> bool:
        """Flask-Session's setting, which is off in Flask's own session."""
        return bool(self.app.config.get("SESSION_PERMANENT"))

    def longest_term(self) -> float:
        return NEVER if self.idles else self._their_lifetime()

    def _their_lifetime(self) -> float:
        lifetime = self.app.config["PERMANENT_SESSION_LIFETIME"]
        return lifetime.total_seconds() if isinstance(lifetime, timedelta) else float(lifetime)


class DropInSession(DropInMapping, FlaskSession):
    @property
    def _rules(self) -> _Rules:
        rules: _Rules = self.scope.runtime.directory.rules  # type: ignore[assignment]
        return rules

    @property
    def permanent(self) -> bool:
        permanent: bool | None = self.get("_permanent")
        return self._rules.starts_permanent() if permanent is None else permanent

    @permanent.setter
    def permanent(self, value: bool) -> None:
        # Applications set this before every request, which must not make each one a write.
        if self.get("_permanent") is not bool(value):
            self["_permanent"] = bool(value)
        self.modified = True

    def term(self) -> Term:
        rules = self._rules
        term, interface = rules.term(self.permanent), rules.app.session_interface
        if "get_expiration_time" not in vars(interface):
            return term
        ends: datetime | None = interface.get_expiration_time(rules.app, self)
        if ends is None:
            return rules.term(False)
        ends = ends if ends.tzinfo else ends.replace(tzinfo=UTC)
        return Term(min(term.seconds, (ends - datetime.now(UTC)).total_seconds()), True)

    def keeps_order(self) -> bool:
        return not getattr(self._rules.app.json, "sort_keys", False)

    def would_save(self) -> bool:
        app = self._rules.app
        return bool(app.session_interface.should_set_cookie(app, self))

    def save(self, names: Any = None) -> bool:
        if self._cleared and self.scope.visit.can_send_cookie() and self.core.user is None:
            # With no login to follow, only the session's end can stop a request in flight.
            self.start_afresh()
        return super().save(names)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        flags = {"modified": self.modified, "accessed": self.accessed}
        return SecureCookieSession, (self.copy(),), flags


class DropInInterface(Interface):
    serializer: Any = SecureCookieSessionInterface.serializer

    def __init__(self, app: Flask, runtime: Runtime) -> None:
        self._inherit(app.session_interface)
        serializer = FlaskSerializer(app)
        self.values = FrameworkValues(runtime, convert, serializer)
        self._rules = runtime.directory.rules = _Rules(app, runtime, serializer)
        self._renewals = Renewals(runtime.directory)

    def _inherit(self, theirs: SessionInterface) -> None:
        """Keep what the application's own interface has changed of Flask's."""
        stock = SecureCookieSessionInterface
        for name in _INHERITED:
            if getattr(type(theirs), name) is not getattr(stock, name):
                setattr(self, name, getattr(theirs, name))
        if isinstance(theirs, stock):
            self.serializer = theirs.serializer
            for name in "open_session", "save_session":
                if getattr(type(theirs), name) is not getattr(stock, name):
                    logger.warning("The drop-in replaces %s.%s.", type(theirs).__name__, name)

    def open_session(self, app: Flask, request: Request) -> DropInSession:
        return DropInSession(exchange_of(request.gc), self.values)  # type: ignore[attr-defined]

    def save_session(self, app: Flask, session: DropInSession, response: Response) -> None:  # type: ignore[override]
        exchange = session.scope
        if exchange.opened_session is not None or session.modified:
            self._answer(session, exchange, response)
        elif app.config[SLIDES] and not self._rules.idles:
            # A permanent session slides with every request, even one that ignores it.
            with self._renewals.checking(exchange) as due:
                if due and session.permanent:
                    self._answer(session, exchange, response)
        # The middleware says this of a session that has been opened.
        if session.accessed and not (exchange.opened_session and exchange.driven):
            if "Vary" in response.headers:
                response.vary.add("Cookie")
            else:
                response.headers.add("Vary", "Cookie")

    def _answer(self, session: DropInSession, exchange: Exchange, response: Response) -> None:
        session.answer(self.should_set_cookie(self._rules.app, session))
        core = session.core
        if session.modified and exchange.visit.can_send_cookie():
            session.leave_if_empty()
        self._renewals.note(core)
        if core.life.outgoing is None:
            return
        self.keep_for_socket(exchange)
        if (value := core.take_cookie()) is not None:
            cookie = session_cookie(core, exchange.source.fact("scheme") == "https", value)
            if value:
                response.set_cookie(cookie.name, value, expires=cookie.expires, **cookie.attributes)
            else:
                response.delete_cookie(cookie.name, **cookie.attributes)
