"""One lock, and the wait for it."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import closing

from ..errors import InvalidOperation, LockTimeout, blaming
from .holder import Locks


class Lock:
    """A re-entrant lock across processes, for ``with`` or ``async with``."""

    def __init__(
        self, locks: Locks, uri: str, bucket: Callable[[], str], name: str, timeout: float
    ) -> None:
        self._locks = locks
        self._uri = uri
        self._bucket = bucket
        self._name = name
        self._timeout = timeout

    def _attempt(self) -> bool:
        with blaming(self._uri):
            self._locks.settle()
            return self._locks.attempt(self._uri, self._bucket(), self._name)

    def _pauses(self) -> Iterator[float]:
        waiting = self._locks.waiters.pauses((self._bucket(), self._name), self._timeout)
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
        if self._uri not in self._locks.held and not self._locks.swept:
            raise InvalidOperation(f"this request does not hold the lock on {self._uri!r}")
        self.__exit__()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *exc_info: object) -> None:
        try:
            self._locks.settle()
        finally:
            self._locks.release(self._uri)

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
