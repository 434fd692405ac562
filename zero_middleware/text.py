"""Text as editors and shells really save it, and as it is safe to show."""

import difflib
import json
import re
from collections.abc import Iterable

MASK = "********"

#: The names of keys, headers and parameters whose values are not shown.
SENSITIVE = re.compile(
    r"secret|passw|passphrase|pwd|token|credential|authorization|csrf|signature|auth.?user.?hash"
    r"|(api|access|private|auth).?key|session.?(id|key)\b|(^|[/-])cookies?(/|$)",
    re.IGNORECASE,
)
_PARAMETER = re.compile(r"(?<![^?&;,( ])([^?&;,(= ]++) ?=")
_VALUE = re.compile(r" ?[^&; ]*")
_URL_START = re.compile(r"[\s'\"]*+[\w+.-]*+://")
_URL = re.compile(r"://\S*")


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark, and with any line ending.

    Anything else would be a guess, and raises a ValueError whose arguments are the cause
    and the line number.
    """
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError("this is not UTF-8 or UTF-16 text; save the file as UTF-8", line) from None
    text = re.sub(r"(\r++)(\n?)", lambda found: found[2] or "\n" * len(found[1]), text)
    # Ctrl-Z is the end-of-file mark that some Windows tools still append.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def nearest(name: str, choices: Iterable[str], cutoff: float) -> str | None:
    """The choice that ``name`` most resembles in any case, if it is as alike as ``cutoff``."""
    by_lower = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(name.lower(), by_lower, 1, cutoff)
    return by_lower[matches[0]] if matches else None


def mask_address(address: str) -> str:
    """A URL or a connection string, less all that could be a password with nothing escaped."""
    secrets = (found.end() for found in _PARAMETER.finditer(address) if SENSITIVE.search(found[1]))
    end = next(secrets, None)
    start = scheme.end() if (scheme := _URL_START.match(address)) else 0
    at = address.rfind("@")
    if end is None:
        return address if at < start else f"{address[:start]}{MASK}{address[at:]}"
    if at >= end:  # Either of the two may be a part of the other.
        return f"{address[:start]}{MASK}"
    return mask_address(address[: end - 1]) + f"={MASK}"


def mask_text(text: str) -> str:
    """Any text, less the credentials in its URLs and the values of its sensitive parameters."""
    if _URL_START.match(text):
        text = _mask_credentials(text)
    else:
        text = _URL.sub(lambda url: _mask_credentials(url[0]), text)
    parts, position = [], 0
    for found in _PARAMETER.finditer(text):
        if found.end() > position and SENSITIVE.search(found[1]):
            parts += [text[position : found.end()], MASK]
            position = value.end() if (value := _VALUE.match(text, found.end())) else found.end()
    return "".join([*parts, text[position:]])


def _mask_credentials(url: str) -> str:
    credentials, at, rest = url.rpartition("@")
    if not at:
        return url
    shown = mask_address(credentials + at)
    return shown + rest if shown.endswith("@") else shown
