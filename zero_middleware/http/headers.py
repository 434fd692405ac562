"""Checking output headers and cookies, and merging them into a response's."""

import re
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from werkzeug.http import dump_cookie, is_hop_by_hop_header, parse_list_header

from ..config.settings import TOKEN
from ..errors import InvalidOperation, UnsupportedDataType, excerpt

Headers = list[tuple[str, str]]

_TOKEN = re.compile(TOKEN)
_FIELD_VALUE = re.compile("[\x20-\x7e\xa0-\xff]*")
_MAX_COOKIE = 4093
_COOKIE_OPTIONS = {
    *("value", "max_age", "expires", "path", "domain"),
    *("secure", "httponly", "samesite", "partitioned"),
}
_NEEDS_SECURE = ("__host-", "__secure-")
BODY_HEADERS = [f"content-{name}" for name in ("type", "length", "encoding", "language", "range")]
# Every spelling, so that finding the header costs a look-up and makes no string.
_VARY = frozenset(map("".join, product("Vv", "Aa", "Rr", "Yy")))
_USUAL_VARY = {
    given: f"{name}, Cookie"
    for name in ("Accept", "Accept-Encoding", "Accept-Language", "Origin")
    for given in (name, f"{name}, Cookie")
} | {"Cookie": "Cookie"}


def header_value(name: str, value: object) -> str:
    """``value`` as text that is safe to send under ``name``."""
    if not _TOKEN.fullmatch(name):
        raise InvalidOperation(f"{excerpt(name)} is not a header name")
    if is_hop_by_hop_header(name) or name.lower() == "status":
        raise InvalidOperation(f"the {name} header is the server's to set")
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise UnsupportedDataType(
            f"a header's value is text or an int, not {type(value).__name__}; for a date,"
            " use http_date()"
        )
    # WSGI wants exactly str, not a subclass such as Markup.
    text = str.__str__(value) if isinstance(value, str) else str(int(value))
    if not _FIELD_VALUE.fullmatch(text):
        raise InvalidOperation(
            f"the {name} header cannot hold line breaks, control characters or text outside"
            " Latin-1; percent-encode it"
        )
    return text


def cookie_line(name: str, cookie: object) -> str:
    """The ``Set-Cookie`` value for what was put at ``/request/cookies/out/<name>``."""
    if not _TOKEN.fullmatch(name):
        raise InvalidOperation(f"{excerpt(name)} is not a cookie name")
    options: dict[str, Any] = dict(cookie) if isinstance(cookie, Mapping) else {"value": cookie}
    if "value" not in options or not options.keys() <= _COOKIE_OPTIONS:
        raise InvalidOperation(f"a cookie's map has a value, and any of {sorted(_COOKIE_OPTIONS)}")
    value = options.pop("value")
    if value is None:
        value = ""
        options |= {"max_age": 0, "expires": 0}
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise UnsupportedDataType(f"a cookie's value is text or an int, not {type(value).__name__}")
    cross_site = str(options.get("samesite") or "").lower() == "none"
    if cross_site or name.lower().startswith(_NEEDS_SECURE):
        options.setdefault("secure", True)
    if any(";" in str(each) for each in options.values()):
        raise InvalidOperation("a cookie's attributes cannot hold ';'")
    try:
        line = dump_cookie(name, str(value), max_size=0, **options)
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InvalidOperation(f"the cookie is not valid: {error}") from None
    if len(line) > _MAX_COOKIE:
        raise InvalidOperation(f"browsers drop cookies over {_MAX_COOKIE} bytes; use /user")
    return header_value("Set-Cookie", line)


def cookie_fault(line: str) -> str | None:
    """Why browsers would drop this ``Set-Cookie``, if they would (RFC 6265bis 4.1.3 and 5.7)."""
    (name, _, value), *rest = (part.strip().partition("=") for part in line.lower().split(";"))
    attributes = {key.strip(): text.strip() for key, _, text in rest}
    restricted = "partitioned" in attributes or attributes.get("samesite") == "none"
    if (restricted or name.startswith(_NEEDS_SECURE)) and "secure" not in attributes:
        return "SameSite=None, Partitioned and a __Host- or __Secure- name each need Secure"
    if name.startswith("__host-") and (attributes.get("domain") or attributes.get("path") != "/"):
        return "a __Host- name needs the path '/' and no domain"
    if len(name) + len(value) > 4096:
        return "its name and value are over 4096 bytes"
    return None


def without(headers: Headers, names: Iterable[str]) -> Headers:
    """``headers`` less those called ``names``, which are in lower case."""
    return [header for header in headers if header[0].lower() not in names]


def values_of(headers: Headers, name: str) -> list[str]:
    """The members of a list-valued header, over all its lines."""
    return [v for key, line in headers if key.lower() == name for v in parse_list_header(line)]


def add_vary(headers: Headers, names: Iterable[str]) -> Headers:
    merged: dict[str, str] = {}
    for name in (*values_of(headers, "vary"), *names):
        merged.setdefault(name.lower(), name)
    value = "*" if "*" in merged else ", ".join(merged.values())
    return [*without(headers, ("vary",)), ("Vary", value)]


def vary_on_cookie(headers: Headers) -> Headers:
    """Every page that reads its session comes here, so the usual cases parse nothing."""
    for name, _ in headers:
        if name in _VARY:
            break
    else:
        return [*headers, ("Vary", "Cookie")]
    lines = [header for header in headers if header[0] in _VARY]
    value = _USUAL_VARY.get(lines[0][1]) if len(lines) == 1 else None
    if value is None:
        return add_vary(headers, ("Cookie",))
    headers = list(headers)
    headers[headers.index(lines[0])] = "Vary", value
    return headers


def merge(headers: Headers, ours: Headers) -> Headers:
    """Ours replace the view's of the same name, but ``Set-Cookie`` and ``Vary`` add up."""
    added = without(ours, ("vary",))
    replaced = {name.lower() for name, _ in added} - {"set-cookie"}
    headers = without(headers, replaced) + added
    vary = values_of(ours, "vary")
    return add_vary(headers, vary) if vary else headers


def for_no_body(status: int, headers: Headers) -> Headers:
    """Drop what describes a body. A 304 needs a date only if it has no tag (RFC 9110 15.4.5)."""
    if status == 205:  # Unlike the others, it is framed as any response is (15.3.6).
        return [*without(headers, set(BODY_HEADERS) - {"content-type"}), ("Content-Length", "0")]
    tagged = status == 304 and any(name.lower() == "etag" for name, _ in headers)
    return without(headers, (*BODY_HEADERS, "last-modified") if tagged else BODY_HEADERS)


def keep_private(headers: Headers) -> Headers:
    """Forbid shared caches to keep the response, whatever the view has allowed."""
    directives = [
        each
        for each in values_of(headers, "cache-control")
        if each.partition("=")[0].lower() not in ("public", "private", "s-maxage")
    ]
    # Where a CDN understands one of the other headers, it ignores Cache-Control.
    headers = without(headers, ("cache-control", "cdn-cache-control", "surrogate-control"))
    return [*headers, ("Cache-Control", ", ".join(["private", *directives]))]
