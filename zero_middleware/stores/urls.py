"""From the ``store`` setting to a store."""

import re
from collections.abc import Callable

from ..errors import ConfigError
from .base import Store
from .memory import MemoryStore
from .redis import RedisStore
from .sqlite import SQLiteStore

_REDIS = re.compile(r"(redis|valkey|unix)[a-z0-9+.-]*://", re.IGNORECASE)


def sqlite_path(url: object) -> str | None:
    """The file that a ``sqlite:///`` URL names, or None for any other setting."""
    if isinstance(url, str) and url.startswith("sqlite:///"):
        return url.removeprefix("sqlite:///")
    return None


def open_store(setting: object, clock: Callable[[], float]) -> Store:
    """Make the store that the setting names. Nothing is connected until it is used."""
    if isinstance(setting, Store):
        return setting
    if hasattr(setting, "evalsha"):
        return RedisStore(setting)
    if setting == "memory://":
        return MemoryStore(clock=clock)
    if isinstance(setting, str) and _REDIS.match(setting):
        return RedisStore(setting)
    if (path := sqlite_path(setting)) and path != ":memory:":
        return SQLiteStore(path, clock=clock)
    # The value is left out, since it may hold a password.
    raise ConfigError(
        "store: expected sqlite:///relative.db, sqlite:////absolute.db, redis://, rediss://,"
        " memory://, a redis-py client or a Store"
    )
