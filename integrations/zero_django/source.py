"""``/request`` from Django's own request."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

from django.core import exceptions
from django.http import Http404, HttpRequest
from django.http.multipartparser import MultiPartParserError
from django.urls import Resolver404, resolve

from zero_middleware.adapter import Multi, SharedBody, Source
from zero_middleware.types import NO_VALUE

from .logins import logged_in_user, login_name
from .threads import where_queries_run

_META = {
    "scriptName": "SCRIPT_NAME",
    "queryString": "QUERY_STRING",
    "protocol": "SERVER_PROTOCOL",
    "remoteAddr": "REMOTE_ADDR",
}
_STATUSES: dict[type[BaseException], int] = {
    Http404: 404,
    exceptions.PermissionDenied: 403,
    exceptions.BadRequest: 400,
    exceptions.SuspiciousOperation: 400,
    MultiPartParserError: 400,
}


class DjangoSource(Source):
    """Django parses a body once, from ``request._stream``. Each reader is given its own."""

    #: The source that this one replaced, which may have a body of its own to let go of.
    outer: Source | None = None
    shares_loop = True

    def __init__(self, request: HttpRequest) -> None:
        self.environ = request.META
        self._request: Any = request

    @property
    def is_async(self) -> bool:  # type: ignore[override]
        return hasattr(self._request, "scope")

    def share_body(self, max_body_size: int) -> None:
        request = self._request
        length = str(request.META.get("CONTENT_LENGTH") or "")
        if (length or request.method not in ("GET", "HEAD")) and _is_unread(request):
            declared = int(length) if length.isdecimal() and len(length) < 20 else 0
            self.shared = SharedBody(self._request._stream, None, declared, max_body_size)
            self._request._stream = self.shared.reader(keep=False)

    @property
    def request(self) -> Any:
        return self._request

    def fact(self, name: str) -> str | None:
        request = self._request
        value: str | None
        if name in _META:
            value = request.META.get(_META[name])
            if name == "protocol" and value is None and hasattr(request, "scope"):
                value = f"HTTP/{request.scope.get('http_version', '1.1')}"
        elif name == "url":
            value = request.build_absolute_uri()
        elif name == "host":
            value = request.get_host()
        else:
            value = getattr(request, "path_info" if name == "path" else name)
        return value

    def cookies(self) -> Mapping[str, str]:
        cookies: Mapping[str, str] = self._request.COOKIES
        return cookies

    def query(self) -> Multi:
        query: Multi = self._request.GET
        return query

    @contextmanager
    def _rewound(self) -> Iterator[Any]:
        request = self._request
        try:
            int(request.META.get("CONTENT_LENGTH") or 0)  # As Django will, with no guard.
        except ValueError:
            raise self.malformed("The Content-Length is not a number.") from None
        if self.shared is None or hasattr(request, "_body"):
            yield request
            return
        theirs = request._stream, request._read_started
        request._stream, request._read_started = self.input(), False
        try:
            yield request
        finally:
            request._stream, request._read_started = theirs

    def form(self) -> tuple[Multi, Multi]:
        with self._rewound() as request:
            return request.POST, request.FILES

    def form_is_parsed(self) -> bool:
        return hasattr(self._request, "_post")

    def body(self) -> bytes:
        with self._rewound() as request:
            body: bytes = request.body
            return body

    def input(self) -> IO[bytes]:
        return super().input() if self.shared else io.BytesIO(self.body())

    def json(self) -> Any:
        kind = self._request.content_type or ""
        if not (kind == "application/json" or kind.endswith("+json")) or not (body := self.body()):
            return NO_VALUE
        try:
            return json.loads(body)
        except (ValueError, RecursionError) as error:
            raise self.malformed(f"The body is not valid JSON: {error}") from error

    def malformed(self, cause: str) -> Exception:
        return exceptions.BadRequest(cause)

    def status_of(self, error: BaseException) -> int | None:
        statuses = (status for kind, status in _STATUSES.items() if isinstance(error, kind))
        return next(statuses, None) or super().status_of(error)

    def user(self) -> str | None:
        return logged_in_user(self._request)

    def login_name(self) -> str | None:
        return login_name()

    def session_keys(self) -> Iterable[object]:
        return where_queries_run(lambda: list(getattr(self._request, "session", {}).keys()))

    def has_messages(self) -> bool:
        """In either of the places where Django's message storages keep them."""
        session = getattr(self._request, "session", None)
        if self._request.COOKIES.get("messages") and hasattr(self._request, "_messages"):
            return True
        if session is None or not session.session_key:
            return False
        return bool(where_queries_run(lambda: session.get("_messages")))

    def view(self) -> object:
        request = self._request
        try:
            urls = getattr(request, "urlconf", None)
            return (request.resolver_match or resolve(request.path_info, urls)).func
        except Resolver404:
            return None

    def close(self) -> None:
        super().close()
        if self.outer is not None:
            self.outer.close()


def _is_unread(request: HttpRequest) -> bool:
    return getattr(request, "_read_started", True) is False
