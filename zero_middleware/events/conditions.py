"""Handler conditions, such as ``/request/path =~ /admin(/.*)? && !/user/admin``.

The grammar, loosest first::

    any      = all ("||" all)*
    all      = term ("&&" term)*
    term     = "!" term | "(" any ")" | URI [("==" | "=~") operand]
    operand  = quoted text | text up to a space, an operator or an unmatched ")"
"""

import re
import sys
from collections.abc import Callable, Container
from typing import Any

from ..context import GlobalContext
from ..errors import ConfigError, UnknownZone, ZeroError, excerpt, warn
from ..types import NO_VALUE
from ..uri import parse
from .spelling import request_key_meant

#: Gives the named groups of its matches if it holds, and None if it does not.
Condition = Callable[[GlobalContext], dict[str, str] | None]

_URI = re.compile(r"/(?:(?!&&|\|\|)[^\s=!()])*+")
_QUOTED = re.compile(r""""((?:\\.|[^"\\])*+)"|'((?:\\.|[^'\\])*+)'""")
# A piece of a bare operand: an escape, a character class, or one character.
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]|.", re.DOTALL)
_PLAIN_PIECE = re.compile(r"\\.|.", re.DOTALL)
_MAX_NESTING = 50


def parse_condition(text: str, zones: Container[str]) -> Condition:
    parser = _Parser(text, zones)
    try:
        condition = parser.any(0)
        if text[parser.position :].strip():
            raise ConfigError("expected '&&', '||' or the end")
    except ZeroError as error:
        rest = text[parser.position :].strip()
        at = f"before {excerpt(rest)}" if rest else "at its end"
        raise ConfigError(f"the condition {excerpt(text)} is wrong {at}: {error}") from None
    return condition


def all_of(conditions: list[Condition]) -> Condition:
    def check(gc: GlobalContext) -> dict[str, str] | None:
        groups: dict[str, str] = {}
        for condition in conditions:
            if (found := condition(gc)) is None:
                return None
            groups |= found
        return groups

    return check


def _any_of(conditions: list[Condition]) -> Condition:
    return lambda gc: next((f for each in conditions if (f := each(gc)) is not None), None)


def _read(gc: GlobalContext, uri: str) -> Any:
    try:
        return gc.zget(uri, NO_VALUE)
    except UnknownZone:  # /request or /user, in an event fired outside a request.
        return NO_VALUE


def _truthy(uri: str) -> Condition:
    return lambda gc: {} if (value := _read(gc, uri)) is not NO_VALUE and value else None


def _matches(uri: str, pattern: re.Pattern[str]) -> Condition:
    def check(gc: GlobalContext) -> dict[str, str] | None:
        value = _read(gc, uri)
        if value is NO_VALUE:
            return None
        if value is None or isinstance(value, bool):  # Spelled as in the JSON around it.
            value = "null" if value is None else str(value).lower()
        found = pattern.fullmatch(str(value))
        return found and {
            name: text for name, text in found.groupdict().items() if text is not None
        }

    return check


class _Parser:
    """Moves through the text once, and never copies what is left of it."""

    def __init__(self, text: str, zones: Container[str]) -> None:
        self._text = text
        self._zones = zones
        self._piece = _PIECE
        self.position = 0

    def _skip_spaces(self) -> None:
        while self._text[self.position : self.position + 1].isspace():
            self.position += 1

    def _take(self, symbol: str) -> bool:
        self._skip_spaces()
        found = self._text.startswith(symbol, self.position)
        self.position += len(symbol) if found else 0
        return found

    def any(self, depth: int) -> Condition:
        alternatives = [self._all(depth)]
        while self._take("||"):
            alternatives.append(self._all(depth))
        return _any_of(alternatives) if alternatives[1:] else alternatives[0]

    def _all(self, depth: int) -> Condition:
        terms = [self._term(depth)]
        while self._take("&&"):
            terms.append(self._term(depth))
        return all_of(terms) if terms[1:] else terms[0]

    def _term(self, depth: int) -> Condition:
        if depth > _MAX_NESTING:
            raise ConfigError(f"it is nested over {_MAX_NESTING} deep")
        if self._take("!"):
            negated = self._term(depth + 1)
            return lambda gc: {} if negated(gc) is None else None
        if self._take("("):
            inner = self.any(depth + 1)
            if not self._take(")"):
                raise ConfigError("expected ')'")
            return inner
        found = _URI.match(self._text, self.position)
        if not found:
            raise ConfigError("expected a URI, '!' or '('")
        uri = found[0]
        zone, key, _ = parse(uri, sys.maxsize)
        if zone not in self._zones:
            raise ConfigError(f"there is no zone /{zone}")
        if zone == "request" and (meant := request_key_meant(key)):
            warn(f"a condition reads {uri}, which no request has; did you mean /request/{meant}?")
        self.position = found.end()
        if self._take("=="):
            text = self._operand(literal=True)
            if uri == "/request/method" and text != text.upper():
                warn(f"a condition has the method {excerpt(text)}; write it in capitals")
            return _matches(uri, _pattern(re.escape(text)))
        if self._take("=~"):
            return _matches(uri, _pattern(self._operand(literal=False)))
        return _truthy(uri)

    def _operand(self, literal: bool) -> str:
        self._skip_spaces()
        text, start = self._text, self.position
        if quoted := _QUOTED.match(text, start):
            self.position = quoted.end()
            return re.sub(r"\\(.)", r"\1", quoted[0][1:-1]) if literal else quoted[0][1:-1]
        if text.startswith(("'", '"'), start):
            raise ConfigError("the quotation is not closed")
        end, depth = start, 0
        while piece := self._piece.match(text, end):
            if depth == 0 and (piece[0].isspace() or text.startswith((")", "&&", "||"), end)):
                break
            if piece[0] == "[":  # It is never closed, so nor is any later one: stop looking.
                self._piece = _PLAIN_PIECE
            depth += {"(": 1, ")": -1}.get(piece[0], 0)
            end = piece.end()
        if end == start:
            raise ConfigError("expected a value")
        self.position = end
        return text[start:end]


def _pattern(text: str) -> re.Pattern[str]:
    try:
        # Without DOTALL, a line break in the path would get past "/admin/.*".
        return re.compile(text, re.DOTALL)
    except RecursionError:
        raise ConfigError("the pattern is nested too deeply") from None
    except (re.error, OverflowError, ValueError, Warning) as error:
        raise ConfigError(str(error)[:200]) from None
