"""Keeps an outage small: while a server is out of reach, one caller tries it and the rest fail."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar, TypeVarTuple

from ..errors import StoreError

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

#: A failure that comes sooner than this costs so little that every caller may try for itself.
_QUICK = 0.25
#: The most seconds from the end of one probe to the start of the next.
_LONGEST_PAUSE = 2.0


class Unreachable(StoreError):
    """No connection could be made, or no answer came. An error that the server sent is not this."""


class _Down(NamedTuple):
    cause: str
    next_probe: float


class Outage:
    """Stands before one server. Safe to share between threads and across ``fork``.

    Once a call has been slow to raise ``Unreachable``, and no other got through meanwhile, only
    one caller at a time probes the server. The first probe may follow at once, since one lost
    answer is no outage. After each that fails there is a pause, as long as the probe took.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._down: _Down | None = None
        self._last_answer = float("-inf")
        #: By process, when its probe began. A forked child does not wait for its parent's.
        self._probes: dict[int, list[float]] = {}

    def call(self, function: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        """Call ``function``, or raise ``Unreachable`` at once, with the cause last seen."""
        if (down := self._down) is not None and self._claim_probe(down):
            return self._probe(function, *arguments)
        began = self._clock()
        try:
            result = function(*arguments)
        except Unreachable as error:
            now = self._clock()
            if now - began >= _QUICK and self._last_answer <= began and self._down is None:
                self._down = _Down(str(error), now)
            raise
        self._last_answer = self._clock()
        return result

    def _claim_probe(self, down: _Down) -> bool:
        """True if this caller is to probe, and False if another's probe has just got through."""
        mine = [self._clock()]
        if mine[0] >= down.next_probe:
            if (probe := self._probes.setdefault(os.getpid(), mine)) is mine:
                return True
            # A server that is back answers soon, and nobody should fail for coming just then.
            for _ in range(int((probe[0] + _QUICK - mine[0]) / 0.005)):
                if self._down is not down:
                    break
                time.sleep(0.005)
        if self._down is None:
            return False
        raise Unreachable(down.cause)

    def _probe(self, function: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        began, down = self._clock(), None
        try:
            return function(*arguments)
        except Unreachable as error:
            now = self._clock()
            if now - began >= _QUICK:
                down = _Down(str(error), now + min(now - began, _LONGEST_PAUSE))
            raise
        finally:
            self._down = down
            del self._probes[os.getpid()]
