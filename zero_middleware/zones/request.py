"""``/request``: the request's data, parsed on first use, and additions to its response."""

import copy
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import InvalidOperation, blaming, warn
from ..http.headers import cookie_fault, cookie_line, header_value
from ..http.source import FACTS, Source
from ..types import NO_VALUE, Command, FirstElementList
from ..uri import quote, unquote
from .base import Zone

if TYPE_CHECKING:
    from ..context import GlobalContext

_FROM_BODY = ("body", "json", "input")
_READ_ONLY = frozenset({*FACTS, *_FROM_BODY})
#: The folders whose keys hold a ``FirstElementList``, all the folders, and the other keys.
LISTS = ("params", "headers/in", "headers/out")
FOLDERS = (*LISTS, "files", "cookies/in", "cookies/out")
KEYS = (*FACTS, *_FROM_BODY, "remoteHost", "status", "output")


class _Unread:
    def __repr__(self) -> str:
        return "<not read>"


class _RemoteHost(Command):
    """The client's name by reverse DNS, or else its address."""

    def __init__(self, address: str | None) -> None:
        self._address = address
        self._name: str | None = None

    def get(self, name: str | None) -> Any:
        if name is not None or not self._address:
            return NO_VALUE
        if self._name is None:
            try:  # getnameinfo takes addresses alone, so a forged name causes no look-up.
                self._name = socket.getnameinfo((self._address, 0), 0)[0]
            except (OSError, ValueError):
                self._name = self._address
        return self._name


def _split(key: str) -> tuple[str, str]:
    folder, _, name = key.rpartition("/")
    return folder, unquote(name)


