"""Where ``/request`` gets its data: the framework's own request, or the WSGI environ."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, Protocol
from urllib.parse import quote_from_bytes
from wsgiref.types import WSGIEnvironment

from werkzeug.exceptions import BadRequest, HTTPException, RequestEntityTooLarge
from werkzeug.wrappers import Request
from werkzeug.wsgi import get_content_length

from ..types import NO_VALUE
from .body import SharedBody

#: The keys of ``/request`` that are plain text, with Werkzeug's name for each.
FACTS = {
    "method": "method",
    "path": "path",
    "scriptName": "root_path",
    "queryString": "query_string",
    "url": "url",
    "scheme": "scheme",
    "host": "host",
    "protocol": "protocol",
    "remoteAddr": "remote_addr",
}
_UNPREFIXED = ("CONTENT_TYPE", "CONTENT_LENGTH")
_ASCII = bytes(range(128))


class Multi(Protocol):
    """Werkzeug's MultiDict, or Django's."""

    def __iter__(self) -> Iterator[str]: ...

    def getlist(self, key: str, /) -> list[Any]: ...


class Source(ABC):
    """One request. Reading from it never takes anything from the application."""

    shared: SharedBody | None = None
    #: Whether an event loop that this request runs on may be serving other requests too.
    shares_loop = False
    #: Whether the server is asynchronous, so that any part of the request may run on its loop.
    is_async = False

    def __init__(self, environ: Mapping[str, Any]) -> None:
        self.environ = environ

    def header(self, name: str) -> str | None:
        key = name.upper().replace("-", "_")
        if key in _UNPREFIXED:
            return self.environ.get(key) or None
        return self.environ.get(f"HTTP_{key}")

    def header_names(self) -> set[str]:
        return {
            key.removeprefix("HTTP_").replace("_", "-").title()
            for key, value in self.environ.items()
            if key.startswith("HTTP_") or (key in _UNPREFIXED and value)
        }

    def input(self) -> IO[bytes]:
        return self.shared.reader(malformed=self.malformed) if self.shared else io.BytesIO()

    def malformed(self, cause: str) -> Exception:
        """The error that the framework answers with 400."""
        return BadRequest(cause)

    def status_of(self, error: BaseException) -> int | None:
        """The status for an error by which the framework blames the client."""
        code = error.code if isinstance(error, HTTPException) else None
        return code if code and code >= 400 else None

    def user(self) -> str | None:
        """The id of the user whom the framework's own session has logged in."""
        return None

    def login_name(self) -> str | None:
        """Names the framework's login, if that is kept in a session other than ours."""
        return None

    def session_keys(self) -> Iterable[object]:
        """The keys of the framework's session."""
        return ()

    def has_messages(self) -> bool:
        """Whether a flashed message is waiting to be shown."""
        return False

    def framework_request(self) -> Any:
        """What a ``namespace`` function is given."""
        return getattr(self, "request", None) or Request(dict(self.environ), shallow=True)

    def view(self) -> object:
        """The view that the framework routes this request to, if it can tell."""
        return None

    def close(self) -> None:
        if self.shared is not None:
            self.shared.close()

    @abstractmethod
    def fact(self, name: str) -> str | None:
        """One of ``FACTS``."""

    @abstractmethod
    def cookies(self) -> Mapping[str, str]: ...

    @abstractmethod
    def query(self) -> Multi: ...

    @abstractmethod
    def form(self) -> tuple[Multi, Multi]:
        """The fields and the files."""

    @abstractmethod
    def form_is_parsed(self) -> bool: ...

    @abstractmethod
    def body(self) -> bytes: ...

    @abstractmethod
    def json(self) -> Any:
        """The parsed body, or ``NO_VALUE`` if it is empty or of another type."""


