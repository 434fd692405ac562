"""What a response may tell caches. Sections are RFC 9110's, unless another is named."""

from werkzeug.http import http_date, parse_list_header

from .headers import Headers
from .preconditions import parse_date

_VALIDATORS = ("etag", "last-modified")
_CONTROLS = ("cache-control", "cdn-cache-control", "surrogate-control")
_INVITATIONS = (
    *("public", "immutable", "max-age", "s-maxage"),
    *("stale-while-revalidate", "stale-if-error"),
)


def for_error(headers: Headers) -> Headers:
    """Headers that were meant for a success, less its validators and freshness.

    A cache would keep the error with them, and a 304 would then renew it (RFC 9111 3, 4.3.4).
    What forbids caching stays.
    """
    kept = []
    for name, value in headers:
        if name.lower() in _CONTROLS:
            if directives := [each for each in parse_list_header(value) if not _invites(each)]:
                kept.append((name, ", ".join(directives)))
        elif name.lower() not in (*_VALIDATORS, "expires"):
            kept.append((name, value))
    return kept


def _invites(directive: str) -> bool:
    name, _, argument = directive.lower().partition("=")
    return name.strip() in _INVITATIONS and argument.strip() != "0"


def dated_by(now: float, headers: Headers) -> Headers:
    """``headers`` with no ``Last-Modified`` in the future (8.8.2.1)."""

    def is_ahead(name: str, value: str) -> bool:
        date = parse_date(value, now) if name.lower() == "last-modified" else None
        return date is not None and date.timestamp() > now

    return [(name, http_date(now) if is_ahead(name, value) else value) for name, value in headers]
