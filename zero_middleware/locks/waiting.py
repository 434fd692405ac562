"""How long to wait between attempts."""

import asyncio
import random
import threading
import time
from contextlib import suppress

#: How long a line may stand still before it is suspected of a deadlock.
STALL = 1.0


class Wait:
    """One wait for a lock, and what it has seen of the line."""

    #: What it waits for, once an attempt has failed.
    subject: object = None
    won = False
    abandoned = False

    def __init__(self, timeout: float) -> None:
        #: Held through each attempt, since a task can be cancelled while a thread makes one.
        self.mutex = threading.Lock()
        self._bell = threading.Lock()
        self._bell.acquire()
        self._start = self._joined_at = self._moved_at = time.monotonic()
        self._deadline = self._start + timeout
        self._first = self._least = 0

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._deadline

    def joined(self, ahead: int) -> None:
        self._first = self._least = ahead
        self._joined_at = self._moved_at = time.monotonic()

    def came_after(self, other: "Wait") -> bool:
        """Whether ``other`` got into the store's line first, though its reply came later."""
        return self._joined_at > other._start and self._first > other._first

    def stalled(self, ahead: int) -> bool:
        """Note how many are ahead. True once for each ``STALL`` in which they get no fewer."""
        now = time.monotonic()
        if ahead < self._least:
            self._least, self._moved_at = ahead, now
        elif now - self._moved_at >= STALL:
            self._moved_at = now
            return True
        return False

    def pause(self, local_before: int) -> float:
        """How long to sleep, given how many of this process's waiters came first."""
        now = time.monotonic()
        # A store with no line tells everyone that they are next.
        before = self._least - 1 if self._first > 1 else local_before
        if before and local_before:  # It will be woken when they have gone.
            pause = before * 0.01
        else:  # A fraction of the time that the line should take, going by its speed so far.
            turn = (now - self._start) / (self._first - self._least + 1)
            pause = before * min(turn / 4, 0.001) + min(max(turn / 10, 0.0002), 0.01)
        return max(min(min(pause, 0.5) * random.uniform(0.7, 1.3), self._deadline - now), 0.0)

    def sleep(self, seconds: float) -> None:
        self._bell.acquire(timeout=seconds)

    def wake(self) -> None:
        """End the present sleep, or else the next."""
        with suppress(RuntimeError):
            self._bell.release()


class AsyncWait(Wait):
    def __init__(self, timeout: float) -> None:
        super().__init__(timeout)
        self._loop, self._woken = asyncio.get_running_loop(), asyncio.Event()

    async def asleep(self, seconds: float) -> None:
        alarm = self._loop.call_later(seconds, self._woken.set)
        await self._woken.wait()
        alarm.cancel()
        self._woken.clear()

    def wake(self) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._woken.set)


class Waiters:
    """One process's waiters for each lock, in order of arrival. Only the first polls often."""

    def __init__(self) -> None:
        self._mutex = threading.RLock()  # The collector may end a forgotten wait at any moment.
        self._crowds: dict[object, list[Wait]] = {}

    def join(self, wait: Wait, subject: object, ahead: int) -> None:
        if wait.subject is None:
            with self._mutex:
                wait.subject = subject
                wait.joined(ahead)
                crowd = self._crowds.setdefault(subject, [])
                at = len(crowd)
                while at and crowd[at - 1].came_after(wait):
                    at -= 1
                crowd.insert(at, wait)

    def pause(self, wait: Wait) -> float:
        with self._mutex:
            return wait.pause(self._crowds[wait.subject].index(wait))

    def leave(self, wait: Wait) -> None:
        if (subject := wait.subject) is not None:
            with self._mutex:
                crowd, wait.subject = self._crowds[subject], None
                was_first = crowd[0] is wait
                crowd.remove(wait)
                if not crowd:
                    del self._crowds[subject]
                elif was_first:
                    crowd[0].wake()

    def wake(self, subject: object) -> None:
        """The lock has been released. Two that joined together may stand either way round."""
        for wait in self._crowds.get(subject, [])[:2]:
            wait.wake()
