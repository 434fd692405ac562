"""Gives a popped value to one request of this process, where the store cannot be asked at once."""

import threading
import time
from collections.abc import Hashable, Iterable

#: The longest that a request which never ends keeps its claim.
_SECONDS = 60
_MOST = 10_000


class Claims:
    """On an event loop, ``pop(key, default)`` removes its value only with the request's save."""

    def __init__(self) -> None:
        #: For each value, until when a request that loads the session may still find it there.
        self._until: dict[Hashable, float] = {}
        self._mutex = threading.Lock()

    def claim(self, value: Hashable, loaded_at: float) -> bool:
        with self._mutex:
            if self._until.get(value, 0.0) > loaded_at:
                return False
            self._until[value] = time.monotonic() + _SECONDS
            if len(self._until) > _MOST:
                del self._until[next(iter(self._until))]
            return True

    def close(self, values: Iterable[Hashable], removed: bool) -> None:
        """The request has saved its session without these values, or has left them there."""
        with self._mutex:
            for value in values:
                self._until[value] = time.monotonic() if removed else 0.0
