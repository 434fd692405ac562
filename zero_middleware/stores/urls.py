"""From the ``store`` setting to a store.

No message here quotes the setting, since it may hold a password.
"""

import difflib
import os
import re
import warnings
from collections.abc import Callable

from ..errors import ConfigError
from .base import Store
from .memory import MemoryStore
from .postgres import PostgresStore
from .redis import RedisStore
from .sqlite import SQLiteStore

_URL = re.compile(r"([a-z][a-z0-9+._-]+):(/*)(.*)", re.IGNORECASE | re.DOTALL)
_SCHEMES = ("sqlite", "postgresql", "postgres", "redis", "rediss", "valkey", "unix", "memory")
_EXPECTED = (
    "expected a path, sqlite:///relative.db, sqlite:////absolute.db, postgresql://, redis://,"
    " memory://, a psycopg pool, a redis-py client or a Store"
)
_SUFFIXES = (".db", ".sqlite", ".sqlite3")
#: A question mark in a folder's name starts no query.
_QUERY = re.compile(r"\?[^/]*$")
_DRIVE = re.compile(r"[a-z]:[/\\]", re.IGNORECASE)


def sqlite_path(url: object) -> str | None:
    """The file that a path or an ``sqlite:`` URL names, or None for any other setting."""
    try:
        return _file(url, warn=False)
    except ConfigError:
        return None


def open_store(setting: object, clock: Callable[[], float]) -> Store:
    """Make the store that the setting names. Nothing is connected until it is used."""
    if isinstance(setting, Store):
        return setting
    if hasattr(setting, "evalsha"):
        return RedisStore(setting)
    if hasattr(setting, "getconn"):
        return PostgresStore(setting, clock=clock)
    if path := _file(setting, warn=True):
        return SQLiteStore(path, clock=clock)
    if not isinstance(setting, str) or not (match := _URL.fullmatch(url := _bare(setting))):
        raise ConfigError(f"store: {_EXPECTED}")
    scheme, slashes, rest = match[1].lower(), match[2], match[3]
    if scheme == "memory":
        if rest:
            raise ConfigError("store: memory:// takes no name and no options")
        return MemoryStore(clock=clock)
    if len(slashes) < 2:  # Then what looks like a scheme may be a user's name, or a password.
        raise ConfigError(f"store: {_EXPECTED}")
    if scheme.startswith(("redis", "valkey", "unix")):
        return RedisStore(url)
    if scheme.partition("+")[0] in ("postgresql", "postgres"):
        return PostgresStore(url, clock=clock)
    if scheme == "django":
        raise ConfigError(
            "store: django:// needs the project's settings; use it as ZERO_STORE in Django, and"
            " run commands as 'manage.py zero'"
        )
    near = difflib.get_close_matches(scheme, _SCHEMES, 1, 0.7)
    hint = f"did you mean {near[0]}://?" if near else _EXPECTED
    raise ConfigError(f"store: there is no store for {scheme[:30]}://; {hint}")


def _bare(text: str) -> str:
    """Without the spaces and quotes that an env file leaves around a value."""
    text = text.strip().lstrip("\ufeff")
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1].strip()
    return text


def _file(setting: object, *, warn: bool) -> str | None:
    if isinstance(setting, os.PathLike):
        return _checked(os.path.expanduser(os.fsdecode(setting)))
    if not isinstance(setting, str):
        return None
    match = _URL.fullmatch(text := _bare(setting))
    if not match:
        return _checked(os.path.expanduser(text)) if _is_path(text) else None
    if match[1].lower() not in ("sqlite", "sqlite3", "sqlite+pysqlite"):
        return None
    if len(match[2]) < 3:
        raise ConfigError(
            "store: an SQLite URL has three slashes before a relative path, as in"
            " sqlite:///zero.db, and four before an absolute one, as in sqlite:////var/zero.db"
        )
    literal = match[2][3:] + match[3]
    meant = os.path.expanduser(_QUERY.sub("", literal))
    if literal != meant and os.path.isfile(literal):
        if warn:
            warnings.warn(
                "store: a file has the URL's ~ or ? in its very name, so that file stays in use."
                f" Stop the application, move it to {meant}, and name that in the setting.",
                stacklevel=2,
            )
        return literal
    if _QUERY.search(literal):
        raise ConfigError("store: an SQLite URL takes no options; remove the ? and what follows")
    return _checked(meant, is_url=True)


def _is_path(text: str) -> bool:
    """A bare word, ``host/0`` or ``user:password@host`` is a mistake, not a file to be made."""
    if "://" in text or _QUERY.search(text):
        return False
    if text.startswith(("/", "./", "../", "~", "\\", ".\\")) or _DRIVE.match(text):
        return True
    return (text.lower().endswith(_SUFFIXES) and not re.search("[:@=]", text)) or text == ":memory:"


def _checked(path: str, *, is_url: bool = False) -> str:
    if path == ":memory:":
        raise ConfigError("store: SQLite's :memory: cannot be shared; for tests, use memory://")
    if "\0" in path:
        raise ConfigError("store: the path has a NUL character")
    if not path or (os.path.isdir(path) and (path.endswith("/") or not is_url)):
        raise ConfigError("store: the path names a folder; add a file's name, such as zero.sqlite3")
    return path
