"""Write-through, ``SESSION_ENGINE = "zero_django.sessions"``: the session by ``/user``'s rules."""

from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends.base import CreateError, UpdateError
from django.http import HttpResponseBase
from django.utils import timezone

from zero_middleware.adapter import NEVER, time_left, warn_if_short

from . import session_middleware
from .project import chosen_age
from .responses import vary_on_cookie
from .session_base import Store

__all__ = ["SessionStore"]

session_middleware.install()

_DROP_IN = 'SESSION_ENGINE = "zero_django.drop_in"'


class SessionStore(Store):
    """Writes each assignment at once."""

    def respond(self, request: Any, response: HttpResponseBase) -> None:
        if self.accessed:
            vary_on_cookie(response)
        if (session := self._opened) is None:
            return
        self.zero.stop_taking_turns()
        self.zero.flush()
        self.zero.close()
        if settings.SESSION_SAVE_EVERY_REQUEST and session.identity.live and (age := chosen_age()):
            warn_if_short(session, age, _DROP_IN)
        # Unless ZeroMiddleware has yet to have its turn, as when it is listed first.
        visit = session.credentials.visit
        if visit is None or visit.status is not None or not hasattr(request, "gc"):
            session.respond()
            self._send(response, session.cookie.due())

    def logged_in(self) -> None:
        self.find_request()
        self.zero.session.login(str(self[SESSION_KEY]))

    # SessionBase

    @property
    def modified(self) -> bool:
        if (session := self._opened) is not None and self._exchange and session.dropped:
            return False
        return self._modified or (self._zero is not None and any(self._zero.unsaved()))

    @modified.setter
    def modified(self, value: bool) -> None:
        self._modified = value

    def is_empty(self) -> bool:
        return self.session_key is None

    def load(self) -> dict[str, Any]:
        self.zero.flush()
        self.zero.reopen()
        return dict(self.zero.everything()) if self.zero.session.load() else {}

    def create(self) -> None:
        """Give the session a new key, starting it if need be."""
        self.zero.session.rotate()
        if self.zero.session.dropped and self._exchange is None:
            self._zero = self._alone(None)
        self._start()
        self.modified = True

    def _start(self) -> bool:
        session = self.zero.session
        if not session.load():
            session.plan_start()
        return session.carry_out()

    def cycle_key(self) -> None:
        if (exchange := self.find_request()) and exchange.visit.can_send_cookie():
            super().cycle_key()
        else:
            self.accessed = True
            self.create()

    def save(self, must_create: bool = False) -> None:
        if must_create and self._given and self.exists(self._given):
            raise CreateError
        self.zero.save(confirm=self._exchange is None)
        if not self._start() and self._exchange is None:
            raise UpdateError

    def delete(self, session_key: str | None = None) -> None:
        own = session_key is None or session_key == self.session_key
        (self.zero if own else self._alone(session_key)).session.end()

    def set_expiry(self, value: datetime | timedelta | int | None) -> None:
        super().set_expiry(value)
        idle = deadline = NEVER
        now = self.zero.session.directory.clock()
        if isinstance(value, timedelta):
            deadline = now + value.total_seconds()
        elif isinstance(value, datetime):
            deadline = value.timestamp()
        elif value:
            idle = float(value)
        persistent = None if value is None else value != 0
        self.zero.session.amend(own_idle=idle, own_deadline=deadline, persistent=persistent)
        if value:
            warn_if_short(self.zero.session, min(idle, deadline - now), _DROP_IN)

    def get_expiry_age(self, **kwargs: Any) -> int:
        """How long the session really has. Given an ``expiry``, this is Django's arithmetic."""
        if "expiry" in kwargs:
            return super().get_expiry_age(**kwargs)
        ours = round(time_left(self.zero.session))
        return min(super().get_expiry_age(**kwargs), ours) if self.get("_session_expiry") else ours

    def get_expiry_date(self, **kwargs: Any) -> datetime:
        theirs = super().get_expiry_date(**kwargs)
        if "expiry" in kwargs:
            return theirs
        start: datetime = kwargs.get("modification") or timezone.now()
        ours = start + timedelta(seconds=round(time_left(self.zero.session)))
        is_theirs = self.get("_session_expiry") and theirs.timestamp() < ours.timestamp() + 1
        return theirs if is_theirs else ours
