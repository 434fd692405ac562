"""``SESSION_ENGINE = "zero_django.sessions"``: the session on ``/user``, by our rules."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends.base import CreateError, UpdateError
from django.http import HttpResponseBase
from django.utils import timezone

from zero_middleware.adapter import NEVER, SessionMapping, session_cookie, time_left, warn_if_short

from . import session_cookies
from .project import chosen_age
from .responses import add_cookie, vary_on_cookie
from .session_base import Store

__all__ = ["SessionStore"]

session_cookies.install()

_DROP_IN = 'SESSION_ENGINE = "zero_django.drop_in"'


class _Mapping(SessionMapping):
    login_key = SESSION_KEY


class SessionStore(Store):
    """Writes each assignment through."""

    mapping_class = _Mapping
    _modified = False

    def answer(
        self, request: Any, response: HttpResponseBase, theirs: Callable[[], HttpResponseBase]
    ) -> HttpResponseBase:
        if self.accessed:
            vary_on_cookie(response)
        if (session := self._opened) is None:
            return response
        self._values.save()
        if settings.SESSION_SAVE_EVERY_REQUEST and session.life.state and (age := chosen_age()):
            warn_if_short(session, age, _DROP_IN)
        # Unless ZeroMiddleware has yet to have its turn, as when it is listed first.
        if session.visit is None or session.visit.status is not None:
            session.respond()
            value = session.take_cookie()
            if value is not None and (value, session.life.record) != session.sent:
                cookie = session_cookie(session, request.is_secure(), value)
                response.cookies.pop(cookie.name, None)
                add_cookie(response, cookie.line())
        return response

    def logged_in(self) -> None:
        self._find_request()
        self._core.login(str(self[SESSION_KEY]))

    # SessionBase

    @property
    def modified(self) -> bool:
        if (session := self._opened) is not None and self._exchange and session.dropped:
            return False
        return self._modified or (self._mapping is not None and any(self._mapping.unsaved()))

    @modified.setter
    def modified(self, value: bool) -> None:
        self._modified = value

    def is_empty(self) -> bool:
        return self.session_key is None

    def load(self) -> dict[str, Any]:
        self._values.save()
        del self._session_cache
        return dict(self._values.items()) if self._core.resolve() else {}

    def create(self) -> None:
        """Give the session a new key, starting it if need be."""
        self._core.regenerate()
        if self._core.dropped and self._exchange is None:
            self._mapping = self._alone(None)
        self._core.start()
        self.modified = True

    def cycle_key(self) -> None:
        if self._find_request() and self._core.visit and self._core.visit.can_send_cookie():
            super().cycle_key()
        else:
            self.accessed = True
            self.create()

    def save(self, must_create: bool = False) -> None:
        if must_create and self._given and self.exists(self._given):
            raise CreateError
        self._values.save()
        if not self._core.start() and self._exchange is None:
            raise UpdateError

    def delete(self, session_key: str | None = None) -> None:
        own = session_key is None or session_key == self.session_key
        (self._core if own else self._alone(session_key).core).end()

    def set_expiry(self, value: datetime | timedelta | int | None) -> None:
        super().set_expiry(value)
        idle = deadline = NEVER
        now = self._core.directory.clock()
        if isinstance(value, timedelta):
            deadline = now + value.total_seconds()
        elif isinstance(value, datetime):
            deadline = value.timestamp()
        elif value:
            idle = float(value)
        persistent = None if value is None else value != 0
        self._core.limit(own_idle=idle, own_deadline=deadline, persistent=persistent)
        if value:
            warn_if_short(self._core, min(idle, deadline - now), _DROP_IN)

    def get_expiry_age(self, **kwargs: Any) -> int:
        """How long the session really has. Given an ``expiry``, this is Django's arithmetic."""
        if "expiry" in kwargs:
            return super().get_expiry_age(**kwargs)
        ours = round(time_left(self._core))
        return min(super().get_expiry_age(**kwargs), ours) if self.get("_session_expiry") else ours

    def get_expiry_date(self, **kwargs: Any) -> datetime:
        theirs = super().get_expiry_date(**kwargs)
        if "expiry" in kwargs:
            return theirs
        start: datetime = kwargs.get("modification") or timezone.now()
        ours = start + timedelta(seconds=round(time_left(self._core)))
        is_theirs = self.get("_session_expiry") and theirs.timestamp() < ours.timestamp() + 1
        return theirs if is_theirs else ours
