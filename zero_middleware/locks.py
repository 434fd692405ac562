"""The locks that one request holds, and the waiting for them."""

import asyncio
import logging
import random
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .errors import InvalidOperation, LockLost, LockTimeout, StoreError, blaming
from .stores import Change, Outcome, Store

if TYPE_CHECKING:
    from .scope import Scope

logger = logging.getLogger("zero_middleware")

LOST = "the write was refused, since a lock that this request took has lapsed; retry the request"


class Waiters:
    """Paces one process's waiters, so that a lock is polled as often by many as by one."""

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._counts: Counter[object] = Counter()

    def pauses(self, subject: object, timeout: float) -> Generator[float, None, None]:
        """How long to sleep before each further attempt, until ``timeout`` has passed."""
        start = time.monotonic()
        with self._mutex:
            self._counts[subject] += 1
        try:
            while (waited := time.monotonic() - start) < timeout:
                pause = max(min(0.002 * self._counts[subject], 0.25), min(waited / 50, 0.01))
                yield min(pause * random.uniform(0.2, 1.8), timeout - waited)
        finally:
            with self._mutex:
                self._counts[subject] -= 1
                if not self._counts[subject]:
                    del self._counts[subject]


@dataclass(slots=True)
class _Held:
    bucket: str
    name: str
    count: int = 1


class Locks:
    """One holder's locks by URI. Tasks and threads of the request share them."""

    def __init__(self, store: Store) -> None:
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


class Lock:
    """A re-entrant lock across processes, for ``with`` or ``async with``."""

    def __init__(
        self, scope: "Scope", uri: str, bucket: Callable[[], str], name: str, timeout: float | None
    ) -> None:
        self._scope = scope
        self._uri = uri
        self._bucket = bucket
        self._name = name
        self._timeout = scope.runtime.settings.lock_timeout if timeout is None else timeout

    def _attempt(self) -> bool:
        with blaming(self._uri):
            self._scope.save_edits()
            return self._scope.locks().attempt(self._uri, self._bucket(), self._name)

    def _pauses(self) -> Iterator[float]:
        waiting = self._scope.runtime.waiters.pauses((self._bucket(), self._name), self._timeout)
        with closing(waiting), blaming(self._uri):
            yield from waiting
            raise LockTimeout(
                f"another request held this lock, or one above or below it, for the whole"
                f" {self._timeout:g} s wait; see lock_timeout"
            )

    def acquire(self) -> None:
        if not self._attempt():
            for pause in self._pauses():
                time.sleep(pause)
                if self._attempt():
                    return

    def release(self) -> None:
        if self._uri not in self._scope.held_locks and not self._scope.ended:
            raise InvalidOperation(f"this request does not hold the lock on {self._uri!r}")
        self.__exit__()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *exc_info: object) -> None:
        try:
            self._scope.save_edits()
        finally:
            self._scope.locks().release(self._uri)

    async def __aenter__(self) -> None:
        # Only the attempts use a thread. Waiting in one could leave the holder with none.
        if not await self._attempt_in_thread():
            for pause in self._pauses():
                await asyncio.sleep(pause)
                if await self._attempt_in_thread():
                    return

    async def __aexit__(self, *exc_info: object) -> None:
        await asyncio.shield(asyncio.to_thread(self.__exit__))

    async def _attempt_in_thread(self) -> bool:
        attempt = asyncio.ensure_future(asyncio.to_thread(self._attempt))
        try:
            return await asyncio.shield(attempt)
        except asyncio.CancelledError:
            # The thread cannot be stopped, and must not win the lock for a task that has gone.
            await asyncio.wait([attempt])
            if not attempt.exception() and attempt.result():
                await self.__aexit__()
            raise
