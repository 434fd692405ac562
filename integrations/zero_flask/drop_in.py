"""The drop-in, ``Zero(app, session="drop-in")``: ``flask.session`` under Flask's own rules."""

import logging
from datetime import UTC, datetime, timedelta
from typing import Any

from flask import Flask, Request, Response
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface

from zero_middleware import StoreError
from zero_middleware.adapter import (
    NEVER,
    DropInRules,
    Page,
    Renewals,
    Runtime,
    Settings,
    Term,
    finish,
    remove_cookie_if_empty,
)

from .interfaces import COOKIE_ATTRIBUTES, inherit, is_flask_session
from .serializer import FlaskSerializer
from .sessions import FLASK, SLIDES, FlaskSession, Interface, send_cookie

logger = logging.getLogger("zero_middleware")


class _Rules(DropInRules):
    clear_logs_out = True
    lifetime_key = "_permanent"

    def __init__(self, app: Flask, runtime: Runtime) -> None:
        super().__init__(runtime, FlaskSerializer(app, theirs := app.session_interface), **FLASK)
        self.app = app
        self.from_flask_session = is_flask_session(theirs)
        if self.from_flask_session:
            app.config.setdefault("SESSION_PERMANENT", getattr(theirs, "permanent", True))

    def cookie_name(self, settings: Settings) -> str:
        if self.is_given("cookie_name"):
            return settings.cookie_name
        return self.app.session_interface.get_cookie_name(self.app)

    def their_cookie(self) -> dict[str, Any]:
        interface = self.app.session_interface
        return {
            name: getattr(interface, f"get_cookie_{name}")(self.app) for name in COOKIE_ATTRIBUTES
        }

    def term_of(self, permanent: bool) -> Term:
        return self.term(self._their_lifetime(), bool(permanent))

    def first_term(self) -> Term:
        return self.term_of(self.starts_permanent())

    def starts_permanent(self) -> bool:
        """Flask-Session's setting, which is off in Flask's own session."""
        return bool(self.app.config.get("SESSION_PERMANENT"))

    def longest_term(self) -> float:
        return NEVER if self.idles else self._their_lifetime()

    def _their_lifetime(self) -> float:
        lifetime = self.app.config["PERMANENT_SESSION_LIFETIME"]
        return lifetime.total_seconds() if isinstance(lifetime, timedelta) else float(lifetime)


class DropInSession(FlaskSession):
    @property
    def _rules(self) -> _Rules:
        rules: _Rules = self.exchange.runtime.rules  # type: ignore[assignment]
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
        term, interface = rules.term_of(self.permanent), rules.app.session_interface
        if "get_expiration_time" not in vars(interface):
            return term
        ends: datetime | None = interface.get_expiration_time(rules.app, self)
        if ends is None:
            return rules.term_of(False)
        ends = ends if ends.tzinfo else ends.replace(tzinfo=UTC)
        return Term(min(term.seconds, (ends - datetime.now(UTC)).total_seconds()), True)

    def would_save(self) -> bool:
        interface: Any = self._rules.app.session_interface
        return bool(interface.would_save(self._rules.app, self))

    def __bool__(self) -> bool:
        reads = self.reads or self._first_read("_permanent")
        return not reads.is_empty("_permanent" if self._rules.from_flask_session else None)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        flags = {"modified": self.modified, "accessed": self.accessed}
        return SecureCookieSession, (self.copy(),), flags


class DropInInterface(Interface):
    serializer: Any = SecureCookieSessionInterface.serializer

    def __init__(self, app: Flask, runtime: Runtime) -> None:
        inherit(self, app.session_interface)
        self.rules = runtime.rules = _Rules(app, runtime)
        self._renewals = Renewals(all_slide=self.rules.from_flask_session)

    def would_save(self, app: Flask, session: DropInSession) -> bool:
        """Flask-Session saves with every request, even if the cookie ends with the browser."""
        is_routine = self.rules.from_flask_session and app.config[SLIDES]
        return bool(is_routine or self.should_set_cookie(app, session))

    def open_session(self, app: Flask, request: Request) -> DropInSession:
        return DropInSession(request)

    def save_session(self, app: Flask, session: DropInSession, response: Response) -> None:  # type: ignore[override]
        exchange = session.exchange
        page: Any = exchange.page
        if page is not None and not session.modified and not self._has_work(app, session, page):
            self._renewals.note(exchange, page.glance.id, page.glance.state)
        elif exchange.opened_session or exchange.glanced or session.modified:
            if not session.zero.session.failed_to_load:
                self._save(app, session, response)
        elif app.config[SLIDES] and not self.rules.idles and self._renewals.is_due(exchange):
            # A permanent session slides with every request, even one that ignores it.
            try:
                self._save(app, session, response)
            except StoreError as error:
                logger.warning("A session was not renewed: %s", error)
        # The middleware says this of a session that has been read.
        if session.accessed and not (exchange.driven and (page or exchange.opened_session)):
            if "Vary" in response.headers:
                response.vary.add("Cookie")
            else:
                response.headers.add("Vary", "Cookie")

    def _has_work(self, app: Flask, session: DropInSession, page: Page) -> bool:
        """Whether a request that has only read the session must still save or renew it."""
        exchange = session.exchange
        saves = self.would_save(app, session) and page.needs_saving(session.term(), exchange)
        return saves or exchange.page is None

    def _save(self, app: Flask, session: DropInSession, response: Response) -> None:
        zero = session.zero
        zero.stop_taking_turns()  # Before ``would_save``, which may be the first to read.
        finish(zero, zero.save if self.would_save(app, session) else None)
        if session.modified and session.exchange.visit.can_send_cookie():
            remove_cookie_if_empty(zero.session)
        status, live = zero.session.identity.status, zero.session.identity.live
        self._renewals.note(session.exchange, status.id, live.state if live else None)
        send_cookie(session.exchange, zero.session, response)
