"""Renders values for ``zdump``, with secrets, cookies and credentials masked."""

import os
from collections.abc import Mapping
from typing import Any

from ..text import MASK, SENSITIVE, mask_address, mask_text
from ..types import Command

STORE_URI = "/config/store"
_MAX_DEPTH = 20


def render(uri: str, value: Any) -> str:
    """One line of a dump."""
    if uri == STORE_URI:
        return f"{uri} = {shown_store(value)!r}"
    return f"{uri} = {MASK if SENSITIVE.search(uri) else _show(value, ())}"


def shown_store(setting: object) -> str:
    """The ``store`` setting with no password. A client's ``repr`` may hold one."""
    if isinstance(setting, os.PathLike):
        return str(setting)
    return mask_address(setting) if isinstance(setting, str) else f"<{type(setting).__name__}>"


def _show(value: Any, parents: tuple[int, ...]) -> str:
    if isinstance(value, Command):
        return f"<command {type(value).__name__.lstrip('_')}>"
    if isinstance(value, str):
        return repr(mask_text(value))
    if not isinstance(value, Mapping | list | tuple):
        return mask_text(repr(value)).replace("\n", " ")
    if id(value) in parents or len(parents) >= _MAX_DEPTH:
        return "..."
    parents += (id(value),)
    if isinstance(value, Mapping):
        entries = (
            f"{key!r}: {MASK if SENSITIVE.search(str(key)) else _show(item, parents)}"
            for key, item in value.items()
        )
        return f"{{{', '.join(entries)}}}"
    items = ", ".join(_show(item, parents) for item in value)
    return f"[{items}]" if isinstance(value, list) else f"({items})"
