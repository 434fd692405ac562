"""The address syntax: ``/<zone>/<key>[#<value path>]``."""

import re
from typing import NamedTuple
from urllib import parse as urllib_parse

from .errors import InvalidURI, LimitExceeded, blaming

# Control characters and lone surrogates are encoded too, so any key is safe to store and to log.
_RESERVED = re.compile("[/#%\x00-\x1f\x7f\ud800-\udfff]")
_STRAY_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")


class Address(NamedTuple):
    """A parsed URI. ``zone`` is empty for ``/``, and ``key`` for a zone's root."""

    zone: str
    key: str
    path: tuple[str, ...]


def quote(name: str) -> str:
    """Encode any text as one segment of a key or of a value path."""
    if name.isidentifier():
        return name
    return _RESERVED.sub(
        lambda found: urllib_parse.quote(found[0], "", errors="surrogatepass"), name
    )


def unquote(segment: str) -> str:
    """The name that a segment stands for."""
    if "%" not in segment:
        return segment
    if not _STRAY_PERCENT.search(segment):
        try:
            return urllib_parse.unquote(segment, errors="surrogatepass")
        except UnicodeDecodeError:
            pass
    raise InvalidURI("'%' must start a UTF-8 escape; pass names through zero_middleware.quote()")


def parse(uri: object, max_length: int) -> Address:
    """Parse ``uri``. Every spelling of a key gives the same canonical ``key``."""
    if not isinstance(uri, str):
        raise InvalidURI(f"a URI is text such as '/user/cart', not {type(uri).__name__}")
    if uri == "/":
        return Address("", "", ())
    with blaming(uri):
        _check_length(uri, max_length)
        location, marker, fragment = uri.partition("#")
        if not location.startswith("/"):
            raise InvalidURI("a URI starts with a slash, as in '/user/cart'")
        if "#" in fragment:
            raise InvalidURI("a URI has one '#'; pass names through zero_middleware.quote()")
        zone, *key = map(quote, _names(location[1:]))
        _check_length("/".join(["", zone, *key]), max_length)  # As it would be listed.
        return Address(zone, "/".join(key), _names(fragment) if marker else ())


def _check_length(uri: str, max_length: int) -> None:
    if len(uri) > max_length:
        raise LimitExceeded(f"the URI is over {max_length} characters; see max_uri_length")


class Addresses(dict[str, Address]):
    """``addresses[uri]`` parses, and remembers the result for a while."""

    def __init__(self, max_length: int) -> None:
        self._max_length = max_length

    def __missing__(self, uri: str) -> Address:
        if len(self) >= 2048:
            self.clear()
        return self.setdefault(uri, parse(uri, self._max_length))


def _names(text: str) -> tuple[str, ...]:
    segments = text.split("/")
    if "" in segments:
        raise InvalidURI("a name is empty; remove the trailing or doubled '/' or '#'")
    return tuple(map(unquote, segments))


def below(key: str) -> str:
    """The prefix shared by every key under ``key``."""
    return f"{key}/" if key else ""
