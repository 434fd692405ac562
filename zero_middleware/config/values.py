"""Reads the values of settings as people type them. A ValueError says what would fit."""

import ast
import json
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal

_DAY = 86400
CENTURY = 100 * 365 * _DAY
_UNITS = {
    spelling: length
    for length, spellings in {
        0.001: "ms msec msecs millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        _DAY: "d day days",
        7 * _DAY: "w wk wks week weeks",
        30 * _DAY: "month months",
        365 * _DAY: "y yr yrs year years",
    }.items()
    for spelling in spellings.split()
}
_NUMBER = r"\d++(?:_\d{3})*+(?:\.\d++)?|\.\d++"
_PART = re.compile(rf"({_NUMBER})\s*+([a-z]++)(?:\s*+,)?\s*+(?:and\s++)?")
_ON_THE_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d)")
_AMOUNT = re.compile(r"(\d{1,20}(?:[_,]\d{3}){0,6}(?:\.\d{1,20})?)\s*([a-z]*)")
# As in nginx, a bare letter counts in 1024s.
_BYTES = {"": 1, "b": 1, "byte": 1, "bytes": 1} | {
    letter + ending: base**power
    for power, letter in enumerate("kmgt", 1)
    for ending, base in (("b", 1000), ("ib", 1024), ("i", 1024), ("", 1024))
}
_BOOLEANS = {
    **dict.fromkeys(("true", "1", "yes", "on", "y", "t", "enabled"), True),
    **dict.fromkeys(("false", "0", "no", "off", "n", "f", "disabled"), False),
}
_QUOTES = ('""', "''", "\u201c\u201d", "\u2018\u2019")


def unquoted(text: str) -> str:
    """Without the spaces and the quotes that an env file leaves around a value."""
    text = text.strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] + text[-1] in _QUOTES else text


def means_none(value: object) -> bool:
    return isinstance(value, str) and unquoted(value).lower() in ("none", "null")


def seconds(value: object) -> float:
    """A duration of zero or more, from seconds, a timedelta or text such as ``"1h 30m"``."""
    result = math.nan
    if isinstance(value, timedelta):
        result = value.total_seconds()
    elif isinstance(value, int | float) and not isinstance(value, bool):
        result = min(value, CENTURY + 1)
    elif isinstance(value, str):
        result = _written_seconds(value.strip().lower())
    if not 0 <= result <= CENTURY:
        raise ValueError("expected seconds, a timedelta or text such as '30m' or '2 hours'")
    return result


def _written_seconds(text: str) -> float:
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if clock := _ON_THE_CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    total, position = 0.0, 0
    while part := _PART.match(text, position):
        total += float(part[1]) * _UNITS.get(part[2], math.nan)
        position = part.end()
    return total if 0 < position == len(text) else math.nan


def lifetime(value: object) -> float:
    if (result := seconds(value)) == 0:
        raise ValueError("expected a duration above zero")
    return result


def _whole(most: int, units: dict[str, int], expected: str) -> Callable[[object], int]:
    def parse(value: object) -> int:
        if isinstance(value, str) and (found := _AMOUNT.fullmatch(value.strip().lower())):
            amount = Decimal(found[1].replace(",", "")) * units.get(found[2], 0)
            # "1.500" is a thousand and a half in much of the world, and "1.000" not one.
            value = int(amount) if found[2] or "." not in found[1] else 0
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        if type(value) is not int or not 1 <= value <= most:
            raise ValueError(f"expected {expected} from 1 to {most}")
        return value

    return parse


def count(most: int) -> Callable[[object], int]:
    return _whole(most, {"": 1}, "a whole number")


def size(most: int) -> Callable[[object], int]:
    return _whole(most, _BYTES, "a size such as '8 MiB', or a number of bytes")


def matching(pattern: str, expected: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value):
            raise ValueError(f"expected {expected}")
        return value

    return parse


def one_of(*choices: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        for choice in choices:
            if isinstance(value, str) and value.lower() == choice.lower():
                return choice
        raise ValueError(f"expected one of {', '.join(map(repr, choices))}")

    return parse


def boolean(value: object) -> bool:
    if (result := _BOOLEANS.get(str(value).lower())) is None:
        raise ValueError("expected true or false, or on or off")
    return result


def samesite(value: object) -> str:
    if _BOOLEANS.get(str(value).lower()) is False:
        return "Omit"
    return one_of("Lax", "Strict", "None", "Omit")(value)


def previous(value: object) -> bool | str:
    """Flask's is on or off, and Django's names an engine."""
    return value if isinstance(value, str) and "." in value else boolean(value)


def names(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        listed = _written_list(value)
        value = [unquoted(each) for each in value.split(",") if each] if listed is None else listed
    if not isinstance(value, list | tuple | set | frozenset) or not all(
        isinstance(each, str) for each in value
    ):
        raise ValueError("expected a list of the session's keys, or text with commas between them")
    return tuple(each for each in value if each)


def names_or_switch(value: object) -> tuple[str, ...] | bool:
    switch = _BOOLEANS.get(str(value).lower())
    return names(value) if switch is None else switch


def store(value: object) -> object:
    """Opening it is what checks it."""
    return value


def clock(value: object) -> object:
    if not callable(value):
        raise ValueError("expected a function that returns seconds since the epoch")
    return value


def secret(value: object) -> str | bytes:
    if not isinstance(value, str | bytes) or not value:
        raise ValueError("expected text or bytes, not empty")
    return value


def secrets(value: object) -> tuple[str | bytes, ...]:
    if isinstance(value, str):
        keys = [key.strip() for key in value.split(",") if key.strip()]
        value = keys if (listed := _written_list(value)) is None else listed
    if not isinstance(value, list | tuple):
        raise ValueError("expected a list, or text with commas between the keys")
    return tuple(map(secret, value))


def encryption_keys(value: object) -> tuple[str, ...]:
    keys = []
    for number, text in enumerate(secrets([value] if isinstance(value, bytes) else value), 1):
        typed = unquoted(text if isinstance(text, str) else text.decode("latin-1"))
        if not re.fullmatch("[A-Za-z0-9_-]{43}=?", typed):
            raise ValueError(
                f"key {number} is not 32 bytes in URL-safe base64; make one with: python -c"
                " 'import secrets; print(secrets.token_urlsafe(32))'"
            )
        keys.append(typed)
    return tuple(keys)


def _written_list(text: str) -> list[object] | None:
    """The list in ``["a", "b"]`` or ``['a', 'b']``."""
    if (text := unquoted(text)).startswith("["):
        for parse in json.loads, ast.literal_eval:
            # Python's warning of an odd escape would quote it.
            quietly = warnings.catch_warnings(action="ignore")
            with quietly, suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                if isinstance(found := parse(text), list):
                    return found
    return None


def doubts(value: object, single: bool, from_environment: bool) -> Iterator[str]:
    """What looks like a slip in a secret. It is kept all the same: cookies are signed with it."""
    if not isinstance(value, str) or (not single and _written_list(value) is not None):
        return
    keys = [value] if single else [value, *value.split(",")]
    kept = "It is used as it is, since changing a key ends its sessions."
    if any(unquoted(key) != key.strip() for key in keys):
        yield f"has quotes around it, which an env file may leave, and they count. {kept}"
    elif single and from_environment and value != value.strip():
        yield f"has a space or a line break at one end, which counts as a part of it. {kept}"
    elif single and means_none(value):
        yield f"is a word that means 'not set', which anyone can guess. {kept}"
    elif not single and value.strip().startswith("[") and value.strip().endswith("]"):
        yield f'looks like a list, but not like ["one", "two"], so its brackets count. {kept}'
