"""How long to wait between attempts."""

import random
import threading
import time
from collections import Counter
from collections.abc import Generator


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