class RequestZone(Zone):
    def __init__(self, gc: "GlobalContext", name: str) -> None:
        super().__init__(gc, name)
        self._runtime = gc._scope.runtime
        self._visit = gc._scope.request()
        self._own = self._visit.outgoing().values

    @property
    def _source(self) -> Source:
        return self._visit.source

    @staticmethod
    def _fold(key: str) -> str:
        folder, _, name = key.rpartition("/")
        return f"{folder}/{quote(unquote(name).title())}" if folder == "headers/in" else key

    def get(self, key: str) -> Any:
        return self._get(key, parse=True)

    def contains(self, key: str) -> bool:
        return key in ("body", "input") or super().contains(key)

    def preview(self, key: str) -> Any:
        return _Unread() if key in (*_FROM_BODY, "output") else self._get(key, parse=False)

    def _get(self, key: str, parse: bool) -> Any:
        key = self._fold(key)
        if key in self._own:
            return self._own[key]
        if key in FACTS:
            fact = self._source.fact(key)
            return NO_VALUE if fact is None else fact
        if key in _FROM_BODY:
            return self._own.setdefault(key, getattr(self._source, key)())
        if key == "remoteHost":
            return self._own.setdefault(key, _RemoteHost(self._source.fact("remoteAddr")))
        if key == "status":
            return self._visit.status or self._visit.outgoing().status or NO_VALUE
        if key == "output":
            return self._visit.outgoing().output
        folder, name = _split(key)
        if folder in LISTS:
            values = self._list(folder, name, parse)
            return FirstElementList(values) if values else NO_VALUE
        if folder == "files" and (parse or self._source.form_is_parsed()):
            return list(self._source.form()[1].getlist(name)) or NO_VALUE
        if folder == "cookies/in":
            return self._source.cookies().get(name, NO_VALUE)
        if folder == "cookies/out":
            return copy.copy(self._visit.outgoing().cookies.get(name, NO_VALUE))
        return NO_VALUE

    def _list(self, folder: str, name: str, parse: bool) -> list[Any]:
        source = self._source
        if folder == "params":
            posted = source.form()[0].getlist(name) if parse or source.form_is_parsed() else []
            return source.query().getlist(name) + posted
        if folder == "headers/in":
            return [] if (value := source.header(name)) is None else [value]
        return self._visit.outgoing().headers.get(name.lower(), ("", []))[1]

    def keys(self, prefix: str) -> Iterable[str]:
        found = dict.fromkeys(self._given_keys(), True) | self._own
        return [k for k, value in found.items() if value is not NO_VALUE and k.startswith(prefix)]

    def _given_keys(self) -> Iterator[str]:
        source, outgoing = self._source, self._visit.outgoing()
        yield from (key for key in FACTS if key != "remoteAddr" or source.fact(key) is not None)
        yield from ("remoteHost", "output", "body", "input")
        if "json" in (source.header("Content-Type") or ""):
            yield "json"
        if self.contains("status"):
            yield "status"
        form, files = source.form() if source.form_is_parsed() else ((), ())
        folders: dict[str, Iterable[str]] = {
            "params": [*source.query(), *form],
            "files": files,
            "headers/in": source.header_names(),
            "headers/out": [name for name, _ in outgoing.headers.values()],
            "cookies/in": source.cookies(),
            "cookies/out": outgoing.cookies,
        }
        # Leave out the names that no URI could read back.
        room = self._runtime.settings.max_uri_length - len(self.name) - 2
        for folder, names in folders.items():
            keys = (f"{folder}/{quote(name)}" for name in names if name)
            yield from (key for key in keys if len(key) <= room)

    def update(self, key: str, function: Callable[[Any], Any]) -> bool:
        def from_empty(old: Any) -> Any:
            starts_list = old is NO_VALUE and _split(key)[0] in LISTS
            return function(FirstElementList() if starts_list else old)

        self._check_writable(key)
        return super().update(key, from_empty)

    def put(self, values: Mapping[str, Any]) -> bool:
        writes = []
        for key, value in values.items():
            with blaming(f"/{self.name}/{key}"):
                writes.append(self._prepare(key, value))
        for write in writes:
            write()
        return True

    def delete(self, key: str) -> None:
        self._prepare(key, NO_VALUE)()

    def delete_tree(self, key: str) -> None:
        if not key:
            raise InvalidOperation("the request itself cannot be deleted")
        super().delete_tree(key)

    def _check_writable(self, key: str) -> None:
        if key in _READ_ONLY:
            raise InvalidOperation("this describes the request as it came, and cannot be changed")
        for_response = key in ("status", "output") or key.startswith(("headers/out", "cookies/out"))
        if for_response and self._visit.status is not None:
            raise InvalidOperation(
                "the response's headers have left; set this before the response starts"
            )

    def _prepare(self, key: str, value: Any) -> Callable[[], object]:
        """Check a write, and return the function that makes it."""
        self._check_writable(key)
        outgoing = self._visit.outgoing()
        folder, name = _split(key)
        if folder in LISTS and value is not NO_VALUE:
            value = FirstElementList(value if isinstance(value, list) else [value]) or NO_VALUE
        if key == "status":
            return partial(setattr, outgoing, "status", _status(value))
        if key == "output":
            output = None if value is NO_VALUE else outgoing.checked_output(value)
            return partial(outgoing.put_output, output)
        if folder == "headers/out":
            if value is NO_VALUE:
                return partial(outgoing.headers.pop, name.lower(), None)
            values = [header_value(name, each) for each in value]
            for line in values if name.lower() == "set-cookie" else ():
                _warn_if_dropped(line)
            return partial(outgoing.put_header, name, values)
        if folder == "cookies/out":
            if value is NO_VALUE:
                return partial(outgoing.cookies.pop, name, None)
            _warn_if_dropped(cookie_line(name, value))
            return partial(outgoing.cookies.__setitem__, name, copy.copy(value))
        if key.split("/")[:2] in (["headers", "out"], ["cookies", "out"]) and value is not NO_VALUE:
            raise InvalidOperation("give one name, as in '/request/headers/out/Cache-Control'")
        return partial(self._own.__setitem__, self._fold(key), value)


def _status(value: Any) -> int | None:
    if value is NO_VALUE:
        return None
    if not isinstance(value, int) or not 200 <= value <= 599:
        raise InvalidOperation("a status is an int from 200 to 599")
    return int(value)


def _warn_if_dropped(line: str) -> None:
    if fault := cookie_fault(line):
        warn(f"browsers will drop the cookie {line.partition('=')[0][:100]!r}: {fault}")
