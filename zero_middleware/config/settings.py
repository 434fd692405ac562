"""The settings: their names, ``/config`` keys, defaults and valid values."""

import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import timedelta
from typing import Any

from ..errors import ConfigError, excerpt

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION_PART = r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d|w)\s*"
_CENTURY = 100 * 365 * 86400
_BOOLEANS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
#: RFC 9110 section 5.6.2. Header names and cookie names are tokens.
TOKEN = r"[!#$%&'*+\-.^_`|~0-9A-Za-z]+"


def seconds(value: object) -> float:
    """A duration of zero or more, from seconds, a timedelta or text such as ``"1h 30m"``."""
    result = math.nan
    if isinstance(value, timedelta):
        result = value.total_seconds()
    elif isinstance(value, int | float) and not isinstance(value, bool):
        result = min(value, _CENTURY + 1)
    elif isinstance(value, str):
        text = value.strip().lower()
        if re.fullmatch(r"\d+(\.\d+)?", text):
            result = float(text)
        elif re.fullmatch(f"(?:{_DURATION_PART})+", text):
            result = sum(float(n) * _UNITS[unit] for n, unit in re.findall(_DURATION_PART, text))
    if not 0 <= result <= _CENTURY:
        raise ValueError("expected seconds, a timedelta or text such as '30m'")
    return result


def _lifetime(value: object) -> float:
    if (result := seconds(value)) == 0:
        raise ValueError("expected a duration above zero")
    return result


