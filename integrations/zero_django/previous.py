"""Reads the sessions of the engine that the project had: ``ZERO_PREVIOUS_SESSIONS``."""

import secrets
import time
from contextlib import suppress
from typing import Any

from django.apps import apps
from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends import signed_cookies
from django.core import signing
from django.core.exceptions import SuspiciousOperation

from zero_middleware import ConfigError
from zero_middleware.adapter import (
    FrameworkRules,
    PreviousEngine,
    PreviousSession,
    Term,
    previous_session,
)

from .logins import store_class
from .threads import where_queries_run

_EXPIRY = "_session_expiry"
#: Strangers who came in the same second have the same signed cookie if it holds no more than these.
#: They must not share a session, and have no login to bring back.
_FLAGS = {_EXPIRY, "testcookie"}


class PreviousSessions(PreviousEngine):
    def __init__(self, engine: object, rules: FrameworkRules) -> None:
        self._store = store_class(engine)
        if self._store is None or hasattr(self._store, "zero_gc"):
            raise ConfigError(
                "previous_sessions: in Django it is the SESSION_ENGINE that the project had, such"
                f" as 'django.contrib.sessions.backends.db', not {engine!r}"
            )
        self.is_signed = issubclass(self._store, signed_cookies.SessionStore)
        self._rules = rules

    def cookie_name(self) -> str:
        return str(settings.SESSION_COOKIE_NAME)

    def identity(self, cookie: str) -> str | None:
        if not self.is_signed:
            return cookie if len(cookie) <= 256 else None
        if not (data := self._store(cookie).load()):
            return None
        return secrets.token_urlsafe() if data.keys() <= _FLAGS else cookie.rpartition(":")[0]

    def load(self, cookie: str) -> PreviousSession | None:
        return where_queries_run(lambda: self._load(cookie))

    def _load(self, cookie: str) -> PreviousSession | None:
        store = self._store(cookie)
        with suppress(SuspiciousOperation):
            if data := dict(store.items()):
                left = min(self._time_left(store, cookie), store.get_expiry_age())
                term = Term(left, not store.get_expire_at_browser_close())
                if SESSION_KEY in data and not self.is_signed:
                    _follow_in_allauth(cookie)
                return previous_session(data, self._rules, term)
        return None

    def _time_left(self, store: Any, cookie: str) -> float:
        """Most caches cannot say, and their sessions start a whole life."""
        age: float = store.get_expiry_age()
        dated = not isinstance(store.get(_EXPIRY), int | None)  # Then the age is what is left.
        if self.is_signed and not dated:
            return signing.b62_decode(cookie.split(":")[-2]) + age - time.time()
        if hasattr(store, "get_model_class"):
            rows = store.get_model_class().objects.filter(session_key=cookie)
            key, ends = rows.values_list("session_key", "expire_date").first() or (cookie, None)
            if key != cookie:  # MySQL ignores case, and one spelling is all that counts.
                return 0
            return float(ends.timestamp()) - time.time() if ends else age
        if dated:
            return age
        if hasattr(store, "_last_modification"):
            return float(store._last_modification().timestamp()) + age - time.time()
        with suppress(AttributeError):  # django-redis, and Django's own Redis and memory caches.
            cache = store._cache
            key = cache.make_key(store.cache_key)
            if hasattr(cache, "ttl"):
                return float(cache.ttl(store.cache_key) or age)
            if hasattr(cache, "_expire_info"):
                return float(cache._expire_info.get(key) or time.time() + age) - time.time()
            return float(left if (left := cache._cache.get_client(key).ttl(key)) > 0 else age)
        return age


def _follow_in_allauth(old_key: str) -> None:
    """allauth lists sessions by key. It would count this one twice, and end it as another."""
    if apps.is_installed("allauth.usersessions"):
        rows = apps.get_model("usersessions", "UserSession").objects
        directory = store_class(settings.SESSION_ENGINE)().zero.session.directory
        key = directory.signer.derived_ids(old_key)[0].cookie
        if not rows.filter(session_key=key).exists():
            rows.filter(session_key=old_key).update(session_key=key)
