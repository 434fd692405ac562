"""The extension object."""

import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Literal, TypeVar

import click
from flask import Flask, current_app, has_app_context

from zero_middleware import ConfigError, GlobalContext
from zero_middleware.adapter import Runtime, commands_for, registrar

from .hooks import Hooks
from .logins import follow_flask_login
from .setup import Setup

T = TypeVar("T")

_RUNTIME = "zero.runtime"


@contextmanager
def _briefly_under_our_commands() -> Iterator[None]:
    """``flask zero`` loads the application before any of our commands can catch its errors."""
    try:
        yield
    except ConfigError as error:
        if "zero" in sys.argv[1:] and click.get_current_context(silent=True):
            raise click.ClickException(str(error)) from None
        raise


class Zero:
    """Gives a Flask application ``request.gc``. The keywords are the settings.

    :param session: Keep ``flask.session`` in ``/user``: ``"drop-in"`` for the drop-in, which has
        Flask's own rules, or ``True`` for write-through. The default is ``/user`` alone.
    """

    def __init__(
        self,
        app: Flask | None = None,
        *,
        session: bool | Literal["drop-in"] = False,
        **settings: Any,
    ) -> None:
        self._options = {"session": session, **settings}
        self._handlers: list[dict[str, Any]] = []
        self._apps: weakref.WeakSet[Flask] = weakref.WeakSet()
        #: Outlives its application, for a job that keeps only this object.
        self._latest: Runtime | None = None
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask, **settings: Any) -> None:
        """Set up ``app``. Each application gets its own store and zones.

        Keywords here replace those given to the constructor.
        """
        if "zero" in app.extensions:
            raise ConfigError("Zero is already set up on this application")
        settings = self._options | settings
        with _briefly_under_our_commands():
            setup = Setup(app, settings.pop("session"), settings)
        runtime = setup.runtime
        for entry in self._handlers:
            runtime.add_handler(entry)
        Hooks(app, runtime, setup.catch_up).install()
        follow_flask_login(app)
        app.cli.add_command(commands_for(lambda: runtime))
        app.extensions["zero"] = self
        app.extensions[_RUNTIME] = runtime
        self._apps.add(app)
        self._latest = runtime

    def _runtime(self) -> Runtime:
        apps = list(self._apps)
        if has_app_context() and current_app.extensions.get("zero") is self:
            apps = [current_app]
        if not apps and self._latest is not None:
            return self._latest
        if len(apps) != 1:
            raise ConfigError(
                "this Zero serves several applications; choose one with 'with app.app_context():'"
                if apps
                else "this Zero has no application yet; call init_app(app) first"
            )
        runtime: Runtime = apps[0].extensions[_RUNTIME]
        return runtime

    def context(self, namespace: str | None = None) -> AbstractContextManager[GlobalContext]:
        """A context for a script, a job or a test: the zones that need no request."""
        return self._runtime().context(namespace)

    def on(self, *events: str, when: str | None = None, data: Any = None) -> Callable[[T], T]:
        """Register a handler of ``events``. ``data`` becomes its ``/event/instanceData``."""
        return registrar(self._add_handler, events, when, data)

    def _add_handler(self, entry: dict[str, Any]) -> None:
        for runtime in {self._latest, *(app.extensions[_RUNTIME] for app in self._apps)}:
            if runtime is not None:
                runtime.add_handler(entry)
        self._handlers.append(entry)

    def start(self) -> None:
        """Fire ``start`` and ``ready`` now, not at this process's first request."""
        self._runtime().process.start()

    def close(self) -> None:
        """Fire ``stop`` now, not at exit, and close the store's connections."""
        self._runtime().close()
