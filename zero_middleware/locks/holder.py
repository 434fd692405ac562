"""The locks that one request holds."""

import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import LockLost, StoreError
from ..stores import Change, Outcome, Store
from .waiting import Waiters

logger = logging.getLogger("zero_middleware")

LOST = "the write was refused, since a lock that this request took has lapsed; retry the request"


@dataclass(slots=True)
class _Held:
    bucket: str
    name: str
    count: int = 1


class Locks:
    """One holder's locks by URI. Tasks and threads of the request share them.

    ``settle`` writes whatever the request has put off, and runs before each lock changes hands.
    """

    def __init__(self, store: Store, waiters: Waiters, settle: Callable[[], None]) -> None:
        self.waiters = waiters
        self.settle = settle
        #: Whether the request's end has taken its locks away.
        self.swept = False
        self.held: dict[str, _Held] = {}
        self._store = store
        self._holder = secrets.token_hex(12)
        self._mutex = threading.RLock()

    def attempt(self, uri: str, bucket: str, name: str) -> bool:
        with self._mutex:
            if uri in self.held:
                self.held[uri].count += 1
            elif self._store.acquire(bucket, name, self._holder):
                self.held[uri] = _Held(bucket, name)
            return uri in self.held

    def release(self, uri: str) -> None:
        with self._mutex:
            held = self.held.get(uri)
            if held is None:
                return
            held.count -= 1
            if held.count == 0:
                self._give_up(uri)

    def release_all(self) -> None:
        with self._mutex:
            self.swept = True
            for uri in list(self.held):
                self._give_up(uri)

    def _give_up(self, uri: str) -> None:
        held = self.held.pop(uri)
        try:
            self._store.release(held.bucket, held.name, self._holder)
        except StoreError as error:  # The work is done, and the store ends the lock by itself.
            logger.warning("The lock on %r was not released: %s", uri, error)

    def fence(self, bucket: str) -> list[tuple[str, str]]:
        """Check the locks on other buckets now, and return those that a write checks itself."""
        by_bucket: dict[str, list[tuple[str, str]]] = {}
        for held in list(self.held.values()):
            by_bucket.setdefault(held.bucket, []).append((held.name, self._holder))
        own = by_bucket.pop(bucket, [])
        for other, locks in by_bucket.items():
            if self._store.commit(other, Change(locks=locks)) is not Outcome.DONE:
                raise LockLost(LOST)
        return own
