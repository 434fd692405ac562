"""Renders values for ``zdump``, with secrets, cookies and credentials masked."""

import re
from collections.abc import Mapping
from typing import Any

from ..types import Command

MASK = "********"

_SENSITIVE = re.compile(
    r"secret|passw|passphrase|pwd|token|credential|authorization|csrf|signature|auth.?user.?hash"
    r"|(api|access|private|auth).?key|session.?(id|key)\b|(^|[/-])cookies?(/|$)",
    re.IGNORECASE,
)
_USERINFO = re.compile(r"(?<=://)\S{0,1000}@")
_PARAMETER = re.compile(r"(?<![^?&; ])([^?&;= ]++)=([^&; ]*)")
_MAX_DEPTH = 20


def render(uri: str, value: Any) -> str:
    """One line of a dump."""
    return f"{uri} = {MASK if _SENSITIVE.search(uri) else _show(value, ())}"


def _mask_text(text: str) -> str:
    text = _USERINFO.sub(f"{MASK}@", text)
    return _PARAMETER.sub(lambda m: f"{m[1]}={MASK}" if _SENSITIVE.search(m[1]) else m[0], text)


def _show(value: Any, parents: tuple[int, ...]) -> str:
    if isinstance(value, Command):
        return f"<command {type(value).__name__.lstrip('_')}>"
    if isinstance(value, str):
        return repr(_mask_text(value))
    if not isinstance(value, Mapping | list | tuple):
        return _mask_text(repr(value)).replace("\n", " ")
    if id(value) in parents or len(parents) >= _MAX_DEPTH:
        return "..."
    parents += (id(value),)
    if isinstance(value, Mapping):
        entries = (
            f"{key!r}: {MASK if _SENSITIVE.search(str(key)) else _show(item, parents)}"
            for key, item in value.items()
        )
        return f"{{{', '.join(entries)}}}"
    items = ", ".join(_show(item, parents) for item in value)
    return f"[{items}]" if isinstance(value, list) else f"({items})"
