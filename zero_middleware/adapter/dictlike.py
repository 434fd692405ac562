"""A base for mappings that must pass for a ``dict`` without being filled like one."""

from collections.abc import Mapping
from typing import Any, Self


class DictLike(dict[Any, Any]):
    """The rest of ``dict``'s methods, built on those of a subclass whose items are elsewhere."""

    def copy(self) -> dict[Any, Any]:
        missing = object()
        found = ((name, self.get(name, missing)) for name in self)
        return {name: value for name, value in found if value is not missing}

    def keys(self) -> Any:
        return dict.fromkeys(self.__iter__()).keys()

    def values(self) -> Any:
        return self.copy().values()

    def items(self) -> Any:
        return self.copy().items()

    def popitem(self) -> tuple[Any, Any]:
        name, _ = dict.fromkeys(self.__iter__()).popitem()
        return name, self.pop(name)

    def __reversed__(self) -> Any:
        return reversed(self.keys())

    def __eq__(self, other: object) -> bool:
        return self.copy() == dict(other) if isinstance(other, Mapping) else NotImplemented

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __or__(self, other: Any) -> Any:
        return self.copy() | dict(other) if isinstance(other, dict) else NotImplemented

    def __ror__(self, other: Any) -> Any:
        return dict(other) | self.copy() if isinstance(other, dict) else NotImplemented

    def __ior__(self, other: Any) -> Self:
        self.update(other)
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy, or a pickle, has the items and no tie to where they are kept."""
        return dict, (self.copy(),)
