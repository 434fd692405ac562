"""The settings: their names, ``/config`` keys, defaults and valid values."""

import logging
import time
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..errors import ConfigError, excerpt, warn
from . import values as read
from .values import seconds as seconds

logger = logging.getLogger("zero_middleware")

#: RFC 9110 section 5.6.2. Header names and cookie names are tokens.
TOKEN = r"[!#$%&'*+\-.^_`|~0-9A-Za-z]+"
NAME = r"[A-Za-z0-9_.-]{1,64}"
_NAME = read.matching(NAME, "letters, digits, '_', '.' or '-', or a function of the request")
_HOST = read.matching(r"\.?[A-Za-z0-9_-]{1,63}(\.[\w-]{1,63})*", "a host name")
#: Where django-session-timeout, django-session-security, django-auto-logout and code written by
#: hand keep the time of the last request.
_IDLE_KEYS = (
    *("_session_init_timestamp_", "_session_security", "django_auto_logout_last_request"),
    *("last_activity", "_last_activity"),
)


def _namespace(value: object) -> object:
    return value if callable(value) else _NAME(value)


def _setting(key: str, parse: Callable[[object], Any], default: object = None) -> Any:
    return field(default=default, metadata={"key": key, "parse": parse})


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Settings:
    """Valid values only. docs/settings.md describes each."""

    store: object = _setting("store", read.store)
    namespace: str | Callable[[Any], str] = _setting("namespace", _namespace, "zero")
    secret_key: str | bytes | None = _setting("secretKey", read.secret)
    secret_key_fallbacks: tuple[str | bytes, ...] | None = _setting(
        "secretKeyFallbacks", read.secrets
    )
    encryption_keys: tuple[str, ...] | None = _setting("encryptionKeys", read.encryption_keys)
    telemetry: bool = _setting("telemetry", read.boolean, False)
    idle_timeout: float = _setting("userZone/idleTimeout", read.lifetime, 1800)
    invalidation_timeout: float = _setting("userZone/invalidationTimeout", read.lifetime, 3600)
    cookie_name: str = _setting(
        "userZone/cookieName", read.matching(TOKEN, "a cookie name"), "zsessionid"
    )
    cookie_domain: str | None = _setting("userZone/cookieDomain", _HOST)
    cookie_path: str = _setting(
        "userZone/cookiePath", read.matching(r"/[!-:<-~]*", "a path that starts with '/'"), "/"
    )
    cookie_secure: bool | None = _setting("userZone/cookieSecure", read.boolean)
    cookie_samesite: str = _setting("userZone/cookieSameSite", read.samesite, "Lax")
    cookie_partitioned: bool = _setting("userZone/cookiePartitioned", read.boolean, False)
    cookie_max_age: float | None = _setting("userZone/cookieMaxAge", read.lifetime)
    max_user_sessions: int | None = _setting("userZone/maxUserSessions", read.count(1 << 30))
    record_devices: bool = _setting("userZone/recordDevices", read.boolean, False)
    previous_sessions: bool | str = _setting("userZone/previousSessions", read.previous, False)
    keep_previous: bool = _setting("userZone/keepPrevious", read.boolean, False)
    turn_timeout: float = _setting("userZone/turnTimeout", seconds, 2)
    last_wins_keys: tuple[str, ...] = _setting("userZone/lastWinsKeys", read.names, _IDLE_KEYS)
    login_keys: tuple[str, ...] | bool = _setting("userZone/loginKeys", read.names_or_switch, True)
    session_header: str | None = _setting(
        "userZone/sessionHeader", read.matching(TOKEN, "a header's name")
    )
    lock_timeout: float = _setting("lockTimeout", seconds, 10)
    validation_mode: str = _setting("validationMode", read.one_of("rfc9110", "zero"), "rfc9110")
    max_value_size: int = _setting("maxValueSize", read.size(256 << 20), 8 << 20)
    max_session_keys: int = _setting("maxSessionKeys", read.count(1 << 30), 10_000)
    max_uri_length: int = _setting("maxUriLength", read.count(1 << 16), 2048)
    max_depth: int = _setting("maxDepth", read.count(250), 100)
    max_body_size: int = _setting("maxBodySize", read.size(1 << 50), 16 << 20)
    clock: Callable[[], float] = _setting("clock", read.clock, time.time)

    @property
    def cookie_needs_https(self) -> bool:
        """Whether browsers would refuse the cookie without ``Secure``."""
        prefixed = self.cookie_name.lower().startswith(("__host-", "__secure-"))
        return prefixed or self.cookie_partitioned or self.cookie_samesite == "None"


#: Each setting's name, and its key under ``/config``.
KEYS: Mapping[str, str] = {each.name: each.metadata["key"] for each in fields(Settings)}
SECRET_SETTINGS = ("secret_key", "secret_key_fallbacks", "encryption_keys")


def parse_settings(
    config: Mapping[str, Any], origins: Mapping[str, str], given: Container[str]
) -> Settings:
    """Validate the settings among the ``/config`` values.

    ``given`` has the keys that the application chose, and ``origins`` says where new ones were set.
    """
    values: dict[str, Any] = {}
    for each in fields(Settings):
        key = each.metadata["key"]
        value = config.get(key)
        where = f"{each.name} ({origins.get(key, f'/config/{key}')})"
        if each.name.startswith("secret_key") and key in origins:
            for doubt in read.doubts(value, each.name == "secret_key", "environment" in where):
                warn(f"{where} {doubt}")
        if each.name not in SECRET_SETTINGS and isinstance(value, str):
            value = read.unquoted(value)
        optional = not each.default and each.name not in ("secret_key", "store")
        if value is None or (optional and read.means_none(value)):
            values[each.name] = each.default
            continue
        try:
            values[each.name] = each.metadata["parse"](value)
        except ValueError as error:
            shown = "" if each.name in SECRET_SETTINGS else f", not {excerpt(value)}"
            raise ConfigError(f"{where}: {error}{shown}") from None
    settings = Settings(**values | _timeouts(values, given))
    _check_cookie(settings)
    return settings


def _timeouts(values: Mapping[str, Any], given: Container[str]) -> dict[str, Any]:
    """The limit on a session's life is never below its idle timeout. A default gives way."""
    idle, limit = values["idle_timeout"], values["invalidation_timeout"]
    if limit < idle and KEYS["invalidation_timeout"] in given:
        if KEYS["idle_timeout"] not in given:
            return {"idle_timeout": limit}
        logger.warning("invalidation_timeout is raised to idle_timeout, %s seconds.", idle)
    return {"invalidation_timeout": max(limit, idle)}


def _check_cookie(settings: Settings) -> None:
    if settings.cookie_needs_https and settings.cookie_secure is False:
        raise ConfigError(
            "cookie_secure cannot be false with cookie_samesite 'None', cookie_partitioned, or a"
            " cookie_name that starts with __Host- or __Secure-: browsers would refuse the cookie"
        )
    host_only = settings.cookie_name.lower().startswith("__host-")
    if host_only and (settings.cookie_domain or settings.cookie_path != "/"):
        raise ConfigError("a __Host- cookie_name allows no cookie_domain, and only cookie_path '/'")
