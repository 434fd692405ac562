"""One lock, and the wait for it."""

import asyncio
from collections.abc import Callable

from ..errors import InvalidOperation, LockTimeout, blaming
from ..threads import in_thread, is_on_event_loop
from .holder import Locks
from .waiting import AsyncWait, Wait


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

    def _attempt(self, wait: Wait) -> bool:
        with wait.mutex, blaming(self._uri):
            if not wait.abandoned:
                self._locks.settle()
                wait.won = self._take(wait, self._bucket())
            return wait.won

    def _take(self, wait: Wait, bucket: str) -> bool:
        locks, lock = self._locks, (self._uri, bucket, self._name, wait)
        if wait.over:
            if locks.take(*lock):  # Out of turn, since nobody is refused a lock that is free.
                return True
            raise LockTimeout(
                f"other requests held this lock, or one above or below it, for the whole"
                f" {self._timeout:g} s wait; see lock_timeout"
            )
        if not (ahead := locks.queue(*lock)):
            return True
        # Those ahead may be waiting for this very request, in a way that no store can see:
        # through its other locks, or as tasks of the event loop that it blocks.
        return wait.stalled(ahead) and bool(locks.held or is_on_event_loop()) and locks.take(*lock)

    def _abandon(self, wait: Wait) -> None:
        """An attempt in a thread cannot be stopped, and must not win for a task that has gone."""
        with wait.mutex:
            wait.abandoned = True
            self._locks.leave(wait)
            if wait.won:
                self.__exit__()

    def acquire(self) -> None:
        wait = Wait(self._timeout)
        try:
            while not self._attempt(wait):
                wait.sleep(self._locks.waiters.pause(wait))
        except BaseException:
            self._abandon(wait)
            raise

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
        wait = AsyncWait(self._timeout)
        try:
            while not await in_thread(self._attempt, wait):
                await wait.asleep(self._locks.waiters.pause(wait))
        except GeneratorExit:  # Its loop has gone.
            self._abandon(wait)
            raise
        except BaseException:
            await _to_the_end(lambda: self._abandon(wait))
            raise

    async def __aexit__(self, *exc_info: object) -> None:
        await _to_the_end(self.__exit__)


async def _to_the_end(function: Callable[[], None]) -> None:
    """Run ``function`` in a thread, even if this task or every task is cancelled meanwhile."""
    await asyncio.shield(in_thread(function))