class WerkzeugSource(Source):
    """Reads Flask's request when it is given one, and else a request of its own."""

    environ: WSGIEnvironment
    #: Flask's.
    request: Request | None = None
    #: What our own request raised for a bad body. No framework is there to answer it.
    refusal: HTTPException | None = None
    _own: Request | None = None

    def __init__(self, environ: WSGIEnvironment, max_body_size: int) -> None:
        self.environ = environ
        self._max_body_size = max_body_size
        if environ.get("CONTENT_LENGTH") or "HTTP_TRANSFER_ENCODING" in environ:
            self._share()
        elif "wsgi.input_terminated" in environ and environ["REQUEST_METHOD"] not in (
            "GET",
            "HEAD",
        ):
            self._share()  # HTTP/2 sends bodies with neither header.

    def _share(self) -> None:
        declared = get_content_length(self.environ) or 0
        terminated = "wsgi.input_terminated" in self.environ
        if declared or terminated:
            length = None if terminated else declared
            stream = self.environ["wsgi.input"]
            self.shared = SharedBody(stream, length, declared, self._max_body_size)
            self.environ["wsgi.input"] = self.shared.reader(keep=False)

    def malformed(self, cause: str) -> Exception:
        self.refusal = BadRequest(cause)
        return self.refusal

    def _head(self) -> Request:
        """A request for the URL and headers, made afresh to see what a proxy fix has changed."""
        query = self.environ.get("QUERY_STRING", "")
        if self.request is not None and query.isascii():
            return self.request
        # Werkzeug cannot decode raw bytes in a query, but does decode their escapes.
        escaped = quote_from_bytes(query.encode("latin-1", "replace"), _ASCII)
        return Request({**self.environ, "QUERY_STRING": escaped}, populate_request=False)

    def fact(self, name: str) -> str | None:
        if name == "protocol":
            return self.environ.get("SERVER_PROTOCOL")
        try:
            value: str | bytes | None = getattr(self._head(), FACTS[name])
        except ValueError as error:  # Such as a host that is not valid IDNA.
            raise self.malformed("The request's URL is not valid.") from error
        except HTTPException as error:
            self.refusal = error
            raise
        return value.decode() if isinstance(value, bytes) else value

    def cookies(self) -> Mapping[str, str]:
        return self._head().cookies

    def query(self) -> Multi:
        return self._head().args

    @contextmanager
    def _rewound(self) -> Iterator[Request]:
        """The request, with a stream of our own in place of the application's."""
        if self.request is None and self._own is None:
            self._own = Request(dict(self.environ), populate_request=False)
            self._own.max_content_length = self._max_body_size
            self._own.max_form_memory_size = self._max_body_size
        request = self.request or self._own
        assert request is not None
        state, environ = vars(request), request.environ
        stream, raw = state.pop("stream", None), environ.get("wsgi.input")
        cached = state.pop("_cached_data", None)  # Empty if asked for after the form was parsed.
        environ["wsgi.input"] = self.input()
        try:
            yield request
        except HTTPException as error:
            self.refusal = error
            raise
        finally:
            environ["wsgi.input"] = raw
            state.pop("stream", None)
            if stream is not None:
                state["stream"] = stream
            if cached is not None:
                state["_cached_data"] = cached

    def form(self) -> tuple[Multi, Multi]:
        with self._rewound() as request:
            return request.form, request.files

    def form_is_parsed(self) -> bool:
        return "form" in vars(self.request or self._own or self)

    def body(self) -> bytes:
        cached: bytes | None = getattr(self.request, "_cached_data", None)
        if cached:
            return cached
        with self._rewound() as request:
            body = request.get_data(cache=False)
            # Werkzeug cuts a body of unknown length off at the limit, and says nothing.
            if len(body) == request.max_content_length and self.input().read(len(body) + 1) != body:
                raise RequestEntityTooLarge
            return body

    def json(self) -> Any:
        if not self._head().is_json or not (body := self.body()):
            return NO_VALUE
        with self._rewound() as request:
            try:
                return request.json_module.loads(body)
            except (ValueError, RecursionError) as error:
                return request.on_json_loading_failed(ValueError(error))

    def close(self) -> None:
        if self._own is not None:
            self._own.close()
        super().close()
