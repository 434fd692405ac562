"""Type handlers: what a value path, a post and a delete mean for each kind of value."""

import enum
from collections.abc import Mapping, Sequence
from typing import Any, Final

from .errors import InvalidOperation

__all__ = ["NO_VALUE", "NO_ZONE_UPDATE", "Command", "FirstElementList", "TypeHandler"]


class _Marker(enum.Enum):
    NO_VALUE = enum.auto()
    NO_ZONE_UPDATE = enum.auto()

    def __repr__(self) -> str:
        return self.name


#: Nothing is there. Returned from a write, it removes the key.
NO_VALUE: Final[Any] = _Marker.NO_VALUE
#: Returned from a write, it leaves the zone as it is.
NO_ZONE_UPDATE: Final[Any] = _Marker.NO_ZONE_UPDATE


class TypeHandler:
    """How one type of value is read and changed. This base class serves plain objects.

    ``name`` is one step of the value path, or None for the value as a whole. The writing
    methods may change ``value`` in place, and return what the zone should now hold.
    """

    def get(self, value: Any, name: str | None) -> Any:
        """The element called ``name``, or ``NO_VALUE``."""
        return value if name is None else NO_VALUE

    def put(self, value: Any, name: str | None, new: Any) -> Any:
        """Replace the element called ``name``."""
        if name is None:
            return new
        raise InvalidOperation(
            f"a {type(value).__name__} has no element {name!r}; zput the whole value instead"
        )

    def post(self, value: Any, name: str | None, addition: Any) -> Any:
        """Append ``addition``."""
        target = f"a {type(value).__name__}" if name is None else "an element"
        raise InvalidOperation(f"cannot post to {target}; use zput, or gc.update")

    def delete(self, value: Any, name: str | None) -> Any:
        """Remove the element called ``name``."""
        return NO_VALUE if name is None else NO_ZONE_UPDATE


class _AbsentHandler(TypeHandler):
    """Writes to a key that holds nothing yet."""

    def put(self, value: Any, name: str | None, new: Any) -> Any:
        if name is not None:
            raise InvalidOperation(
                "nothing is stored at this key; zput a map or a list there first"
            )
        return new

    def post(self, value: Any, name: str | None, addition: Any) -> Any:
        if name is None and not isinstance(addition, list | Mapping):
            raise InvalidOperation(
                "nothing is stored here to append to; start the list with zpost(uri, [value])"
            )
        # Later posts change the stored container, which must not be the caller's own.
        return self.put(
            value, name, addition.copy() if type(addition) in (list, dict) else addition
        )

    def delete(self, value: Any, name: str | None) -> Any:
        return NO_ZONE_UPDATE


def _integer(name: str) -> int | None:
    return int(name) if len(name) < 20 and name.isascii() and name.isdigit() else None


class MapHandler(TypeHandler):
    """``#<key>`` is an entry, and a post merges."""

    @staticmethod
    def _key(value: Mapping[Any, Any], name: str) -> object:
        number = _integer(name)
        return number if number is not None and name not in value and number in value else name

    def get(self, value: Any, name: str | None) -> Any:
        return value if name is None else value.get(self._key(value, name), NO_VALUE)

    def put(self, value: Any, name: str | None, new: Any) -> Any:
        if name is None:
            return new
        value[self._key(value, name)] = new
        return value

    def post(self, value: Any, name: str | None, addition: Any) -> Any:
        if name is not None:
            return super().post(value, name, addition)
        if not isinstance(addition, Mapping):
            raise InvalidOperation("a map is stored here; post a map to merge into it")
        value.update(addition)
        return value

    def delete(self, value: Any, name: str | None) -> Any:
        if name is None:
            return NO_VALUE
        return NO_ZONE_UPDATE if value.pop(self._key(value, name), NO_VALUE) is NO_VALUE else value


class TupleHandler(TypeHandler):
    """``#<N>`` reads an element."""

    @staticmethod
    def _index(value: Sequence[Any], name: str) -> int | None:
        index = _integer(name)
        return index if index is not None and index < len(value) else None

    def get(self, value: Any, name: str | None) -> Any:
        if name is None:
            return value
        index = self._index(value, name)
        return NO_VALUE if index is None else value[index]

    def delete(self, value: Any, name: str | None) -> Any:
        if name is not None:
            raise InvalidOperation("a tuple cannot be changed; store a list instead")
        return NO_VALUE


