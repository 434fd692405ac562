"""Ties the request lifecycle into a Flask application."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from flask import Flask, Response, current_app, got_request_exception, request
from werkzeug.exceptions import ServiceUnavailable
from werkzeug.wsgi import wrap_file

from zero_middleware import get_gc
from zero_middleware.adapter import (
    ENVIRON_KEY,
    UNAVAILABLE,
    BareExchange,
    Exchange,
    Reply,
    Runtime,
    WSGIExchange,
    active,
    exchange_of,
)

from .source import FlaskSource

_WRAPPED = ("wsgi_app", "request_context", "process_response", "handle_user_exception")


def to_response(reply: Reply) -> Response:
    body: Any = reply.body
    is_file = hasattr(body, "read")
    return current_app.response_class(
        wrap_file(request.environ, body) if is_file else body,
        reply.status,
        reply.headers,
        direct_passthrough=is_file and request.method != "HEAD",
    )


class Hooks:
    """Wraps some of the application's methods, where Flask has no hook or only a costly one.

    The wrappers pass on whatever arguments they get, so they do not depend on the signatures.
    """

    def __init__(self, app: Flask, runtime: Runtime, catch_up: Callable[[], None]) -> None:
        #: Looks at the config again. It is dropped at the first request.
        self._catch_up: Callable[[], None] | None = catch_up
        self._app = app
        self._runtime = runtime
        self._wsgi_app = app.wsgi_app
        self._request_context = app.request_context
        self._fires_events = False
        self._process_response = app.process_response
        self._handle_user_exception: Callable[..., Any] = app.handle_user_exception

    def install(self) -> None:
        for name in _WRAPPED:
            setattr(self._app, name, getattr(self, name))
        got_request_exception.connect(_note_failure, self._app)

    def wsgi_app(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if self._catch_up is not None:
            self._look_at_config(last=True)
        source = FlaskSource(environ, self._runtime.settings.max_body_size)
        source.app = self._app
        exchange = WSGIExchange(self._runtime, source)
        try:
            body = exchange.serve(self._wsgi_app, start_response)
        finally:  # An error that Flask lets through skips the saving of the session.
            if (session := exchange.opened_session) and (pending := session.pending):
                pending.close()
        if exchange.ended:
            exchange.untangle()
            source.request = source.context = None
            environ.pop(ENVIRON_KEY, None)
        return body

    def _look_at_config(self, last: bool) -> None:
        with self._runtime.mutex:
            if self._catch_up is not None:
                self._catch_up()
            if last:
                self._catch_up = None

    def request_context(self, environ: WSGIEnvironment) -> Any:
        context: Any = self._request_context(environ)
        gc = environ.get(ENVIRON_KEY)
        exchange = None if gc is None else exchange_of(gc)
        on_socket = "flask.app" in environ and self._is_socket_event(environ, exchange)
        if on_socket or exchange is None or exchange.runtime is not self._runtime:
            exchange = self._bare_exchange(context)
            gc = environ[ENVIRON_KEY] = exchange.gc
            if on_socket:
                exchange.visit.on_socket()
        source: Any = exchange.visit.source
        # A middleware between ours and Flask may have passed on a changed copy of the environ.
        source.context, source.request, source.environ = context, context.request, environ
        context.request.gc = gc
        if self._runtime.events.handlers and not self._fires_events:
            self._install_events()
        return context

    def _is_socket_event(self, environ: WSGIEnvironment, exchange: Exchange | None) -> bool:
        """Flask-SocketIO makes a context for each event, all from its handshake's environ."""
        if exchange is None or not exchange.driven or exchange.ended:
            return True
        middleware = getattr(self._app.extensions.get("socketio"), "sockio_mw", None)
        path = getattr(middleware, "engineio_path", None)
        return bool(path) and f"{environ.get('PATH_INFO')}/".startswith(str(path))

    def _bare_exchange(self, context: Any) -> Exchange:
        """Tests and sockets skip ``wsgi_app``, so their request lasts while it is pushed."""
        self._look_at_config(last=False)
        source = FlaskSource(context.request.environ, self._runtime.settings.max_body_size)
        source.app = self._app
        exchange = BareExchange(self._runtime, source)
        push, pop = context.push, context.pop
        pushed: list[ExitStack] = []

        def push_with_ours() -> None:
            with ExitStack() as stack:
                if not pushed:
                    stack.enter_context(exchange.activated())
                push()
                pushed.append(stack.pop_all())

        def pop_with_ours(*args: Any, **kwargs: Any) -> None:
            with pushed.pop():
                pop(*args, **kwargs)

        context.push, context.pop = push_with_ours, pop_with_ours
        return exchange

    def _install_events(self) -> None:
        """Only once there is a handler, so that an application with none pays nothing."""
        with self._runtime.mutex:
            if not self._fires_events:
                begin = partial(self._begin, self._app.preprocess_request)
                self._app.preprocess_request = begin  # type: ignore[method-assign]
                self._fires_events = True

    def _begin(self, preprocess_request: Callable[..., Any], *args: Any) -> Any:
        """Events fire here, so handlers see Flask's own request and the path that it routes on."""
        if self._runtime.events.handlers and (reply := exchange_of(get_gc(request)).begin()):
            return to_response(reply)
        return preprocess_request(*args)

    def process_response(self, *args: Any) -> Response:
        """A body that is already made ends the request at once. Test clients never close one."""
        response = self._process_response(*args)
        if type(response.response) is list and (gc := active.get(None)) is not None:
            exchange_of(gc).visit.body_made()
        return response

    def handle_user_exception(self, *args: Any) -> Any:
        exchange = exchange_of(get_gc(request))
        exchange.failed()
        exchange.visit.body_made()  # An HTTPException's page only looks like a stream.
        try:
            return self._handle_user_exception(*args)
        except UNAVAILABLE as error:
            exchange.unavailable(error)
            return self._handle_user_exception(*args[:-1], ServiceUnavailable(retry_after=1))


def _note_failure(app: Flask, exception: BaseException, **extra: object) -> None:
    exchange = exchange_of(get_gc(request))
    exchange.failed(503 if isinstance(exception, UNAVAILABLE) else None)
    exchange.visit.body_made()
