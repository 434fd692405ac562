"""The project's store."""

from zero_middleware import adapter
from zero_middleware.stores import Store


def open_store(ours: adapter.Settings) -> Store:
    return adapter.open_store(ours.store, ours.clock)
