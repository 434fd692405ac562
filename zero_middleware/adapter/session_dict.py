"""The framework's session as a ``dict``."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from ..errors import ZeroError
from ..types import NO_VALUE
from .framework_session import FrameworkSession


class SessionDict(dict[Any, Any]):
    """Every method goes to ``zero``. Its own entries are there only after ``fill``."""

    zero: FrameworkSession
    modified = False

    def fill(self) -> None:
        """Hold the real contents from now on, for code in C that calls no method to read a dict."""
        self.zero.mirror_in(self)

    # Reading

    def get(self, name: Any, default: Any = None) -> Any:
        return self.zero.get(name, default)

    def __getitem__(self, name: Any) -> Any:
        if (value := self.zero.get(name, NO_VALUE)) is NO_VALUE:
            raise KeyError(name)
        return value

    def __contains__(self, name: object) -> bool:
        return self.zero.has(name)

    def __bool__(self) -> bool:
        return not self.zero.is_empty()

    def __len__(self) -> int:
        return len(self.zero.everything())

    def __iter__(self) -> Iterator[Any]:
        return iter(list(self.zero.everything()))

    def __reversed__(self) -> Iterator[Any]:
        return iter(list(self.zero.everything())[::-1])

    def copy(self) -> dict[Any, Any]:
        return self.zero.everything().copy()

    def keys(self) -> Any:
        return self.copy().keys()

    def values(self) -> Any:
        return self.copy().values()

    def items(self) -> Any:
        return self.copy().items()

    def __eq__(self, other: object) -> bool:
        return self.copy() == dict(other) if isinstance(other, Mapping) else NotImplemented

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __or__(self, other: Any) -> Any:
        return self.copy() | dict(other) if isinstance(other, dict) else NotImplemented

    def __ror__(self, other: Any) -> Any:
        return dict(other) | self.copy() if isinstance(other, dict) else NotImplemented

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy, or a pickle, has the items and no tie to where they are kept."""
        return dict, (self.copy(),)

    def __repr__(self) -> str:
        """Caches key on this, so it differs between sessions, and with what they hold."""
        try:
            values, id = self.copy(), self.zero.session.id
        except ZeroError:
            return object.__repr__(self)
        return f"<{type(self).__name__} {id.handle + ' ' if id else ''}{values!r}>"

    # Changing

    def __setitem__(self, name: Any, value: Any) -> None:
        self.zero.assign(name, value)
        self.modified = True

    def update(self, other: Any = (), /, **values: Any) -> None:
        self.zero.update(dict(other or (), **values))
        self.modified = True

    def __ior__(self, other: Any) -> Self:
        self.update(other)
        return self

    def setdefault(self, name: Any, default: Any = None) -> Any:
        self.modified |= name not in self
        return self.zero.setdefault(name, default)

    def __delitem__(self, name: Any) -> None:
        self.pop(name)

    def pop(self, name: Any, default: Any = NO_VALUE) -> Any:
        value = self.zero.remove(name) if default is NO_VALUE else self.zero.take(name)
        self.modified |= value is not NO_VALUE or name in self.zero.draft.assigned
        return default if value is NO_VALUE else value

    def popitem(self) -> tuple[Any, Any]:
        name, _ = self.copy().popitem()
        return name, self.pop(name)

    def clear(self) -> None:
        self.zero.clear()
        self.modified = True
