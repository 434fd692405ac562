"""The engine that the project had: ``ZERO_PREVIOUS_SESSIONS``."""

import time
from contextlib import suppress
from typing import Any

from django.conf import settings
from django.contrib.sessions.backends import signed_cookies
from django.contrib.sessions.backends.base import CreateError, UpdateError
from django.core import signing
from django.core.exceptions import SuspiciousOperation

from zero_middleware import ConfigError
from zero_middleware.adapter import FrameworkRules, OldEngine, OldSession, Term

from .logins import store_class
from .threads import where_queries_run

_EXPIRY = "_session_expiry"


class DjangoEngine(OldEngine):
    def __init__(self, engine: object, rules: FrameworkRules) -> None:
        super().__init__(rules)
        self._store = store_class(engine)
        if self._store is None or hasattr(self._store, "zero_gc"):
            raise ConfigError(
                "previous_sessions: in Django it is the SESSION_ENGINE that the project had, such"
                f" as 'django.contrib.sessions.backends.db', not {engine!r}"
            )
        self.is_signed = issubclass(self._store, signed_cookies.SessionStore)

    def cookie_name(self) -> str:
        return str(settings.SESSION_COOKIE_NAME)

    def identity(self, cookie: str) -> str | None:
        if not self.is_signed:
            return cookie if len(cookie) <= 256 else None
        return cookie.rpartition(":")[0] if self.read(cookie) else None

    def read(self, cookie: str) -> OldSession | None:
        return where_queries_run(lambda: self._read(cookie))

    def _read(self, cookie: str) -> OldSession | None:
        store = self._store(cookie)
        with suppress(SuspiciousOperation):
            data = dict(store.items())
            # An engine forgets a key that it does not have, and replaces a bad signed cookie.
            if store.session_key == cookie and not store.modified:
                whole = store.get_expiry_age()
                left = min(self._time_left(store, cookie), whole)
                term = Term(left, not store.get_expire_at_browser_close())
                return OldSession(data, term, None if left == whole else time.time() + left - whole)
        return None

    def write(self, cookie: str, data: dict[Any, Any], term: Term) -> str:
        def save() -> str:
            store = self._store(cookie or None)
            store._session_cache = data
            # The file engine refuses a key from before ``keep_previous``.
            with suppress(SuspiciousOperation, CreateError):
                try:
                    store.save(must_create=not (self.is_signed or store.exists(cookie)))
                except UpdateError:
                    store.save(must_create=True)
            return str(store.session_key)

        return where_queries_run(save)

    def delete(self, cookie: str) -> None:
        with suppress(SuspiciousOperation):
            where_queries_run(lambda: self._store().delete(cookie))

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
