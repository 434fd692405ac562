"""For a project's own tests."""

from zero_middleware import InvalidOperation
from zero_middleware.adapter import unwrapped
from zero_middleware.stores import Change, MemoryStore

from .following import Following, current_test_run
from .project import get_runtime

__all__ = ["empty_store"]


def empty_store(*, force: bool = False) -> None:
    """Remove every session and value of the project's namespace, which no rollback does.

    A store that may hold real data is refused: one that the project named, or any outside a test
    run. ``force=True`` says that it is only for tests.
    """
    runtime = get_runtime()
    store, namespace = unwrapped(runtime.store), runtime.settings.namespace
    start = f"{namespace}:" if isinstance(namespace, str) else ""  # Or else every tenant's.
    swapped = isinstance(store, Following) and current_test_run() is not None
    if not (force or swapped or isinstance(store, MemoryStore)):
        raise InvalidOperation(
            "this store may hold real data, since the project named it or no test run is under"
            " way; if it is only for tests, call empty_store(force=True)"
        )
    while store.purge(1000):
        pass
    for bucket, _ in list(store.buckets()):
        # A generated secret stays, since running processes go on signing with it.
        if bucket.startswith(start) and not bucket.endswith(":secrets"):
            store.commit(bucket, Change(clear=""))
