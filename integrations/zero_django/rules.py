"""Django's settings and serializer, as our sessions use them."""

from functools import lru_cache
from typing import Any

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.utils.functional import Promise
from django.utils.module_loading import import_string

from zero_middleware.adapter import (
    DropInRules,
    FrameworkRules,
    Runtime,
    SessionSerializer,
    Term,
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


def write_through_rules(runtime: Runtime) -> FrameworkRules:
    return FrameworkRules(runtime, SESSION_KEY, common_logins=False, convert=_convert)


class DjangoRules(DropInRules):
    lifetime_key = "_session_expiry"

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, _Serializer(), SESSION_KEY, common_logins=False, convert=_convert)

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
        return self.term(settings.SESSION_COOKIE_AGE, not settings.SESSION_EXPIRE_AT_BROWSER_CLOSE)


def _convert(value: Any) -> Any:
    return str(value) if isinstance(value, Promise) else value
