"""Warns of a setting that is misspelled or misplaced, since ``/config`` takes any key."""

import re
from collections.abc import Collection, Iterable

from ..errors import warn
from ..text import nearest
from .settings import KEYS

#: The keys that hold a list or a map of entries.
REGISTRIES = (
    "handlers",
    "dispatchers",
    "interpreters",
    "typeHandlers",
    "zoneHandlers",
    "zoneSerializers",
)


def _plain(name: str) -> str:
    return re.sub("[_.-]", "", name).lower()


_KNOWN = (*KEYS.values(), *REGISTRIES)
_BY_NAME = {_plain(key.rpartition("/")[2]): key for key in _KNOWN}
#: Where people look for our settings. Elsewhere, "db/idleTimeout" is the application's own.
_LIKELY_FOLDERS = ("", "userzone", "user", "session", "sessions", "zero", "zero/userzone")


def warn_of_misplaced(keys: Iterable[str]) -> None:
    for key in keys:
        if key not in _KNOWN and (fix := _fix(key)):
            warn(f"/config/{key} is not a setting; {fix}")


def _fix(key: str) -> str | None:
    first, _, rest = key.partition("/")
    folder, _, name = _plain(key).rpartition("/")
    if not folder and name == "userzone":
        return "set each key below it, as in /config/userZone/idleTimeout = 300"
    if first in REGISTRIES:
        entry = "[entry]" if first == "handlers" else f'{{"{rest}": ...}}'
        return f"add an entry with /config/{first} += {entry}"
    meant = nearest(key, _KNOWN, 0.92)
    if not meant and folder in _LIKELY_FOLDERS:
        name = name.removeprefix("zero").removeprefix("userzone")
        near = nearest(name, _BY_NAME, 0.7 if folder == "userzone" else 0.93)
        # In a folder of the application's, a common word is likely to be its own.
        if near and (folder in ("", "userzone", "zero") or _BY_NAME[near].startswith("userZone/")):
            meant = _BY_NAME[near]
    return meant and f"did you mean /config/{meant}?"


def warn_of_unknown_variables(names: Iterable[str], known: Collection[str]) -> None:
    """Other packages have ``ZERO_*`` names too, so only one that is close to ours is a slip."""
    for name in names:
        if name in known:
            continue
        stem = re.sub("_(UR[LI]|PATH|SECONDS)$", "", name)
        longer = [each for each in (f"{name}_KEY", f"{stem}_FILE", stem) if each in known]
        if near := next(iter(longer), None) or nearest(name, known, 0.88):
            warn(f"{name} is not a setting; did you mean {near}?")