def _count(most: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        if isinstance(value, str) and value.strip().isdecimal():
            value = int(value)
        if type(value) is not int or not 1 <= value <= most:
            raise ValueError(f"expected a whole number from 1 to {most}")
        return value

    return parse


def _matching(pattern: str, expected: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value.strip()):
            raise ValueError(f"expected {expected}")
        return value.strip()

    return parse


def _one_of(*choices: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        for choice in choices:
            if isinstance(value, str) and value.strip().lower() == choice.lower():
                return choice
        raise ValueError(f"expected one of {', '.join(map(repr, choices))}")

    return parse


def _boolean(value: object) -> bool:
    if (result := _BOOLEANS.get(str(value).strip().lower())) is None:
        raise ValueError("expected true or false")
    return result


def _samesite(value: object) -> str:
    return "Omit" if value is False else _one_of("Lax", "Strict", "None", "Omit")(value)


def _previous(value: object) -> bool | str:
    """Flask's is on or off, and Django's names an engine."""
    return value.strip() if isinstance(value, str) and "." in value else _boolean(value)


def _secret(value: object) -> str | bytes:
    if not isinstance(value, str | bytes) or not value:
        raise ValueError("expected text or bytes, not empty")
    return value


def _secrets(value: object) -> tuple[str | bytes, ...]:
    if isinstance(value, str):
        value = [each.strip() for each in value.split(",") if each.strip()]
    if not isinstance(value, list | tuple):
        raise ValueError("expected a list, or text with commas between the keys")
    return tuple(map(_secret, value))


def _store(value: object) -> object:
    return value.strip() if isinstance(value, str) else value


def _callable(value: object) -> object:
    if not callable(value):
        raise ValueError("expected a function that returns seconds since the epoch")
    return value


def _setting(key: str, parse: Callable[[object], Any], default: object = None) -> Any:
    return field(default=default, metadata={"key": key, "parse": parse})


@dataclass(frozen=True, slots=True, repr=False)
class Settings:
    """Valid values only. docs/settings.md describes each."""

    store: object = _setting("store", _store)
    namespace: str = _setting(
        "namespace", _matching(r"[A-Za-z0-9_.-]{1,64}", "letters, digits, '_', '.' or '-'"), "zero"
    )
    secret_key: str | bytes | None = _setting("secretKey", _secret)
    secret_key_fallbacks: tuple[str | bytes, ...] | None = _setting("secretKeyFallbacks", _secrets)
    idle_timeout: float = _setting("userZone/idleTimeout", _lifetime, 1800)
    invalidation_timeout: float = _setting("userZone/invalidationTimeout", _lifetime, 3600)
    cookie_name: str = _setting(
        "userZone/cookieName", _matching(TOKEN, "a cookie name"), "zsessionid"
    )
    cookie_domain: str | None = _setting(
        "userZone/cookieDomain", _matching(r"\.?[A-Za-z0-9_-]{1,63}(\.[\w-]{1,63})*", "a host name")
    )
    cookie_path: str = _setting(
        "userZone/cookiePath", _matching(r"/[!-:<-~]*", "a path that starts with '/'"), "/"
    )
    cookie_secure: bool | None = _setting("userZone/cookieSecure", _boolean)
    cookie_samesite: str = _setting("userZone/cookieSameSite", _samesite, "Lax")
    cookie_partitioned: bool = _setting("userZone/cookiePartitioned", _boolean, False)
    cookie_max_age: float | None = _setting("userZone/cookieMaxAge", _lifetime)
    max_user_sessions: int | None = _setting("userZone/maxUserSessions", _count(1 << 30))
    record_devices: bool = _setting("userZone/recordDevices", _boolean, False)
    previous_sessions: bool | str = _setting("userZone/previousSessions", _previous, False)
    lock_timeout: float = _setting("lockTimeout", seconds, 10)
    validation_mode: str = _setting("validationMode", _one_of("rfc9110", "zero"), "rfc9110")
    max_value_size: int = _setting("maxValueSize", _count(256 << 20), 8 << 20)
    max_session_keys: int = _setting("maxSessionKeys", _count(1 << 30), 10_000)
    max_uri_length: int = _setting("maxUriLength", _count(1 << 16), 2048)
    max_depth: int = _setting("maxDepth", _count(250), 100)
    max_body_size: int = _setting("maxBodySize", _count(1 << 50), 16 << 20)
    clock: Callable[[], float] = _setting("clock", _callable, time.time)

    @property
    def cookie_needs_https(self) -> bool:
        """Whether browsers would refuse the cookie without ``Secure``."""
        prefixed = self.cookie_name.lower().startswith(("__host-", "__secure-"))
        return prefixed or self.cookie_partitioned or self.cookie_samesite == "None"


#: Each setting's name, and its key under ``/config``.
KEYS: Mapping[str, str] = {each.name: each.metadata["key"] for each in fields(Settings)}
SECRET_SETTINGS = ("secret_key", "secret_key_fallbacks")


def parse_settings(config: Mapping[str, Any], origins: Mapping[str, str]) -> Settings:
    """Validate the settings among the ``/config`` values. ``origins`` says where each was set."""
    values: dict[str, Any] = {}
    for each in fields(Settings):
        key = each.metadata["key"]
        if (given := config.get(key)) is None:
            values[each.name] = each.default
            continue
        try:
            values[each.name] = each.metadata["parse"](given)
        except ValueError as error:
            where = origins.get(key, f"/config/{key}")
            shown = "" if each.name in SECRET_SETTINGS else f", not {excerpt(given)}"
            raise ConfigError(f"{each.name} ({where}): {error}{shown}") from None
    values["invalidation_timeout"] = max(values["invalidation_timeout"], values["idle_timeout"])
    settings = Settings(**values)
    _check_cookie(settings)
    return settings


def _check_cookie(settings: Settings) -> None:
    if settings.cookie_needs_https and settings.cookie_secure is False:
        raise ConfigError(
            "cookie_secure cannot be false with cookie_samesite 'None', cookie_partitioned, or a"
            " cookie_name that starts with __Host- or __Secure-: browsers would refuse the cookie"
        )
    host_only = settings.cookie_name.lower().startswith("__host-")
    if host_only and (settings.cookie_domain or settings.cookie_path != "/"):
        raise ConfigError("a __Host- cookie_name allows no cookie_domain, and only cookie_path '/'")
