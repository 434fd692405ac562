"""How long to wait between attempts."""

import random
import threading
import time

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
        self._start = self._moved_at = time.monotonic()
        self._deadline = self._start + timeout
        self._first = self._least = 0

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._deadline

    def stalled(self, ahead: int) -> bool:
        """Note how many are ahead. True once for each ``STALL`` in which they get no fewer."""
        now = time.monotonic()
        if not self._first or ahead < self._least:
            self._first, self._least, self._moved_at = self._first or ahead, ahead, now
        elif now - self._moved_at >= STALL:
            self._moved_at = now
            return True
        return False

    def pause(self, at_least_before: int) -> float:
        """Half the time that the earlier waiters should take, and a tenth of a turn."""
        now = time.monotonic()
        turn = (now - self._start) / (self._first - self._least + 1)
        before = max(self._least - 1, at_least_before)
        pause = before * min(max(turn / 2, 0.0001), 0.005) + min(max(turn / 10, 0.0002), 0.01)
        return max(min(min(pause, 0.5) * random.uniform(0.7, 1.3), self._deadline - now), 0.0)


class Waiters:
    """One process's waiters for each lock, in order of arrival.

    A store with no line tells each of them that it is next. This keeps all but one from hurrying.
    """

    def __init__(self) -> None:
        self._mutex = threading.RLock()  # The collector may end a forgotten wait at any moment.
        self._crowds: dict[object, list[Wait]] = {}

    def join(self, wait: Wait, subject: object) -> None:
        if wait.subject is None:
            with self._mutex:
                wait.subject = subject
                self._crowds.setdefault(subject, []).append(wait)

    def pause(self, wait: Wait) -> float:
        with self._mutex:
            return wait.pause(self._crowds[wait.subject].index(wait))

    def leave(self, wait: Wait) -> None:
        if wait.subject is not None:
            with self._mutex:
                self._crowds[wait.subject].remove(wait)
                if not self._crowds[wait.subject]:
                    del self._crowds[wait.subject]
                wait.subject = None
