"""Guesses what a near miss meant. Any name is allowed, so a slip would leave a guard unused."""

from collections.abc import Iterable
from difflib import SequenceMatcher

from ..zones.request import FOLDERS, KEYS

#: Other frameworks' words.
_EVENTS = {
    "security": "secure",
    "requeststart": "requestBegin",
    "beforerequest": "requestBegin",
    "afterrequest": "requestEnd",
}
_KEYS = {"uri": "url", "query": "queryString", "pathinfo": "path", "ip": "remoteAddr"}
_FOLDERS = {
    **dict.fromkeys(("header", "headers"), "headers/in"),
    **dict.fromkeys(("cookie", "cookies"), "cookies/in"),
    **dict.fromkeys(("args", "form", "parameters"), "params"),
}


def _plain(name: str) -> str:
    return name.replace("_", "").replace("-", "").lower()


def _slip_of(name: str, choices: Iterable[str]) -> str | None:
    """Short words are often alike, so "blog" and "shop" are no slips for "log" and "stop"."""
    best, found = 0.0, None
    for choice in choices:
        known = choice.lower()
        if abs(len(name) - len(known)) > 3:
            continue
        likeness = SequenceMatcher(None, name, known).ratio()
        starts_alike = name[:1] == known[0]
        swapped = starts_alike and sorted(name) == sorted(known)
        close = likeness >= (0.8 if starts_alike and len(known) <= 6 else 0.88)
        if (swapped or close) and likeness > best:
            best, found = likeness, choice
    return found


def event_meant(event: str, known: Iterable[str]) -> str | None:
    name = _plain(event).removeprefix("on")
    # "deleted" and "posted" are likely events of one's own, and "DELET" is not.
    choices = [k for k in known if event.isupper() or not k.isupper() or k.lower() == name]
    return _EVENTS.get(name) or _slip_of(name, choices)


def request_key_meant(key: str) -> str | None:
    """None for a key that requests have, and for one that looks like the application's own."""
    folder, _, name = key.rpartition("/")
    if key in KEYS or folder in FOLDERS:
        return None
    if key in FOLDERS or key in ("headers", "cookies"):
        return f"{_FOLDERS.get(key, key)}/<name>"
    if not folder:
        return _KEYS.get(_plain(key)) or _slip_of(_plain(key), KEYS)
    meant = _FOLDERS.get(_plain(folder)) or _slip_of(_plain(folder), FOLDERS)
    return meant and f"{meant}/{name}"