class ListHandler(TupleHandler):
    """``#<N>`` is an element, and a post appends."""

    def put(self, value: Any, name: str | None, new: Any) -> Any:
        if name is None:
            return new
        index = self._index(value, name)
        if index is None:
            raise InvalidOperation(
                f"the list of {len(value)} has no element {name!r}; append with zpost"
            )
        value[index] = new
        return value

    def post(self, value: Any, name: str | None, addition: Any) -> Any:
        if name is not None:
            return super().post(value, name, addition)
        value.extend(addition if isinstance(addition, list) else [addition])
        return value

    def delete(self, value: Any, name: str | None) -> Any:
        if name is None:
            return NO_VALUE
        index = self._index(value, name)
        if index is None:
            return NO_ZONE_UPDATE
        del value[index]
        return value


class FirstElementList(list[Any]):
    """A list that reads as its first element. ``#*`` is the whole list."""


class FirstElementListHandler(ListHandler):
    """An empty FirstElementList reads as nothing, and is where a first value goes."""

    def get(self, value: Any, name: str | None) -> Any:
        if name == "*":
            return list(value) or NO_VALUE
        return super().get(value, name or "0")

    def put(self, value: Any, name: str | None, new: Any) -> Any:
        if name not in (None, "*"):
            return super().put(value, name, new)
        if isinstance(new, list):
            return FirstElementList(new)
        return FirstElementList([new] if name else [new, *value[1:]])

    def post(self, value: Any, name: str | None, addition: Any) -> Any:
        return super().post(value, None if name == "*" else name, addition)

    def delete(self, value: Any, name: str | None) -> Any:
        return super().delete(value, None if name == "*" else name)


class Command:
    """Stored in an in-memory zone, takes over every access to its key.

    ``name`` is the first step of the value path, or None. The writing methods return
    ``NO_ZONE_UPDATE`` to stay in place, ``NO_VALUE`` to be removed, or a replacement.
    """

    def get(self, name: str | None) -> Any:
        """What ``zget`` returns."""
        return NO_VALUE

    def put(self, name: str | None, value: Any) -> Any:
        """Called for ``zput``."""
        return NO_ZONE_UPDATE

    def post(self, name: str | None, value: Any) -> Any:
        """Called for ``zpost``."""
        return NO_ZONE_UPDATE

    def delete(self, name: str | None) -> Any:
        """Called for ``zdelete``."""
        return NO_ZONE_UPDATE


class CommandHandler(TypeHandler):
    """Hands each operation to the stored command."""

    def get(self, value: Any, name: str | None) -> Any:
        result = value.get(name)
        return NO_VALUE if result is NO_ZONE_UPDATE else result

    def put(self, value: Any, name: str | None, new: Any) -> Any:
        return value.put(name, new)

    def post(self, value: Any, name: str | None, addition: Any) -> Any:
        return value.post(name, addition)

    def delete(self, value: Any, name: str | None) -> Any:
        return value.delete(name)


BUILT_IN_TYPES: Final[Mapping[type, type[TypeHandler]]] = {
    dict: MapHandler,
    list: ListHandler,
    tuple: TupleHandler,
    FirstElementList: FirstElementListHandler,
    Command: CommandHandler,
}


class TypeTable:
    """Finds the handler of a value: that of its nearest registered base class."""

    def __init__(self, handlers: Mapping[type, TypeHandler]) -> None:
        self._handlers = {_Marker: _AbsentHandler(), **handlers}
        self._plain = TypeHandler()
        #: Common types that a read with no value path need not show to their handler.
        self.read_as_they_are = {
            kind
            for kind in (str, int, bool, list, dict)
            if type(self.of(kind())) in (TypeHandler, ListHandler, MapHandler)
        }

    def of(self, value: object) -> TypeHandler:
        for base in type(value).__mro__:
            if base in self._handlers:
                return self._handlers[base]
        return self._plain

    def read(self, value: Any, path: tuple[str, ...]) -> Any:
        """Follow a value path of any depth, to an element or ``NO_VALUE``."""
        if not path:
            return self.of(value).get(value, None)
        for name in path:
            value = self.of(value).get(value, name)
        return value


def copy_containers(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """Copy plain lists, maps and sets at every depth. Other objects stay shared."""
    copies = {} if copies is None else copies
    kind = type(value)
    if id(value) in copies:
        return copies[id(value)]
    if kind is list:
        items: list[Any] = copies.setdefault(id(value), [])
        items.extend(copy_containers(item, copies) for item in value)
        return items
    if kind is dict:
        entries: dict[Any, Any] = copies.setdefault(id(value), {})
        entries.update((key, copy_containers(item, copies)) for key, item in value.items())
        return entries
    if kind is tuple:
        return tuple(copy_containers(item, copies) for item in value)
    return value.copy() if kind is set else value
