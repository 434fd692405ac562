"""Translates between Django's responses and the core's statuses, headers and replies."""

from http.cookies import Morsel
from typing import Any

from django.http import FileResponse, HttpResponse, HttpResponseBase, StreamingHttpResponse

from zero_middleware.adapter import BODILESS, Headers, Reply, close_body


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
            _add_cookie(response, value)
        else:  # Django keeps one line for each name.
            response[name] = f"{response[name]}, {value}" if name in response else value


class _Line(Morsel[str]):
    """A cookie that goes out exactly as it was written, and that test clients can read."""

    line: str

    def OutputString(self, attrs: object = None) -> str:
        return self.line

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "line": self.line}  # type: ignore[dict-item]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[misc]
        self.line = state["line"]


def _add_cookie(response: HttpResponseBase, line: str) -> None:
    (name, _, value), *attributes = (part.strip().partition("=") for part in line.split(";"))
    cookie = _Line()
    text, coded = response.cookies.value_decode(value)
    cookie.__setstate__({"key": name, "value": text, "coded_value": coded, "line": line})
    for key, _, text in attributes:
        if cookie.isReservedKey(key):
            cookie[key] = text or True
    while name in response.cookies:  # The same name may be set for another path.
        name += "~"
    response.cookies[name] = cookie
