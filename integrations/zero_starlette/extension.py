"""One application's settings and store."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

import click
from starlette.datastructures import Secret

from zero_middleware import ConfigError, GlobalContext
from zero_middleware.adapter import (
    DROP_IN_DEFAULTS,
    Runtime,
    commands_for,
    registrar,
    use_previous,
)

from .previous import SignedCookie
from .rules import TWO_WEEKS, Options, StarletteRules

T = TypeVar("T")


class Zero:
    """Takes the arguments of ``SessionMiddleware``, for an application that needs them elsewhere.

    Starlette makes its middleware only as it starts, and gives no way to reach it. So make this
    first, and pass it on: ``app.add_middleware(SessionMiddleware, zero=zero)``.
    """

    def __init__(
        self,
        secret_key: str | Secret | None = None,
        *,
        exclude: str | Iterable[str] = (),
        **settings: Any,
    ) -> None:
        options = Options(**{n: settings.pop(n) for n in Options._fields if n in settings})
        if not isinstance(options.max_age, int | float | None):
            raise ConfigError(f"max_age: expected seconds or None, not {options.max_age!r}")
        self._excluded = _paths(exclude)
        defaults = {**DROP_IN_DEFAULTS, "cookie_name": options.session_cookie}
        if options.max_age is None:  # The store cannot tell when the browser closes.
            defaults["idle_timeout"] = TWO_WEEKS
        key = secret_key if isinstance(secret_key, bytes | None) else str(secret_key)
        self._runtime = runtime = Runtime(
            settings, folder=Path.cwd(), defaults=defaults, secrets=lambda: (key, ())
        )
        self._rules = runtime.rules = StarletteRules(runtime, options)
        if (wanted := runtime.settings.previous_sessions) and (wanted is not True or not key):
            raise ConfigError(
                "previous_sessions: in Starlette it is True or False, and needs the secret_key"
                " argument that Starlette's middleware had"
            )
        use_previous(self._rules, SignedCookie(self._rules, str(key)) if wanted else None)

    def _excludes(self, path: str) -> bool:
        paths, folders = self._excluded
        return path in paths or path.startswith(folders)

    def context(self, namespace: str | None = None) -> AbstractContextManager[GlobalContext]:
        """A context for a script, a job or a test: the zones that need no request."""
        return self._runtime.context(namespace)

    def on(self, *events: str, when: str | None = None, data: Any = None) -> Callable[[T], T]:
        """Register a handler of ``events``. It runs in a thread of ours, and so may block."""
        return registrar(self._runtime.add_handler, events, when, data)

    def start(self) -> None:
        """Fire ``start`` and ``ready`` now, not at this process's first request."""
        self._runtime.process.start()

    def close(self) -> None:
        """Fire ``stop`` now, not at shutdown, and close the store's connections."""
        self._runtime.close()

    @property
    def cli(self) -> click.Group:
        """The ``zero`` commands, on this application's settings. Call it to run them."""
        return commands_for(lambda: self._runtime)


def _paths(exclude: Any) -> tuple[frozenset[str], tuple[str, ...]]:
    """The paths, and how those below them start. "/" stands for the front page alone."""
    is_one = isinstance(exclude, str) or not isinstance(exclude, Iterable)
    paths = [exclude] if is_one else list(exclude)
    for path in paths:
        if not (isinstance(path, str) and path.startswith("/")):
            raise ConfigError(f"exclude: expected paths that start with '/', not {path!r}")
    return frozenset(paths), tuple(f"{path.rstrip('/')}/" for path in paths if path != "/")
