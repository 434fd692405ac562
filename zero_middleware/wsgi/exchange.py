"""Takes one WSGI call through the lifecycle."""

from collections.abc import Callable, Iterable, Sized
from typing import Any, cast
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.wsgi import wrap_file

from ..context.current import ENVIRON_KEY, active
from ..errors import UNAVAILABLE
from ..http.headers import Headers, values_of
from ..http.replies import BODILESS, PLAIN_TEXT, Reply, close_body, plain_reply, reason
from ..http.source import WerkzeugSource
from ..http.visit import COMPLETE
from ..lifecycle.exchange import Exchange
from ..lifecycle.streams import Stream


def send(
    reply: Reply, environ: WSGIEnvironment, start_response: StartResponse, *exc_info: Any
) -> Iterable[bytes]:
    """Answer a WSGI call with a reply."""
    start_response(f"{reply.status} {reason(reply.status)}", reply.headers, *exc_info)
    body: Any = reply.body
    if environ["REQUEST_METHOD"] == "HEAD":
        close_body(body)
        return []
    if isinstance(body, bytes):
        return [body]
    return wrap_file(environ, body) if hasattr(body, "read") else body


class WSGIExchange(Exchange):
    """Takes one WSGI call through the lifecycle. Django's middleware may replace ``source``."""

    #: Whether ``/request/status`` has turned the response into one that has no body.
    drops_body = False
    _file: object = None

    def serve(self, app: WSGIApplication, start_response: StartResponse) -> Iterable[bytes]:
        self._start_response = start_response
        self._wsgi: WerkzeugSource = self.visit.source  # type: ignore[assignment]
        environ = self._wsgi.environ
        environ[ENVIRON_KEY] = self.gc
        wrapper = environ.get("wsgi.file_wrapper")
        if wrapper is not None and not isinstance(wrapper, type):
            self._watch(wrapper)
        token = active.set(self.gc)
        try:
            try:
                body = app(environ, self.start_response)
            except Exception as error:
                body = self.recover(error)
            if self.drops_body:
                close_body(body)
                body = []
            if self.visit.phase in COMPLETE or type(body) is list:
                self.end()
                return body
            if self.visit.status is not None:
                self.started()
            if body is self._file or (isinstance(wrapper, type) and isinstance(body, wrapper)):
                return self._end_with(body)
            stream = _SizedStream if hasattr(body, "__len__") else _WSGIStream
            return stream(self, body, getattr(body, "close", None))
        except BaseException:
            self.end()
            raise
        finally:
            active.reset(token)

    def start_response(
        self, line: str, headers: Headers, exc_info: Any = None, /
    ) -> Callable[[bytes], object]:
        given = int(line[:3])
        if exc_info is not None:
            self.failed()
        status, headers = self.respond(given, headers)
        if status == given and exc_info is None:
            self.drops_body = False
            return self._start_response(line, headers)
        self.drops_body = status != given and status in BODILESS
        if status != given:
            line = f"{status} {reason(status)}"
            if not self.drops_body and not values_of(headers, "content-type"):
                headers.append(PLAIN_TEXT)
        if exc_info is None:
            write = self._start_response(line, headers)
        else:
            write = self._start_response(line, headers, exc_info)
        return (lambda data: None) if self.drops_body else write

    def recover(self, error: Exception) -> Iterable[bytes]:
        """Answer the errors that are ours to answer, and raise the rest."""
        if isinstance(error, UNAVAILABLE):
            reply = self.unavailable(error)
        elif error is self._wsgi.refusal and self._wsgi.request is None:
            self.failed()
            reply = plain_reply(self._wsgi.status_of(error) or 400)
        else:
            self.visit.headers_left(500)
            raise error
        exc_info = [] if self.visit.status is None else [(type(error), error, error.__traceback__)]
        return send(reply, self._wsgi.environ, self.start_response, *exc_info)

    def _watch(self, wrapper: Callable[..., object]) -> None:
        """Some servers' file wrapper is a function, so its result can be told only by identity."""

        def remember(*args: Any, **kwargs: Any) -> object:
            self._file = wrapper(*args, **kwargs)
            return self._file

        self._wsgi.environ["wsgi.file_wrapper"] = remember

    def _end_with(self, file: Any) -> Iterable[bytes]:
        """The server needs this very object for sendfile, so its own ``close`` ends the request."""
        stream = Stream(self, (), getattr(file, "close", None))
        try:
            file.close = stream.close
        except AttributeError:
            self.end()
        body: Iterable[bytes] = file
        return body


class _WSGIStream(Stream):
    """A generator application starts its response, or fails to, only on its first step."""

    _exchange: WSGIExchange

    def _next(self) -> bytes:
        try:
            chunk = super()._next()
        except StopIteration:
            raise
        except Exception as error:
            if self._sent:
                raise
            self._chunks = iter(self._exchange.recover(error))
            chunk = next(self._chunks)
        if self._exchange.drops_body:
            raise StopIteration
        return chunk


class _SizedStream(_WSGIStream):
    """Servers work out ``Content-Length`` for a body of one chunk."""

    def __len__(self) -> int:
        return len(cast("Sized", self._body))
