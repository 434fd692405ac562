"""``/request`` from an ASGI scope, for a framework whose own request can only be awaited."""

import asyncio
import io
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

from werkzeug.exceptions import BadRequest, HTTPException, RequestEntityTooLarge

from ..errors import InvalidOperation
from ..http.source import Multi, Source, WerkzeugSource
from ..threads import is_on_event_loop

Message = MutableMapping[str, Any]

#: The most that is kept of what the application reads, in case ``/request`` asks for it later.
_KEPT = 1 << 20


class Body:
    """Lets both the application and ``/request`` read a body that the server delivers once."""

    def __init__(self, receive: Callable[[], Awaitable[Message]], limit: int) -> None:
        self._receive = receive
        self._limit = limit
        self._loop = asyncio.get_running_loop()
        #: What has arrived so far. None once that has been too much to keep.
        self._chunks: list[bytes] | None = []
        self._size = 0
        self._is_whole = False
        #: The messages that ``/request`` has taken, and the application has yet to see.
        self._unseen: deque[Message] = deque()
        self._reading = asyncio.Lock()

    async def receive(self) -> Message:
        """The application's ``receive``."""
        if self._unseen:
            return self._unseen.popleft()
        message = await self._next()
        if self._size > _KEPT and message.get("body"):
            self._chunks = None
        return message

    async def _next(self) -> Message:
        message = await self._receive()
        if message["type"] == "http.request":
            self._size += len(chunk := message.get("body", b""))
            self._is_whole = not message.get("more_body")
            if self._chunks is not None:
                self._chunks.append(chunk)
        return message

    async def _read_rest(self) -> None:
        async with self._reading:
            while not self._is_whole and self._size <= self._limit:
                self._unseen.append(message := await self._next())
                if message["type"] != "http.request":
                    raise BadRequest("The body broke off.")

    def read(self) -> bytes:
        """The whole body. Only a thread can wait for what has yet to arrive."""
        if self._chunks is not None and not self._is_whole:
            if is_on_event_loop():
                raise InvalidOperation("the body has yet to arrive; use 'await gc.azget(...)'")
            asyncio.run_coroutine_threadsafe(self._read_rest(), self._loop).result()
        if self._size > self._limit:
            raise RequestEntityTooLarge
        if self._chunks is None:
            raise InvalidOperation(
                "the application has read this body, which was too large to keep; read it through"
                " /request first"
            )
        return b"".join(self._chunks)


class ASGISource(Source):
    """Werkzeug does the parsing, from an environ that is made when something needs it."""

    shares_loop = is_async = True

    def __init__(
        self, scope: Mapping[str, Any], receive: Callable[[], Awaitable[Message]], limit: int
    ) -> None:
        #: As it was on arrival, since routers change it.
        self.scope = dict(scope)
        self.environ = _environ_of(scope["headers"]) | {"REQUEST_METHOD": self.fact("method")}
        self._limit = limit
        self._body = Body(receive, limit) if scope["type"] == "http" else None
        #: What the application is to be given.
        self.receive = self._body.receive if self._body else receive

    def refusal(self, status: int, cause: str) -> Exception:
        """The error that the framework answers with ``status``."""
        raise NotImplementedError

    def malformed(self, cause: str) -> Exception:
        return self.refusal(400, cause)

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except HTTPException as error:
            raise self.refusal(error.code or 400, error.description or "") from error

    @property
    def path(self) -> str:
        """What the router goes by. Some servers put ``root_path`` in front, and some do not."""
        path: str = self.scope["path"]
        root = self.scope.get("root_path", "")
        return (path[len(root) :] if f"{path}/".startswith(f"{root}/") else path) or "/"

    def fact(self, name: str) -> str | None:
        if name == "method":
            method: str = self.scope.get("method", "GET")
            return method
        if name == "scheme":
            return "https" if self.scope.get("scheme") in ("https", "wss") else "http"
        with self._refusing():
            return self._head.fact(name)

    @cached_property
    def _head(self) -> WerkzeugSource:
        return self._parser(b"")

    @cached_property
    def _whole(self) -> WerkzeugSource:
        return self._parser(self.body())

    def _parser(self, body: bytes) -> WerkzeugSource:
        scope = self.scope
        host, port = scope.get("server") or ("localhost", None)
        environ = {
            **self.environ,
            "SCRIPT_NAME": _as_wsgi(scope.get("root_path", "")),
            "PATH_INFO": _as_wsgi(self.path),
            "QUERY_STRING": scope.get("query_string", b"").decode("latin-1"),
            "SERVER_NAME": host,
            "SERVER_PORT": str(port or ""),
            "SERVER_PROTOCOL": f"HTTP/{scope.get('http_version', '1.1')}",
            "REMOTE_ADDR": (scope.get("client") or [None])[0],
            "CONTENT_LENGTH": str(len(body)),
            "wsgi.url_scheme": self.fact("scheme"),
            "wsgi.input": io.BytesIO(body),
        }
        environ.pop("HTTP_TRANSFER_ENCODING", None)
        return WerkzeugSource(environ, self._limit)

    def cookies(self) -> Mapping[str, str]:
        return self._head.cookies()

    def query(self) -> Multi:
        return self._head.query()

    def form(self) -> tuple[Multi, Multi]:
        kind = (self.header("Content-Type") or "").lower()
        is_form = kind.startswith(("application/x-www-form-urlencoded", "multipart/form-data"))
        with self._refusing():
            return (self._whole if is_form else self._head).form()

    def form_is_parsed(self) -> bool:
        return "_whole" in vars(self) and self._whole.form_is_parsed()

    def body(self) -> bytes:
        with self._refusing():
            return self._body.read() if self._body else b""

    def input(self) -> IO[bytes]:
        return io.BytesIO(self.body())

    def json(self) -> Any:
        with self._refusing():
            return self._whole.json()

    def close(self) -> None:
        if "_whole" in vars(self):
            self._whole.close()


def _environ_of(headers: list[tuple[bytes, bytes]]) -> dict[str, str]:
    """A name with an underscore is left out, as WSGI servers do: it could pass for another."""
    environ: dict[str, str] = {}
    for name, raw in headers:
        if b"_" not in name:
            key, value = name.decode("latin-1").upper().replace("-", "_"), raw.decode("latin-1")
            key = key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"
            if key in environ:  # HTTP/2 sends each cookie as a header of its own.
                value = environ[key] + ("; " if key == "HTTP_COOKIE" else ", ") + value
            environ[key] = value
    return environ


def _as_wsgi(text: str) -> str:
    return text.encode(errors="replace").decode("latin-1")
