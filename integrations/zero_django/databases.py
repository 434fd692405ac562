"""What ``django://<alias>`` takes from ``DATABASES``."""

import re
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any
from urllib.parse import parse_qsl

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.db import DEFAULT_DB_ALIAS, connections
from django.db.backends.base.creation import TEST_DATABASE_PREFIX

from zero_middleware import ConfigError
from zero_middleware.stores import PostgresStore

from .following import current_test_run

_OPTIONS = {"max_connections", "timeout", "schema"}
#: Among Django's connection parameters, those for psycopg rather than for libpq.
_FOR_THE_DRIVER = {
    *("autocommit", "context", "prepare_threshold"),
    *("connection_factory", "cursor_factory", "row_factory"),
}

#: By alias, parameters and clock. Runtimes that ``override_settings`` rebuilds share connections.
_stores: dict[object, PostgresStore] = {}
#: Each alias's ``NAME`` before any test run, since a real database's may start with "test_" too.
_first_names = (
    {alias: each.get("NAME") for alias, each in settings.DATABASES.items()}
    if settings.configured and current_test_run() is None
    else {}
)


class Database:
    """An alias on PostgreSQL or SQLite. ``address`` is what follows ``django://``."""

    def __init__(self, address: str, clock: Callable[[], float]) -> None:
        alias, _, query = address.partition("?")
        self._alias = alias.strip("/") or DEFAULT_DB_ALIAS
        self._options = dict(parse_qsl(query, keep_blank_values=True))
        self._clock = clock
        self._by_name: dict[str, PostgresStore] = {}
        if self._alias not in connections:  # It is not quoted, in case it is half of a URL.
            raise ConfigError(
                "store: django:// must be followed by an alias in DATABASES:"
                f" {', '.join(connections)}"
            )
        if not self._options.keys() <= _OPTIONS:
            raise ConfigError(
                "store: django:// takes only the options max_connections, timeout and schema"
            )
        self._settings = connections.settings[self._alias]
        self.is_sqlite = self._vendor() == "sqlite"

    def _vendor(self) -> str:
        try:
            vendor, why = connections[self._alias].vendor, ""
        except ImproperlyConfigured as error:
            vendor, why = "", f" ({str(error).splitlines()[0]})"
        if vendor not in ("postgresql", "sqlite"):
            raise ConfigError(
                f"store: django://{self._alias} needs a working PostgreSQL or SQLite alias, and"
                f" its ENGINE is {self._settings['ENGINE']!r}{why}; name another alias, or set"
                " ZERO_STORE to a path or a Redis URL"
            )
        return vendor

    def store(self) -> PostgresStore:
        """On the database that the alias names now. The test runner changes that in place."""
        name = self._settings["NAME"]
        return self._by_name.get(name) or self._by_name.setdefault(name, self._open())

    def is_for_tests(self) -> bool:
        """Whether the alias names its test database, or a worker's clone of that."""
        name, chosen = self._settings["NAME"] or "", self._settings["TEST"]["NAME"]
        if chosen:
            return bool(re.fullmatch(rf"{re.escape(chosen)}(_\w+)?", name))
        first = _first_names.get(self._alias)
        return name.startswith(TEST_DATABASE_PREFIX) and name != first

    def _open(self) -> PostgresStore:
        parameters = self._parameters()
        if self.is_for_tests():
            backend: Any = type(connections[self._alias])
            _let_go_with(backend)
        lasting = frozenset(item for item in parameters.items() if item[0] != "password")
        afresh = partial(self._parameters_for, parameters.get("dbname"))
        key = self._alias, lasting, id(self._clock)
        return _stores.setdefault(key, PostgresStore(afresh, clock=self._clock))

    def _parameters_for(self, name: str | None) -> dict[str, str | None]:
        """For each new connection, since a password may rotate. A store keeps to its database."""
        return {**self._parameters(), "dbname": name}

    def _parameters(self) -> dict[str, str]:
        try:
            theirs = connections[self._alias].get_connection_params()
        except ImproperlyConfigured as error:
            raise ConfigError(f"store: django://{self._alias}: {error}") from None
        parameters = {
            name: str(value)
            for name, value in theirs.items()
            if value is not None and name not in _FOR_THE_DRIVER
        }
        if role := self._settings["OPTIONS"].get("assume_role"):
            escaped = re.sub(r"([\\\s])", r"\\\1", role)
            parameters["options"] = f"{parameters.get('options', '')} -c role={escaped}"
        return parameters | self._options


@cache
def _let_go_with(backend: Any) -> None:
    """Close our connections when Django closes its pool, as it does to clone or drop a database.

    Either would fail while we were connected, and Django sends no signal first.
    """
    close_pool = backend.close_pool

    @wraps(close_pool)
    def close_ours_too(connection: Any) -> None:
        for store in list(_stores.values()):
            store.close()
        close_pool(connection)

    backend.close_pool = close_ours_too
