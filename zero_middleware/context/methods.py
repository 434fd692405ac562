"""``gc.user.cart.append("tea")``: a list's, map's or set's method, on the attribute form.

Every attribute there is a key, so this comes into play only where nothing is stored under the
method's name. Where the call could still be a read with a default, it stays one.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..errors import InvalidOperation, blaming, warn
from ..types import NO_VALUE
from ..uri import quote
from ..zones.request import LISTS
from .calls import Calls

_CHANGING = frozenset(
    {"append", "extend", "insert", "remove", "pop", "clear", "sort", "reverse"}
    | {"update", "setdefault", "popitem", "add", "discard"}
)
METHODS = _CHANGING | {"get", "keys", "values", "items", "copy", "count", "index"}

#: What a method starts from where nothing is stored yet.
_STARTS: Mapping[str, type] = {
    **dict.fromkeys(("append", "extend", "insert"), list),
    **dict.fromkeys(("update", "setdefault"), dict),
}
#: For a zone or a folder: what does the work of each method of a map.
_INSTEAD = {
    "get": "gc.zget('{}/name', default)",
    "update": "gc.zputs('{}', values)",
    "setdefault": "gc.update('{}/name', lambda value: value, default)",
    "clear": "gc.zdelete('{}', delete_children=True)",
    **dict.fromkeys(("pop", "popitem", "remove", "discard"), "gc.zdelete('{}/name')"),
    **dict.fromkeys(("keys", "values", "items", "copy"), "gc.zlist('{}')"),
    **dict.fromkeys(("append", "extend", "insert", "add"), "gc.zpost('{}/name', [value])"),
}
_TAKE_NOTHING = ("keys", "values", "items", "copy", "clear", "popitem", "sort", "reverse")
_TAKE_SOMETHING = ("count", "index", "append", "extend", "insert", "add", "remove", "discard")


class MethodCall:
    """A call of the attribute ``name`` of the place ``uri``."""

    def __init__(
        self, gc: Calls, uri: str, name: str, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> None:
        self._gc = gc
        self._uri = uri
        self._name = name
        # A change is tried again after a conflict, and an iterator would be spent by then.
        self._args = [list(arg) if isinstance(arg, Iterator) else arg for arg in args]
        self._kwargs = kwargs
        #: Whether the arguments are also those of a read: a default, or none.
        self.could_read = len(args) + len(kwargs) <= 1 and kwargs.keys() <= {"default"}
        self._default = args[0] if args else kwargs.get("default")
        # As with gc.user.items([]), the arguments do not fit the method.
        self._is_read = self.could_read and name in (
            _TAKE_NOTHING if args or kwargs else _TAKE_SOMETHING
        )

    def on_folder(self) -> Any:
        """A zone holds keys, and is no map."""
        if self._is_read or (self.could_read and self._name not in _INSTEAD):
            return self._default
        instead = _INSTEAD.get(self._name, "a key in {}").format(self._uri)
        return self._as_a_read(f"it holds keys, and is no map or list; use {instead}")

    def on_key(self) -> Any:
        gc, name = self._gc, self._name
        if self._is_read:
            return self._default
        if name == "get" and not self._args and self.could_read:
            return gc.zget(self._uri, self._default)
        # Such a list reads as its first element.
        in_list = self._uri.removeprefix("/request/").rpartition("/")[0] in LISTS
        uri = f"{self._uri}#*" if in_list else self._uri
        value = gc.zget(uri, NO_VALUE)
        if value is NO_VALUE:
            return self._on_nothing(uri)
        is_container = isinstance(value, Collection) and not isinstance(value, str | bytes)
        if not (is_container and hasattr(value, name)):
            return self._on_the_wrong_type(value)
        return self._change(uri, type(value)) if name in _CHANGING else self._on(value)

    def _on(self, value: Any) -> Any:
        return getattr(value, self._name)(*self._args, **self._kwargs)

    def _change(self, uri: str, kind: type) -> Any:
        results: list[Any] = []

        def change(value: Any) -> Any:
            value = kind() if value is NO_VALUE else value
            results[:] = [self._on(value)]
            return value

        self._gc.update(uri, change, NO_VALUE)
        return results[0]

    def _writes(self) -> bool:
        """Whether this is a change, even with nothing to change. Keys are called "update" too."""
        if self._name == "update" and self.could_read:
            return isinstance(self._default, Mapping) and bool(self._default)
        return self._name in _STARTS and bool(self._args or self._kwargs)

    def _on_nothing(self, uri: str) -> Any:
        gc, name = self._gc, self._name
        if name == "get" and len(self._args) in (1, 2):
            key, *default = self._args
            return gc.zget(f"{self._uri}/{quote(str(key))}", *default, **self._kwargs)
        if self._writes():
            return self._change(uri, _STARTS[name])
        if name == "pop" and len(self._args) == 2 and not gc.zlist(self._uri):
            return self._args[1]
        if name in _CHANGING and name in _INSTEAD and gc.zlist(self._uri):
            return self.on_folder()
        if not self.could_read or (name in ("add", "pop", "remove") and self._args):
            return self._as_a_read("nothing is stored there; zput a list, a map or a set first")
        return self._default

    def _on_the_wrong_type(self, value: Any) -> Any:
        cause = (
            f"the {type(value).__name__} stored there has no such method; read it by calling the"
            f" key, or change it with gc.update('{self._uri}', function)"
        )
        if self._writes():
            self.could_read = False
        elif self.could_read and self._name not in {"get", *_CHANGING}:
            return self._default
        return self._as_a_read(cause)

    def _as_a_read(self, cause: str) -> Any:
        if not self.could_read:
            with blaming(self._uri):
                raise InvalidOperation(f"cannot call {self._name}(): {cause}")
        warn(
            f"{self._name}() on {self._uri} did nothing: {cause}. To read a key of that name,"
            f" use gc.zget('{self._uri}/{self._name}')."
        )
        return self._default
