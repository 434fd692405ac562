"""The drop-in, ``SESSION_ENGINE = "zero_django.drop_in"``: the session under Django's own rules."""

from datetime import UTC, datetime, timedelta
from typing import Any

from django.conf import settings
from django.contrib.sessions.backends.base import CreateError, UpdateError
from django.contrib.sessions.exceptions import SessionInterrupted
from django.db import connections
from django.http import HttpResponseBase
from django.utils import timezone

from zero_middleware.adapter import Page, Term, finish

from . import session_middleware
from .exchanges import exchange_of_request, in_session_middleware
from .responses import vary_on_cookie
from .rules import DjangoRules
from .session_base import Store

__all__ = ["SessionStore"]

session_middleware.install()

_EXPIRY = "_session_expiry"


def _requests_are_atomic() -> bool:
    return any(each["ATOMIC_REQUESTS"] for each in connections.settings.values())


class SessionStore(Store):
    """Saves when Django's own engines do, and only what has changed."""

    def would_save(self) -> bool:
        return self.modified or settings.SESSION_SAVE_EVERY_REQUEST

    def respond(self, request: Any, response: HttpResponseBase) -> None:
        if self._page and not self._has_work(self._page):
            if self.accessed:
                vary_on_cookie(response)
            return
        has_cookie = settings.SESSION_COOKIE_NAME in request.COOKIES
        is_used = self._zero or hasattr(request, "_zero_session") or self.modified
        if not (is_used or (self.would_save() if self._given else has_cookie)):
            return
        self.join(exchange_of_request(request), request)
        zero, failed = self.zero, response.status_code >= 500
        if self.accessed:
            vary_on_cookie(response)
        if zero.session.failed_to_load:
            return
        is_empty = self.is_empty()
        saves = self.would_save() and not (failed or is_empty)
        if failed and zero.session.has_plan and _requests_are_atomic():
            zero.session.cancel_plan()  # Django's own new key would have been rolled back.
        try:
            finish(zero, self.save if saves else None)
        except UpdateError:
            raise SessionInterrupted(
                "The session ended before this request did, as when the user logs out in another."
            ) from None
        session = zero.session
        if failed and session.cookie.due() is not None and not self._we_rotated():
            session.withhold_cookie()  # Django sends no cookie with an error.
        value = self._cookie_due(request.COOKIES.get(settings.SESSION_COOKIE_NAME), is_empty, saves)
        if value is not None:
            vary_on_cookie(response)
        self._send(response, value)

    def _cookie_due(self, presented: str | None, is_empty: bool, saved: bool) -> str | None:
        """``CookieJar.due``, and the two cases in which Django does more."""
        session = self.zero.session
        if (value := session.cookie.due()) is not None:
            return None if value == "" and presented is None else value
        if presented is not None and is_empty and session.cookie.may_remove_dead():
            return ""
        if saved and session.identity.live and self.session_key != presented:
            return self.session_key  # The view has turned to another session.
        return None

    def _has_work(self, page: Page) -> bool:
        """Whether a request that has only read the session must still save or renew it."""
        if self.modified or self._exchange is None:
            return True
        if not (self._given and settings.SESSION_SAVE_EVERY_REQUEST):
            return False
        has_own_save = type(self).save is not SessionStore.save
        return has_own_save or page.needs_saving(self.term(), self._exchange) or not self._page

    def _we_rotated(self) -> bool:
        """Whether the new key is our doing, where Django's would still be what the browser has."""
        identity = self.zero.session.identity
        is_ours = identity.has_new_id and not identity.was_asked_for
        return is_ours or self.zero.session.changed_by_context

    def logged_in(self) -> None:
        self.find_request()
        self.zero.saver.logins.logged_in()

    # SessionBase

    def is_empty(self) -> bool:
        if self._zero and self._zero.draft.values:
            return False
        return not self.session_key and (self._opened is None or self.zero.is_empty())

    def load(self) -> dict[str, Any]:
        stored = self._alone(self.session_key)
        if stored.session.load() is None:
            self._forget_dead_key()
            return {}
        return dict(stored.everything())

    def _forget_dead_key(self) -> None:
        if self.find_request():
            self.zero.session.reload()
        else:
            self._given, self._zero = None, self._alone(None)

    def create(self) -> None:
        """Start another session, with the values that have been loaded."""
        exchange = self.find_request()
        values = dict(self.zero.draft.whole()) if self.zero.is_loaded else {}
        session = self.zero.session
        if session.load() or (session.dropped and (not exchange or session.was_ended)):
            self._session_key = None
        self.modified = True
        self.zero.restore(values)
        self.zero.session.plan_rotation()
        self.save()

    def cycle_key(self) -> None:
        if self._opened and self.zero.session.was_deleted:
            self.create()
        super().cycle_key()

    def save(self, must_create: bool = False) -> None:
        if must_create and (key := self.session_key) and self.exists(key):
            raise CreateError
        if must_create and self.zero.session.was_deleted:
            return self.create()
        zero, session = self.zero, self.zero.session
        zero.load()
        if not (live := session.identity.live):
            session.plan_start()
            self.modified = self.modified or not session.dropped
        is_routine = session.plan.last and not self.modified
        zero.save(confirm=not is_routine and bool(live))
        self.accessed = True
        # After a login elsewhere, a request is merely late. It gets no error, and no cookie. But
        # only inside SessionMiddleware can we see to the cookie.
        is_guarded = self._exchange and (session.plan.last or in_session_middleware.get())
        if session.dropped and session.identity.last_live and (session.was_ended or not is_guarded):
            raise UpdateError
        return None

    def delete(self, session_key: str | None = None) -> None:
        if session_key is not None and session_key != self.session_key:
            self._alone(session_key).session.end()
        elif self.zero.is_loaded:  # Django keeps the values and the key, and cannot save them.
            self.zero.session.delete()
        elif self.session_key:
            self.zero.session.end()

    # Its life, on the clock that the project has set

    def _now(self) -> datetime:
        clock = self._rules.runtime.settings.clock
        if getattr(clock, "__module__", None) == "time":
            return timezone.now()
        return datetime.fromtimestamp(clock(), UTC if settings.USE_TZ else None)

    def term(self) -> Term:
        expiry = self.get(_EXPIRY)
        if isinstance(expiry, str | datetime):
            seconds = self.get_expiry_date().timestamp() - self._now().timestamp()
        else:
            seconds = self.get_expiry_age(expiry=expiry)
        persistent = not self.get_expire_at_browser_close()
        if expiry is None:
            return Term(seconds, self._rules.term(seconds, persistent).persistent)
        return Term(seconds, persistent)

    @property
    def _rules(self) -> DjangoRules:
        rules: DjangoRules = (self._exchange or self.zero.scope).runtime.rules  # type: ignore[assignment]
        return rules

    def get_session_cookie_age(self) -> int:
        return round(self._rules.term(super().get_session_cookie_age(), True).seconds)

    def get_expiry_age(self, **kwargs: Any) -> int:
        if "modification" not in kwargs:
            kwargs["modification"] = self._now()
        return super().get_expiry_age(**kwargs)

    def get_expiry_date(self, **kwargs: Any) -> datetime:
        return super().get_expiry_date(**{"modification": self._now(), **kwargs})

    def set_expiry(self, value: datetime | timedelta | int | None) -> None:
        super().set_expiry(self._now() + value if isinstance(value, timedelta) else value)
