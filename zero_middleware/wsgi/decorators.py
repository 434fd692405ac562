"""The conditional decorators for WSGI callables."""

from collections.abc import Callable, Iterable
from typing import Any
from wsgiref.types import StartResponse

from ..conditional.decorators import Arguments, Decorators
from ..conditional.guard import Guard, ViewFunction
from ..context import GlobalContext
from ..context.current import get_gc
from ..http.headers import Headers
from ..http.replies import Reply, close_body, plain_reply
from .exchange import send


class _WSGIDecorators(Decorators):
    """The last two arguments are ``environ`` and ``start_response``, so methods work too."""

    def context(self, args: Arguments) -> GlobalContext:
        return get_gc(args[-2])

    def refuse(self, reply: Reply, args: Arguments) -> Iterable[bytes]:
        return send(reply, *args[-2:])

    def finish(self, guard: Guard, result: Any) -> Any:
        raise TypeError("a WSGI application cannot be async")

    def call(self, guard: Guard, view: ViewFunction, args: Arguments, kwargs: Any) -> Any:
        if not guard.reads:
            return view(*args, **kwargs)
        *leading, environ, start_response = args
        start = _HeldStart(guard, start_response)
        if not guard.hashes_body:
            return view(*leading, environ, start.now, **kwargs)

        # HEAD must get GET's tag, so it takes GET's body to hash.
        head = environ["REQUEST_METHOD"] == "HEAD"
        body = view(*leading, {**environ, "REQUEST_METHOD": "GET"} if head else environ, start)
        if start.held is None or not isinstance(body, list | tuple):
            start.release()
            if head:
                if start.write is None:
                    next(iter(body), None)  # A generator calls start_response on its first step.
                close_body(body)
            return [] if head else body
        line, headers = start.held
        status, headers = guard.finish(int(line[:3]), headers, b"".join(body))
        if status == int(line[:3]):
            start_response(line, headers)
            return [] if head else body
        close_body(body)
        return send(plain_reply(status, headers if status == 304 else ()), environ, start_response)


class _HeldStart:
    """A ``start_response`` that waits for the body, until the body turns out to be a stream."""

    def __init__(self, guard: Guard, start_response: StartResponse) -> None:
        self._guard = guard
        self._start_response = start_response
        self._streaming = False
        self.held: tuple[str, Headers] | None = None
        self.write: Callable[[bytes], object] | None = None

    def __call__(self, line: str, headers: Headers, *exc_info: Any) -> Callable[[bytes], object]:
        if self._streaming or any(exc_info):
            self.held, self._streaming = None, True
            return self.now(line, headers, *exc_info)
        self.held = line, headers
        return self._write

    def now(self, line: str, headers: Headers, *exc_info: Any) -> Callable[[bytes], object]:
        _, headers = self._guard.finish(int(line[:3]), headers, None)
        self.write = self._start_response(line, headers, *exc_info)
        return self.write

    def release(self) -> None:
        held, self.held, self._streaming = self.held, None, True
        if held is not None:
            self.now(*held)

    def _write(self, data: bytes) -> None:
        self.release()
        if self.write is not None:
            self.write(data)


_decorators = _WSGIDecorators()
conditional = _decorators.conditional
etag = _decorators.etag
last_modified = _decorators.last_modified
