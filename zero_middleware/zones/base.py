"""The zone interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..errors import InvalidOperation
from ..locks import Lock
from ..types import NO_VALUE, NO_ZONE_UPDATE
from ..uri import below

if TYPE_CHECKING:
    from ..context import GlobalContext


class Zone(ABC):
    """Holds the values under ``/<name>``. Each context makes its own, on first use.

    A key is the URI less the zone and the value path: ``"a/b"`` for ``/name/a/b#c``. A zone
    that does not exist in some context raises ``UnknownZone`` from its constructor.
    """

    #: Whether ``get`` returns the stored object itself. Only then can that object, a command
    #: for one, take part in its own replacement or removal.
    by_reference = True

    def __init__(self, gc: "GlobalContext", name: str) -> None:
        self.gc = gc
        self.name = name

    @abstractmethod
    def get(self, key: str) -> Any:
        """The value, or ``NO_VALUE``."""

    @abstractmethod
    def keys(self, prefix: str) -> Iterable[str]:
        """The keys that start with ``prefix``, which is empty or ends with a slash."""

    @abstractmethod
    def put(self, values: Mapping[str, Any]) -> bool:
        """Store all of ``values`` or none. False means that the write was dropped."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove the key, if it is there."""

    def contains(self, key: str) -> bool:
        return self.get(key) is not NO_VALUE

    def preview(self, key: str) -> Any:
        """What ``zdump`` shows. Override it where ``get`` is costly or has an effect."""
        return self.get(key)

    def delete_tree(self, key: str) -> None:
        """Remove the key and all below it. The empty key is the whole zone."""
        for each in [*self.keys(below(key)), *filter(None, [key])]:
            self.delete(each)

    def update(self, key: str, function: Callable[[Any], Any]) -> bool:
        """Store ``function(old value)``. A zone that is shared overrides this to be atomic."""
        new = function(self.get(key))
        if new is NO_VALUE:
            self.delete(key)
        elif new is not NO_ZONE_UPDATE:
            return self.put({key: new})
        return True

    def command(self, name: str, argument: Any) -> bool:
        """Carry out ``zpost("/zone#name", argument)``. ``#lock`` and ``#unlock`` use ``lock``."""
        raise InvalidOperation(f"/{self.name} has no command #{name}")

    def lock(self, key: str, timeout: float | None) -> Lock:
        raise InvalidOperation(
            f"/{self.name} is not persistent and has no locks; lock a URI in /user, /app or"
            " /storage, or use threading.Lock"
        )

    def deactivate(self) -> None:  # noqa: B027
        """Called when the ``deactivate`` handler lets go of this zone."""
