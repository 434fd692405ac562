"""How long to wait between attempts."""

import asyncio
import random
import threading
import time
from contextlib import suppress

#: How long a line may stand still before it is suspected of a deadlock.
STALL = 1.0
#: The most that a waiter sleeps for each one ahead, since the line may speed up at any moment.
_LONGEST_STEP = 0.001
#: After the line has stood still for this long, whoever is next may be asleep.
_LULL = 0.02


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
        self._first = self._least = self._nudges = 0

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._deadline

    def joined(self, ahead: int) -> None:
        self._first = self._least = ahead
        self._joined_at = self._moved_at = time.monotonic()

    def joined_with(self, other: "Wait") -> bool:
        """Whether ``other`` asked before this one had its reply, so that either may be first."""
        return self._joined_at > other._start

    def came_after(self, other: "Wait") -> bool:
        """Whether ``other`` got into the store's line first, though its reply came later."""
        return self.joined_with(other) and self._first > other._first

    def pace(self) -> float:
        """For a wait that has just won: the seconds that each of those ahead took."""
        return (time.monotonic() - self._joined_at) / self._first

    def stalled(self, ahead: int) -> bool:
        """Note how many are ahead. True once for each ``STALL`` in which they get no fewer."""
        now = time.monotonic()
        if ahead < self._least:
            self._least, self._moved_at = ahead, now
        elif now - self._moved_at >= STALL:
            self._moved_at = now
            return True
        return False

    def pause(self, local_before: int, pace: float) -> float:
        """How long to sleep, given how many of this process's waiters came first.

        Each attempt takes time from the holder, so this sleeps through most of the turns that
        must come first. ``pace`` is how long a turn has lately taken, or 0 if that is not known.
        """
        now = time.monotonic()
        # A store with no line tells everyone that they are next.
        before = self._least - 1 if self._first > 1 else local_before
        turn = (now - self._start) / (self._first - self._least + 1)
        if before and local_before:  # It will be woken when they have gone.
            pause = min(before * 0.1, 5.0)
        else:
            step = min(0.75 * (pace or turn), _LONGEST_STEP)
            pause = min(max(before * step, min(max(turn / 10, 0.0001), 0.01)), 0.5)
        return max(min(pause * random.uniform(0.8, 1.2), self._deadline - now), 0.0)

    def nudge(self, behind: "list[Wait]") -> None:
        """In a lull, wake one of those who may really be ahead of this wait, each in turn."""
        is_lull = time.monotonic() - self._moved_at >= _LULL
        if is_lull and (unsure := [*filter(self.joined_with, behind)]):
            unsure[self._nudges % len(unsure)].wake()
            self._nudges += 1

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
        #: The lock that was last won after a wait, and how long each turn at it took.
        self._latest: tuple[object, float] = None, 0.0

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
            subject, pace = self._latest
            crowd = self._crowds[wait.subject]
            if not (local_before := crowd.index(wait)):
                wait.nudge(crowd[1:])
            return wait.pause(local_before, pace if subject == wait.subject else 0.0)

    def win(self, wait: Wait) -> None:
        """Nobody is woken until the lock is released: they could only get in the holder's way."""
        if (subject := wait.subject) is not None:
            self._latest = subject, wait.pace()
            self._remove(wait)

    def leave(self, wait: Wait) -> None:
        if (subject := wait.subject) is not None and self._remove(wait):
            self.wake(subject)

    def wake(self, subject: object) -> None:
        """The lock or a place has been given up, so the first here may be next."""
        if first_two := self._crowds.get(subject, [])[:2]:
            first, *others = first_two
            first.wake()
            for second in filter(first.joined_with, others):
                second.wake()

    def _remove(self, wait: Wait) -> bool:
        """True if it was the first."""
        with self._mutex:
            subject, wait.subject = wait.subject, None
            crowd = self._crowds[subject]
            was_first = crowd[0] is wait
            crowd.remove(wait)
            if not crowd:
                del self._crowds[subject]
            return was_first
