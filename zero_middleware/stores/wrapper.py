"""A store that adds something to another."""

from typing import Any

from .base import Store


class Wrapper:
    """Whatever a subclass does not define goes straight to the ``inner`` store."""

    def __init__(self, inner: Store) -> None:
        self.inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def __repr__(self) -> str:
        return repr(self.inner)


Store.register(Wrapper)


def unwrapped(store: Store) -> Store:
    """The store that the settings name."""
    found: Any = store
    while isinstance(found, Wrapper):
        found = found.inner
    named: Store = found
    return named
