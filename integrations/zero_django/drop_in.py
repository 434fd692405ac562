"""``SESSION_ENGINE = "zero_django.drop_in"``: the session on ``/user``, by Django's rules."""

import weakref
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends.base import CreateError, UpdateError
from django.http import HttpResponseBase
from django.utils import timezone

from zero_middleware.adapter import DropInMapping, Term, exchange_of, session_cookie

from . import session_cookies
from .responses import is_ours, set_cookie, vary_on_cookie
from .rules import DjangoRules
from .session_base import Store

__all__ = ["SessionStore"]

session_cookies.install()

_EXPIRY = "_session_expiry"


class _Mapping(DropInMapping):
    login_key = SESSION_KEY

    #: Its store, whose class may have its own idea of a session's life.
    store: "weakref.ref[SessionStore]"

    def term(self) -> Term:
        return (self.store() or SessionStore())._term()

    def would_save(self) -> bool:
        return self.modified or settings.SESSION_SAVE_EVERY_REQUEST


class SessionStore(Store):
    """Saves when Django's own engines do, and only what has changed."""

    mapping_class = _Mapping
    _modified = False
    #: The key of a session that ``delete`` has removed, or that a save could not reach.
    _lost_key: str | None = None
    _deleted = False
    #: Whether Django's own engines would have changed the key by now.
    _has_new_key = False
    #: Whether SessionMiddleware is having its turn, and has yet to save.
    _answering = False

    @property
    def varies(self) -> bool:
        return self.accessed

    def answer(
        self, request: Any, response: HttpResponseBase, theirs: Callable[[], HttpResponseBase]
    ) -> HttpResponseBase:
        if (gc := getattr(request, "gc", None)) is not None:
            self.join(exchange_of(gc), request)
        name = settings.SESSION_COOKIE_NAME
        views, djangos = response.cookies.pop(name, None), None
        self._answering = True
        try:
            if not self._answer_for_live_session(response):
                response = theirs()
                djangos = response.cookies.pop(name, None)
            saved = not self._answering
        finally:
            self._answering = False
        value = None
        if (session := self._opened) is not None:
            if not saved:
                self._values.answer(saves=False)
            # Django sends no cookie with an error. A key that only we have changed still needs one.
            if self._has_new_key and response.status_code >= 500 and not session.changed_by_context:
                session.withhold_cookie()
            value = session.take_cookie()
        removed = djangos is not None and not djangos.value
        if value is None and removed and not (session and session.life.was_held_back):
            value = ""
        if value or (value is not None and name in request.COOKIES):
            set_cookie(response, session_cookie(self._core, request.is_secure(), value))
        elif views is not None and not saved and not is_ours(views):
            response.cookies[name] = views
        return response

    def _answer_for_live_session(self, response: HttpResponseBase) -> bool:
        """Do as SessionMiddleware would, less the making of a cookie that is seldom due."""
        mapping: Any = self._mapping
        if mapping is None or not mapping.core.life.state:
            return False
        if mapping.would_save() and response.status_code < 500:
            try:
                self.save()
            except UpdateError:
                self._answering = True
                return False  # SessionMiddleware meets it too, and has the words for it.
        if self.accessed:
            vary_on_cookie(response)
        return True

    def logged_in(self) -> None:
        self._find_request()
        self._values.log_in_again()

    def _made(self, mapping: Any) -> Any:
        mapping.store, mapping.modified = weakref.ref(self), self.modified
        return mapping

    def _adopt(self, values: dict[str, Any]) -> None:
        mapping = self._values
        for name in mapping.keys() - values.keys():
            del mapping[name]
        unsaved = {k: v for k, v in values.items() if k not in mapping or mapping[k] != v}
        mapping.restore(unsaved, logs_in=self._core.user is None)

    # SessionBase

    @property
    def modified(self) -> bool:
        return self._modified if self._mapping is None else self._values.modified

    @modified.setter
    def modified(self, value: bool) -> None:
        self._modified = value
        if self._mapping is not None:
            self._values.modified = value

    @property
    def session_key(self) -> str | None:
        return super().session_key or self._lost_key

    def is_empty(self) -> bool:
        return not self.session_key and not (self._opened and self._values)

    def load(self) -> dict[str, Any]:
        stored = self._alone(self.session_key)
        if stored.core.resolve() is None:
            self._core.resolve()  # As Django does, forget a key that opens nothing.
        values: dict[str, Any] = stored.copy()
        return values

    def create(self) -> None:
        """Start another session, with the values that have been loaded."""
        values = self._values.copy() if self._mapping is not None and self._opened else {}
        session = self._core
        if session.resolve() or (session.dropped and not self._find_request()):
            self._session_key = None
        self._lost_key, self._deleted, self.modified = None, False, True
        self._values.restore(values)
        self._core.plan_new_id()
        self.save()

    def cycle_key(self) -> None:
        if self._deleted:
            self.create()
        self._has_new_key = True
        super().cycle_key()

    def save(self, must_create: bool = False) -> None:
        mapping = self._values
        if must_create and (key := self.session_key) and self.exists(key):
            raise CreateError
        if self._deleted and not must_create:
            raise UpdateError
        session, answering, self._answering = self._core, self._answering, False
        was_live = session.resolve() is not None or session.life.was_live
        if not session.life.state:
            session.planned().start = self._has_new_key = True
            self.modified = self.modified or not session.dropped
        mapping.answer(saves=True) if answering else mapping.save()
        self.accessed, self._deleted = True, False
        if session.dropped:
            self._lost_key = session.reserved_key
            # After a login elsewhere, this request is merely late. It gets no error, and no cookie.
            if was_live and (session.was_ended or not (self._exchange or answering)):
                raise UpdateError

    def delete(self, session_key: str | None = None) -> None:
        if session_key is not None and session_key != self.session_key:
            self._alone(session_key).core.end()
        elif key := self.session_key:
            values = self._values.copy() if self._mapping is not None and self._opened else None
            self._core.end()
            if values is not None:  # Django keeps these, and the key, and cannot save them.
                self._lost_key, self._deleted = key, True
                self._values.restore(values)

    def flush(self) -> None:
        super().flush()
        self._lost_key, self._deleted, self._has_new_key = None, False, True

    # Its life, on the clock that the project has set

    def _now(self) -> datetime:
        clock = self._values.scope.runtime.settings.clock
        if getattr(clock, "__module__", None) == "time":
            return timezone.now()
        return datetime.fromtimestamp(clock(), UTC if settings.USE_TZ else None)

    def _term(self) -> Term:
        expiry = self.get(_EXPIRY)
        if isinstance(expiry, str | datetime):
            seconds = self.get_expiry_date().timestamp() - self._now().timestamp()
        else:
            seconds = self.get_expiry_age(expiry=expiry)
        persistent = not self.get_expire_at_browser_close()
        return Term(seconds, self._rules.persistence(persistent) if expiry is None else persistent)

    @property
    def _rules(self) -> DjangoRules:
        rules: DjangoRules = self._values.scope.runtime.directory.rules
        return rules

    def get_session_cookie_age(self) -> int:
        return round(self._rules.lifetime(super().get_session_cookie_age()))

    def get_expiry_age(self, **kwargs: Any) -> int:
        if "modification" not in kwargs:
            kwargs["modification"] = self._now()
        return super().get_expiry_age(**kwargs)

    def get_expiry_date(self, **kwargs: Any) -> datetime:
        return super().get_expiry_date(**{"modification": self._now(), **kwargs})

    def set_expiry(self, value: datetime | timedelta | int | None) -> None:
        super().set_expiry(self._now() + value if isinstance(value, timedelta) else value)
