"""The locks that one request holds."""

import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import LockLost, StoreError
from ..stores import Change, Outcome, Store
from .waiting import Wait, Waiters

logger = logging.getLogger("zero_middleware")

LOST = "the write was refused, since a lock that this request took has lapsed; retry the request"


@dataclass(slots=True)
class _Held:
    bucket: str
    name: str
    count: int = 0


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
        self._places: dict[Wait, tuple[str, str]] = {}
        self._store = store
        self._holder = secrets.token_hex(12)
        self._mutex = threading.RLock()

    def queue(self, uri: str, bucket: str, name: str, wait: Wait) -> int:
        """Take a lock in turn, or say how many are ahead. The place stays until ``leave``."""
        with self._mutex:
            if uri not in self.held:
                if joining := self._places.get(wait) != (bucket, name):
                    self.leave(wait)  # A session's bucket changes when the session does.
                    self._places[wait] = bucket, name
                try:
                    ahead = self._store.queue(bucket, name, self._holder)
                except StoreError:
                    if joining:  # Nothing renews it, and a release would be a second long wait.
                        del self._places[wait]
                    raise
                if ahead:
                    self.waiters.join(wait, (bucket, name), ahead)
                    return ahead
            self._hold(uri, bucket, name, wait)
            return 0

    def take(self, uri: str, bucket: str, name: str, wait: Wait) -> bool:
        """Take a lock if it is free, whoever waits for it."""
        with self._mutex:
            if free := uri in self.held or self._store.acquire(bucket, name, self._holder):
                self._hold(uri, bucket, name, wait)
            return free

    def _hold(self, uri: str, bucket: str, name: str, wait: Wait) -> None:
        held = self.held.setdefault(uri, _Held(bucket, name))
        held.count += 1
        if self._places.get(wait) == (held.bucket, held.name):
            del self._places[wait]
            self.waiters.win(wait)
        self.leave(wait)

    def leave(self, wait: Wait) -> None:
        """Give up a place in line, unless another task of this request waits there or has won."""
        with self._mutex:
            self.waiters.leave(wait)
            place = self._places.pop(wait, None)
            if place is None or place in self._places.values():
                return
            if all(place != (held.bucket, held.name) for held in self.held.values()):
                self._release(*place)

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
        self._release(held.bucket, held.name, f"The lock on {uri!r}")

    def _release(self, bucket: str, name: str, what: str = "A place in a lock's line") -> None:
        try:
            self._store.release(bucket, name, self._holder)
        except StoreError as error:  # The work is done, and the store ends the lock by itself.
            logger.warning("%s was not released: %s", what, error)
        self.waiters.wake((bucket, name))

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
