"""The PEP 3333 middleware."""

import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from ..context import GlobalContext
from ..context.current import ENVIRON_KEY
from ..events.registration import registrar
from ..http.source import WerkzeugSource
from ..lifecycle.exchange import exchange_of
from ..lifecycle.runtime import Runtime
from .exchange import WSGIExchange, send

T = TypeVar("T")


class ZeroMiddleware:
    """Gives a WSGI application ``environ["zero.gc"]``. The keywords are the settings.

    The default store is a file beside the module that makes the middleware.
    """

    def __init__(self, app: WSGIApplication, **settings: Any) -> None:
        caller = sys._getframe(1).f_globals.get("__file__")
        folder = Path(caller).absolute().parent if caller else Path.cwd()
        self.app = app
        self._runtime = Runtime(settings, folder=folder)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        source = WerkzeugSource(environ, self._runtime.settings.max_body_size)
        return WSGIExchange(self._runtime, source).serve(self._begin_and_call, start_response)

    def _begin_and_call(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if self._runtime.events.handlers and (reply := exchange_of(environ[ENVIRON_KEY]).begin()):
            return send(reply, environ, start)
        return self.app(environ, start)

    def context(self, namespace: str | None = None) -> AbstractContextManager[GlobalContext]:
        """A context for a script, a job or a test: the zones that need no request."""
        return self._runtime.context(namespace)

    def on(self, *events: str, when: str | None = None, data: Any = None) -> Callable[[T], T]:
        """Register a handler of ``events``. ``data`` becomes its ``/event/instanceData``."""
        return registrar(self._runtime.add_handler, events, when, data)

    def start(self) -> None:
        """Fire ``start`` and ``ready`` now, not at this process's first request."""
        self._runtime.process.start()

    def close(self) -> None:
        """Fire ``stop`` now, not at exit, and close the store's connections."""
        self._runtime.close()
