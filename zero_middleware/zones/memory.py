"""The zones that hold objects as they are: ``/tmp``, ``/config``, ``/event``, ``/connection``."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from ..errors import InvalidOperation
from ..types import NO_VALUE
from ..uri import below
from .base import Zone

if TYPE_CHECKING:
    from ..context import GlobalContext


class MemoryZone(Zone):
    """Objects shared by every thread of one app in one process, as in ``/tmp``."""

    def __init__(self, gc: "GlobalContext", name: str) -> None:
        super().__init__(gc, name)
        self._runtime = gc._scope.runtime
        self._values, self._mutex = self._runtime.memory(name)

    def get(self, key: str) -> Any:
        return self._values.get(key, NO_VALUE)

    def keys(self, prefix: str) -> Iterable[str]:
        with self._mutex:
            return [key for key in self._values if key.startswith(prefix)]

    def put(self, values: Mapping[str, Any]) -> bool:
        with self._mutex:
            self._values.update(values)
        return True

    def delete(self, key: str) -> None:
        with self._mutex:
            self._values.pop(key, None)

    def update(self, key: str, function: Callable[[Any], Any]) -> bool:
        with self._mutex:
            return super().update(key, function)


class ConfigZone(MemoryZone):
    """``/config``. A write to a setting or a registry is checked, and takes effect at once."""

    def put(self, values: Mapping[str, Any]) -> bool:
        self._runtime.configure(values)
        return True

    def delete(self, key: str) -> None:
        self._runtime.configure({key: NO_VALUE})

    def delete_tree(self, key: str) -> None:
        self._runtime.configure(dict.fromkeys([key, *self.keys(below(key))], NO_VALUE))

    def update(self, key: str, function: Callable[[Any], Any]) -> bool:
        def on_a_copy(old: Any) -> Any:  # So that a refused change leaves no trace.
            return function(copy.copy(old) if isinstance(old, list | dict) else old)

        return super().update(key, on_a_copy)


class ScopedZone(Zone):
    """A zone whose contents are those of the innermost ``view`` in this thread or task."""

    def __init__(self, gc: "GlobalContext", name: str) -> None:
        super().__init__(gc, name)
        self._view: ContextVar[dict[str, Any]] = ContextVar(name)

    @contextmanager
    def view(self, values: dict[str, Any]) -> Iterator[None]:
        token = self._view.set(values)
        try:
            yield
        finally:
            with suppress(ValueError):  # A generator that another thread closed.
                self._view.reset(token)

    def get(self, key: str) -> Any:
        return self._view.get({}).get(key, NO_VALUE)

    def keys(self, prefix: str) -> Iterable[str]:
        return [key for key in self._view.get({}) if key.startswith(prefix)]

    def put(self, values: Mapping[str, Any]) -> bool:
        view = self._view.get(None)
        if view is None:
            where = "an event handler" if self.name == "event" else f"'with gc.{self.name}():'"
            raise InvalidOperation(f"/{self.name} can be written only inside {where}")
        view.update(values)
        return True

    def delete(self, key: str) -> None:
        self._view.get({}).pop(key, None)
