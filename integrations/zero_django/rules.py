"""Django's settings and serializer, as our sessions use them."""

from functools import lru_cache
from typing import Any

from django.conf import settings
from django.utils.functional import Promise
from django.utils.module_loading import import_string

from zero_middleware.adapter import (
    DropInRules,
    FrameworkValues,
    Runtime,
    SessionSerializer,
    Term,
    Values,
)

_JSON = "django.contrib.sessions.serializers.JSONSerializer"


class _Serializer(SessionSerializer):
    def dump_session(self, session: dict[Any, Any]) -> bytes:
        payload: bytes = _serializer_class(settings.SESSION_SERIALIZER)().dumps(session)
        return payload

    def load_session(self, payload: bytes) -> dict[Any, Any]:
        session: dict[Any, Any] = _serializer_class(settings.SESSION_SERIALIZER)().loads(payload)
        return session

    def is_json(self) -> bool:
        return bool(settings.SESSION_SERIALIZER == _JSON)


_serializer_class = lru_cache(import_string)


class DjangoRules(DropInRules):
    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, serializer := _Serializer())
        self.values = FrameworkValues(runtime, _convert, serializer)

    def their_cookie(self) -> dict[str, Any]:
        return {
            "path": settings.SESSION_COOKIE_PATH,
            "domain": settings.SESSION_COOKIE_DOMAIN or None,
            "secure": bool(settings.SESSION_COOKIE_SECURE),
            "httponly": bool(settings.SESSION_COOKIE_HTTPONLY),
            "samesite": settings.SESSION_COOKIE_SAMESITE or None,
            "partitioned": False,
        }

    def first_term(self) -> Term:
        persistent = self.persistence(not settings.SESSION_EXPIRE_AT_BROWSER_CLOSE)
        return Term(self.lifetime(settings.SESSION_COOKIE_AGE), persistent)


def values_of(runtime: Runtime) -> Values:
    rules = runtime.directory.rules
    return rules.values if isinstance(rules, DjangoRules) else Values(runtime, _convert)


def _convert(value: Any) -> Any:
    return str(value) if isinstance(value, Promise) else value
