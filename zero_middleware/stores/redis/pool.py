"""A bounded set of connections for one process.

redis-py's pools add about half as much again to a round trip, and every request makes one.
"""

import threading
from collections import deque
from concurrent.futures import Future
from typing import Any

from ...errors import StoreError


class Slot:
    """The right to one connection, and that connection once it is open."""

    connection: Any = None
    #: The pool's ``era`` when it was opened.
    era = -1
    #: When it was last taken, or None while it is new.
    last_used: float | None = None

    def close(self) -> None:
        connection, self.connection, self.era = self.connection, None, -1
        if connection is not None:
            connection.disconnect()


class Pool:
    """The last slot given back is the next taken, so few are open. Waiters are served in order."""

    def __init__(self, size: int, timeout: float) -> None:
        #: A connection from an earlier era is replaced before it is used.
        self.era = 0
        self._timeout = timeout
        self._idle = [Slot() for _ in range(min(size, 10_000))]
        self._waiting: deque[Future[Slot]] = deque()
        self._mutex = threading.Lock()

    def take(self) -> Slot:
        try:
            return self._idle.pop()
        except IndexError:
            pass
        turn: Future[Slot] = Future()
        try:
            self._waiting.append(turn)
            self._hand_over()
            return turn.result(self._timeout)
        except BaseException as error:
            with self._mutex:
                if turn in self._waiting:
                    self._waiting.remove(turn)
            if turn.done():
                self.give(turn.result())
            if type(error) is not TimeoutError:
                raise
        raise StoreError(
            f"every connection to Redis was busy for {self._timeout:g} s; see max_connections and"
            " timeout in the store's URL"
        )

    def give(self, slot: Slot) -> None:
        self._idle.append(slot)
        if self._waiting:
            self._hand_over()

    def _hand_over(self) -> None:
        with self._mutex:
            while self._waiting:
                try:
                    slot = self._idle.pop()
                except IndexError:
                    return
                self._waiting.popleft().set_result(slot)

    def close(self) -> None:
        """Close the idle connections now, and the others when they are next wanted."""
        self.era += 1
        for slot in list(self._idle):
            if slot.connection is not None:
                try:
                    self._idle.remove(slot)
                except ValueError:
                    continue
                slot.close()
                self.give(slot)
