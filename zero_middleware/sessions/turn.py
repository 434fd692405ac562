"""One request's wait for its session's turn, and its hold on it."""

import enum
import logging
import os
import time
from collections.abc import Sequence

from ..errors import StoreError
from ..stores import Change, Outcome, Peeked, Store

logger = logging.getLogger("zero_middleware")


class _Stage(enum.Enum):
    OUTSIDE = enum.auto()
    IN_LINE = enum.auto()
    HOLDING = enum.auto()


class Turn:
    """Never sleeps: whoever waits calls ``peek`` again after each ``pause``, until it is ``late``.

    So a waiter holds no connection, and on an event loop it holds no thread.
    """

    def __init__(self, store: Store, seconds: float) -> None:
        self._store = store
        self._seconds = seconds
        self._holder = os.urandom(8).hex()
        self._stage = _Stage.OUTSIDE
        self._bucket = ""
        #: When it joined the line and last moved up, each with how many were then ahead.
        self._joined = self._moved = 0.0, 0

    def peek(self, bucket: str, keys: Sequence[str]) -> Peeked | None:
        """Take the turn and read, in one trip. None means that others are ahead."""
        if bucket != self._bucket:
            self.end()
            self._bucket = bucket
        found = self._store.peek_in_turn(bucket, keys, self._holder, self._seconds)
        if not isinstance(found, int):
            self._stage = _Stage.HOLDING
            return found
        if self._stage is not _Stage.IN_LINE:
            self._stage = _Stage.IN_LINE
            self._joined = self._moved = time.monotonic(), found
        elif found < self._moved[1]:
            self._moved = time.monotonic(), found
        return None

    def pause(self) -> float:
        """The next in line asks often while the line moves. Others sleep half their wait."""
        (joined, first), (moved, ahead) = self._joined, self._moved
        pace = (moved - joined) / (first - ahead) if first > ahead else 0.001
        standing_still = time.monotonic() - moved if ahead else 0.0
        return min(0.0003 + standing_still / 10 + pace * max(ahead - 1, 0) / 2, 0.05)

    def is_late(self, patience: float) -> bool:
        return self._stage is _Stage.IN_LINE and time.monotonic() >= self._joined[0] + patience

    @property
    def has_waited(self) -> bool:
        return self._joined[1] > 0

    def is_held_on(self, bucket: str) -> bool:
        return self._stage is _Stage.HOLDING and bucket == self._bucket

    def commit_and_end(self, change: Change) -> Outcome:
        """Save and give up the turn, in one trip. After a conflict the turn is still held."""
        outcome = self._store.commit_and_end_turn(self._bucket, change, self._holder)
        if outcome is Outcome.DONE:
            self._stage = _Stage.OUTSIDE
        return outcome

    def let_lapse(self) -> None:
        """The store has failed, and is not to be asked again."""
        self._stage = _Stage.OUTSIDE

    def end(self) -> None:
        """Give up the turn, or the place in line."""
        if self._stage is not _Stage.OUTSIDE:
            self._stage = _Stage.OUTSIDE
            try:
                self._store.end_turn(self._bucket, self._holder)
            except StoreError as error:
                logger.warning("A session's turn was not given up, and will lapse: %s", error)
