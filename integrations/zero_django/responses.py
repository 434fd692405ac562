"""Translates between Django's responses and the core's statuses, headers and replies."""

from http.cookies import Morsel
from typing import Any

from django.http import FileResponse, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.cache import patch_vary_headers
from django.utils.http import http_date

from zero_middleware.adapter import BODILESS, Cookie, Headers, Reply, close_body


def to_response(reply: Reply, method: str | None) -> HttpResponseBase:
    body: Any = reply.body
    response: HttpResponseBase
    if isinstance(body, bytes):
        response = HttpResponse(body)
    elif method == "HEAD":
        close_body(body)
        response = StreamingHttpResponse()  # Or Django would count its length as zero.
    else:
        response = (FileResponse if hasattr(body, "read") else StreamingHttpResponse)(body)
    response.status_code = reply.status
    set_headers(response, reply.headers)
    return response


def set_status(response: HttpResponseBase, status: int) -> None:
    response.status_code = status
    response.reason_phrase = None  # type: ignore[assignment]
    if status in BODILESS:
        clear_body(response)


def clear_body(response: HttpResponseBase) -> None:
    if isinstance(response, StreamingHttpResponse):
        response.streaming_content = ()
    elif isinstance(response, HttpResponse):
        response.content = b""


def vary_on_cookie(response: HttpResponseBase) -> None:
    if not response.has_header("Vary"):
        response.headers["Vary"] = "Cookie"
    elif response.headers["Vary"] != "Cookie":
        patch_vary_headers(response, ("Cookie",))


def set_headers(response: HttpResponseBase, headers: Headers) -> None:
    """Replace the response's headers, and add to its cookies."""
    old = list(response.items())
    for header in old:
        if header not in headers:
            del response[header[0]]
    for name, value in headers:
        if (name, value) in old:
            continue
        if name.lower() == "set-cookie":
            add_cookie(response, value)
        else:  # Django keeps one line for each name.
            response[name] = f"{response[name]}, {value}" if name in response else value


class _Line(Morsel[str]):
    """A cookie that goes out exactly as it was written, unless something changes it."""

    line: str | None = None

    def set(self, key: str, val: str, coded_val: str) -> None:
        """``set_cookie`` for the same name comes here. It gets none of this one's attributes."""
        super().set(key, val, coded_val)
        self.update(dict.fromkeys(self, ""))
        self.line = None

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, value)
        self.line = None

    def OutputString(self, attrs: Any = None) -> str:
        return self.line or super().OutputString(attrs)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "line": self.line}  # type: ignore[dict-item]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[misc]
        self.line = state["line"]


def add_cookie(response: HttpResponseBase, line: str) -> None:
    (name, _, value), *attributes = (part.strip().partition("=") for part in line.split(";"))
    cookie = _Line()
    text, coded = response.cookies.value_decode(value)
    cookie.__setstate__({"key": name, "value": text, "coded_value": coded, "line": None})
    for key, _, text in attributes:
        if cookie.isReservedKey(key):
            cookie[key] = text or True
    cookie.line = line
    if (other := response.cookies.pop(name, None)) is not None:
        # The same name may be set for another path. Both go out, and ours is the one to find.
        spare = f"{name}~"
        while spare in response.cookies:
            spare += "~"
        response.cookies[spare] = other
    response.cookies[name] = cookie


def set_cookie(response: HttpResponseBase, cookie: Cookie, exactly: bool) -> None:
    """As SessionMiddleware would set or delete it, or else ``exactly`` as the core writes it."""
    options = dict(cookie.attributes)
    response.cookies.pop(cookie.name, None)
    if options.pop("partitioned") or exactly:  # Django has no argument for the first.
        add_cookie(response, cookie.line())
    elif cookie.value:
        expires = None if cookie.expires is None else http_date(cookie.expires)
        response.set_cookie(cookie.name, cookie.value, cookie.max_age, expires, **options)
    else:
        response.delete_cookie(cookie.name, options["path"], options["domain"], options["samesite"])
