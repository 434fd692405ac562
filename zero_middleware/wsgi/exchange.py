"""Takes one WSGI call through the lifecycle."""

from collections.abc import Callable, Iterable, Sized
from functools import partial
from typing import Any, cast
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.wsgi import wrap_file

from ..context.current import ENVIRON_KEY, active
from ..errors import UNAVAILABLE
from ..http.headers import Headers, values_of, vary_on_cookie
from ..http.replies import BODILESS, PLAIN_TEXT, Reply, close_body, plain_reply, reason
from ..http.source import WerkzeugSource
from ..http.visit import COMPLETE
from ..lifecycle.exchange import Exchange
from ..lifecycle.streams import Stream


def send(
    reply: Reply, environ: WSGIEnvironment, start_response: Callable[[str, Headers], object]
) -> Iterable[bytes]:
    """Answer a WSGI call with a reply."""
    start_response(f"{reply.status} {reason(reply.status)}", reply.headers)
    body: Any = reply.body
    if environ["REQUEST_METHOD"] == "HEAD":
        close_body(body)
        return []
    if isinstance(body, bytes):
        return [body]
    return wrap_file(environ, body) if hasattr(body, "read") else body


def _botches_a_second_start(environ: WSGIEnvironment) -> bool:
    """Gunicorn then sends the headers of both responses, and uWSGI the body of neither."""
    return "uwsgi.version" in environ or environ.get("SERVER_SOFTWARE", "").startswith("gunicorn")


class WSGIExchange(Exchange):
    """Takes one WSGI call through the lifecycle. Django's middleware may replace ``source``."""

    #: Whether ``/request/status`` has turned the response into one that has no body.
    drops_body = False
    _file: object = None
    # The arguments for the server's start_response, which is called as late as is safe, so that
    # a 503 can take the place of a 200 with no second call.
    _held: tuple[Any, ...] | None = None
    # The server's, once it has been called.
    _write: Callable[[bytes], object] | None = None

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
            try:
                made = type(body) is list or self.visit.phase in COMPLETE
                if not made or self.drops_body or (held := self._held) is None:
                    return self._other_body(body, wrapper, made)
                self._held = None
                self._write = start_response(*held)
            except BaseException:  # The server refused the headers, so it will close nothing.
                close_body(body)
                raise
            self.end()
            return body
        except BaseException:
            self.end()
            raise
        finally:
            active.reset(token)

    def _other_body(self, body: Iterable[bytes], wrapper: object, made: bool) -> Iterable[bytes]:
        """What the server gets for any but a finished body that is waiting to be started."""
        if self.visit.status is not None:
            if made or self.drops_body:
                self.release()
                if self.drops_body:
                    close_body(body)
                self.end()
                return [] if self.drops_body else body
            self.started()
        close = getattr(body, "close", None)
        if body is self._file or (isinstance(wrapper, type) and isinstance(body, wrapper)):
            self.release()
            # Waitress would close it, and so run the handlers, in the thread that does all its I/O.
            busy = self.runtime.events.handlers or self.held_locks
            if busy and type(body).__module__.startswith("waitress."):
                return _WSGIStream(self, body, close)
            return self._end_with(body)
        # Some middleware counts on an early start, so it waits for the first chunk only if it must.
        if not _botches_a_second_start(self._wsgi.environ):
            self.release()
        return (_SizedStream if hasattr(body, "__len__") else _WSGIStream)(self, body, close)

    def start_response(
        self, line: str, headers: Headers, exc_info: Any = None, /
    ) -> Callable[[bytes], object]:
        visit = self.visit
        if exc_info or visit.status or visit.additions:
            return self._start_anew(line, headers, exc_info)
        if self.opened_session is None:
            visit.headers_left(int(line[:3]))
            self._held = line, vary_on_cookie(headers) if self.has_looked else headers
        else:  # With nothing in /request, the status stands.
            self._held = line, self.respond(int(line[:3]), headers)[1]
        return self.write

    def _start_anew(self, line: str, headers: Headers, exc_info: Any) -> Callable[[bytes], object]:
        """A start that ``/request`` may change, or one that takes the place of an earlier one."""
        heard = self._held is None and self.visit.status is not None
        if exc_info is None:
            self.release()  # If there was an earlier one, the server will object, as it should.
        else:
            self.failed()
        self.drops_body = False
        status, headers = self.respond(given := int(line[:3]), headers)
        start = (line, headers) if status == given else self._overruled(status, headers)
        self._held = start if exc_info is None else (*start, exc_info)
        if heard:
            self.release()  # It raises the error again if the headers have been sent.
        return self.write

    def _overruled(self, status: int, headers: Headers) -> tuple[str, Headers]:
        """The start of a response whose status is that of ``/request/status``."""
        self.drops_body = status in BODILESS
        if not self.drops_body and not values_of(headers, "content-type"):
            headers = [*headers, PLAIN_TEXT]
        return f"{status} {reason(status)}", headers

    def release(self) -> None:
        """Start the server's response, if the application has started ours."""
        if (held := self._held) is not None:
            self._held = None
            self._write = self._start_response(*held)

    def write(self, data: bytes) -> None:
        self.release()
        if self._write is not None and not self.drops_body:
            self._write(data)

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
        # If the server has heard nothing, this is its first start, and needs no exc_info.
        heard, self._held = self._held is None and self.visit.status is not None, None
        exc_info = (type(error), error, error.__traceback__) if heard else None
        return send(reply, self._wsgi.environ, partial(self._start_anew, exc_info=exc_info))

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

    def close(self) -> None:
        try:
            super().close()
        finally:
            if (additions := self._exchange.visit.additions) is not None:
                additions.close_file()

    def _next(self) -> bytes:
        try:
            chunk = super()._next()
        except StopIteration:
            self._exchange.release()
            raise
        except Exception as error:
            if self._sent:
                raise
            self._chunks = iter(self._exchange.recover(error))
            self._exchange.release()
            chunk = next(self._chunks)
        self._exchange.release()
        if self._exchange.drops_body:
            raise StopIteration
        return chunk


class _SizedStream(_WSGIStream):
    """Servers work out ``Content-Length`` for a body of one chunk."""

    def __len__(self) -> int:
        return len(cast("Sized", self._body))
