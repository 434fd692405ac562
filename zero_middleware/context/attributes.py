"""The attribute form: ``gc.user.cart = []``, ``gc.user.cart()``, ``gc.app.prices["tea"]``."""

import keyword
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, Self

from markupsafe import Markup, escape

from ..types import NO_VALUE
from ..uri import quote
from ..zones.request import FOLDERS
from .calls import Calls
from .methods import METHODS, MethodCall

_FOLDERS = frozenset(f"/request/{folder}" for folder in FOLDERS)


class _Node:
    """A place in the context. Its attributes are the keys below it."""

    __slots__ = ("_gc", "_uri")
    _gc: Calls
    _uri: str
    _separator = "/"
    alters_data = False  # Django's templates ask this of anything callable.

    def __init__(self, gc: Calls, uri: str) -> None:
        object.__setattr__(self, "_gc", gc)
        object.__setattr__(self, "_uri", uri)

    def _child(self, name: str) -> str:
        if name.startswith("_"):
            raise AttributeError(f"{name!r} starts with '_'; use gc['{self._uri}/{name}']")
        if keyword.iskeyword(name.removesuffix("_")):  # As in gc.request.headers.in_.Host
            name = name.removesuffix("_")
        return f"{self._uri}/{quote(name)}"

    def _item(self, name: object) -> str:
        return f"{self._uri}{self._separator}{quote(str(name))}"

    def __getattr__(self, name: str) -> "Key":
        uri = self._child(name)
        return (_Method if name in METHODS else _Folder if uri in _FOLDERS else Key)(self._gc, uri)

    def __setattr__(self, name: str, value: Any) -> None:
        uri = self._child(name)
        if not isinstance(value, Key):
            self._gc.zput(uri, value)
        elif value._uri != uri:  # The same key comes back from ``gc.user.cart <<= [item]``.
            self._gc.zput(uri, value._read())

    def __delattr__(self, name: str) -> None:
        self._gc.zdelete(self._child(name))

    def __getitem__(self, name: object) -> Any:
        return self._gc[self._item(name)]

    def __setitem__(self, name: object, value: Any) -> None:
        self._gc[self._item(name)] = value

    def __delitem__(self, name: object) -> None:
        del self._gc[self._item(name)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._uri}>"


class Root(_Node):
    """A zone. ``gc.user["any name"]`` is a key in it."""

    __slots__ = ()

    def __iter__(self) -> Iterator[str]:
        return iter(self._gc.zlist(self._uri, include_prefix=False))

    def __contains__(self, name: object) -> bool:
        return self._item(name) in self._gc


class ConnectionRoot(Root):
    """``with gc.connection():`` gives the block a fresh ``/connection``."""

    __slots__ = ()
    do_not_call_in_templates = True

    def __call__(self) -> AbstractContextManager[None]:
        return self._gc._scope.view("connection", {})


class Key(_Node):
    """A key. Calling it reads, ``<<`` posts, and ``[name]`` is the value path.

    In a template it prints, tests and iterates as its value does.
    """

    __slots__ = ()
    _separator = "#"

    def __call__(self, default: Any = None) -> Any:
        return self._gc.zget(self._uri, default)

    _read = __call__

    def __getitem__(self, name: object) -> Any:
        value = super().__getitem__(name)
        if name == "*" and self._uri.startswith("/request/") and isinstance(value, list):
            return _WholeList(value, Key(self._gc, self._item(name)))
        return value

    def __lshift__(self, value: Any) -> Self:
        self._gc.zpost(self._uri, value)
        return self

    @property
    def do_not_call_in_templates(self) -> bool:
        """Django calls each step of ``a.b.c``, and a step that holds nothing must lead on."""
        return self._uri not in self._gc

    def __str__(self) -> str:
        return str(self._read(""))

    def __html__(self) -> Markup:
        return escape(self._read(""))

    def __bool__(self) -> bool:
        return bool(self._read())

    def __eq__(self, other: object) -> bool:
        return bool(self._read() == (other._read() if isinstance(other, Key) else other))

    def __len__(self) -> int:
        return len(self._read(()))

    def __iter__(self) -> Iterator[Any]:
        yield from self._read(())

    def __contains__(self, item: object) -> bool:
        return item in self._read(())


class _Folder(Root, Key):
    """Such as ``gc.request.headers.out``, where ``["Last-Modified"]`` is a key, as in a zone."""

    __slots__ = ()
    _separator = "/"

    def __len__(self) -> int:
        return len(self._gc.zlist(self._uri))

    def __bool__(self) -> bool:
        return len(self) > 0


class _Method(Key):
    """A key with a name such as ``append``. If it holds nothing, calling it calls that method."""

    __slots__ = ()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        place, _, name = self._uri.rpartition("/")
        call = MethodCall(self._gc, place, name, args, kwargs)
        if call.could_read and (value := self._read(NO_VALUE)) is not NO_VALUE:
            return value
        return call.on_folder() if place.count("/") == 1 or place in _FOLDERS else call.on_key()


class _WholeList(list[Any]):
    """What ``["*"]`` reads: a list that ``<<`` posts to."""

    def __init__(self, values: list[Any], key: Key) -> None:
        super().__init__(values)
        self._key: Key = key

    def __lshift__(self, value: Any) -> Key:
        self._key.__lshift__(value)
        return self._key
