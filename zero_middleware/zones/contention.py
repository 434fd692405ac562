"""Tries a conditional write until it goes through, in a line when there is a crowd.

A cheap write does best to step back for a moment, since a turn costs more than the write. A
costly one, or one that keeps losing, stands in a line in the store. The line only saves work and
shares it out: the write's own conditions keep it correct, in turn or not.
"""

import hashlib
import logging
import os
import random
import secrets
import threading
import time
import weakref
from collections.abc import Callable

from ..errors import LockTimeout, StoreError
from ..stores import Outcome, Store

logger = logging.getLogger("zero_middleware")

#: Is told which of the attempts made in line it is, from 1, or 0 if it is not in line.
Attempt = Callable[[int], Outcome | None]

#: Seconds of processor time past which an attempt is too costly to waste.
_COSTLY = 0.005
#: How long a cheap write goes on stepping back, for each millisecond that it costs, and at least.
_PATIENCE = 0.25
#: A line that stands still for this long may be behind a frozen process, or a deadlocked one.
_STALL = 2.0
#: How long after a costly write met a crowd the next one from this process expects another.
_MEMORY = 1.0

#: For each store, bucket and key with a crowd: until when, and the least that a turn takes.
_crowds: dict[tuple[int, str, str], tuple[float, float]] = {}


def is_crowded(key: str) -> bool:
    """Whether a key of this name, in any bucket, has just had a crowd."""
    if not _crowds:
        return False
    now = time.monotonic()
    for subject, (until, _) in _crowds.copy().items():
        if until <= now:
            _crowds.pop(subject, None)
    return any(subject[2] == key for subject in _crowds.copy())


class _Neighbours:
    """This process's writers in one line. Each sleeps until the one before it reaches the front.

    If they all asked the store, their asking would crowd out the one whose turn it is.
    """

    def __init__(self) -> None:
        #: Held while joining, so that the order here is the store's.
        self._joining = threading.Lock()
        self._last = _NOBODY
        #: The least that a turn takes, as measured in the last one.
        self.pace: float | None = None

    def join(self, queue: Callable[[], int], mine: threading.Event) -> tuple[int, threading.Event]:
        """How many are ahead, and what to wait for. Set ``mine`` at the front, or on leaving."""
        is_in_order = self._joining.acquire(timeout=_STALL)
        try:
            ahead = queue()
            if not is_in_order:
                return ahead, _NOBODY
            before, self._last = self._last, mine
            return ahead, before
        finally:
            if is_in_order:
                self._joining.release()


#: What the first in a line waits for.
_NOBODY = threading.Event()
_NOBODY.set()
#: By process, store, bucket and key.
_neighbours: weakref.WeakValueDictionary[object, _Neighbours] = weakref.WeakValueDictionary()


class Contest:
    """One write to a key that others are writing too."""

    def __init__(self, store: Store, bucket: str, key: str, timeout: float) -> None:
        self._store = store
        self._subject = id(store), bucket, key
        self._timeout = timeout
        self._start = time.monotonic()
        self._pace = self._work = self._pause = 0.0

    def is_expected(self) -> bool:
        """Whether to join the line without trying first, which would spoil somebody's turn."""
        until, self._pace = _crowds.get(self._subject, (0.0, 0.0))
        return until > self._start

    def retry(self, attempt: Attempt, work: float) -> Outcome | None:
        """Carry on after a conflict, in an attempt that took ``work`` seconds of processor time."""
        if work >= _COSTLY:
            self._pace = self._work = work
        while self._work < _COSTLY and (left := self._patience_left()) > 0:
            self._step_back(left)
            if (outcome := self._measure(attempt, 0)) is not Outcome.CONFLICT:
                return outcome
        return self.take_turn(attempt, met_others=True)

    def take_turn(self, attempt: Attempt, *, met_others: bool = False) -> Outcome | None:
        # A bucket of its own, so that no lock of the application's can conflict with this one.
        _, bucket, key = self._subject
        digest = hashlib.sha256(repr((bucket, key)).encode()).hexdigest()[:32]
        place = f"{bucket.partition(':')[0]}:turns:{digest}", "", secrets.token_hex(12)
        # A write near the threshold stays in line once it is there, or it would spoil turns.
        costly = _COSTLY / 2 if self._work >= _COSTLY or not met_others else _COSTLY
        turns, last, moved_at = 0, 0, time.monotonic()
        stall = min(_STALL, self._timeout / 2)
        neighbours = _neighbours.setdefault((os.getpid(), *self._subject), _Neighbours())
        at_front = threading.Event()
        try:
            ahead, before = neighbours.join(lambda: self._store.queue(*place), at_front)
            while True:
                if ahead != last:
                    last, moved_at, met_others = ahead, time.monotonic(), True
                if ahead and time.monotonic() - moved_at < stall:
                    self._wait(ahead, before, neighbours, stall)
                else:
                    at_front.set()
                    turns += 1
                    outcome = self._measure(attempt, turns)
                    neighbours.pace = self._pace
                    if outcome is not Outcome.CONFLICT:
                        self._remember(crowded=met_others and not ahead and self._work >= costly)
                        return outcome
                    met_others = True
                    self._sleep(0.001)
                ahead = self._store.queue(*place)
        finally:
            at_front.set()
            try:
                self._store.release(*place)
            except StoreError as error:  # The store ends the turn by itself.
                logger.warning("A turn at a contended key was not given up: %s", error)

    def _wait(
        self, ahead: int, before: threading.Event, neighbours: _Neighbours, stall: float
    ) -> None:
        """Asking costs too, so sleep through most of the turns that must come first."""
        if not before.is_set():
            self._check_time()
            if not before.wait(min(stall, self._start + self._timeout - time.monotonic())):
                return
            ahead = 1  # For all we know.
        self._sleep(min(0.0002 + (neighbours.pace or self._pace) * (ahead - 0.8), 0.1))

    def _measure(self, attempt: Attempt, turns: int) -> Outcome | None:
        start, work = time.monotonic(), time.thread_time()
        outcome = attempt(turns)
        self._work = time.thread_time() - work
        # Among rivals for the processor an attempt takes longer than it will in turn.
        self._pace = max(self._work, (time.monotonic() - start) / 4)
        return outcome

    def _patience_left(self) -> float:
        patience = min(_PATIENCE * max(self._work * 1000, 1), self._timeout / 8)
        return self._start + patience - time.monotonic()

    def _step_back(self, most: float) -> None:
        self._pause = max(self._pause * 4, self._work * 128, 0.001)
        self._sleep(min(self._pause, most))

    def _check_time(self) -> None:
        if time.monotonic() - self._start > self._timeout:
            raise LockTimeout("other requests kept changing this key; see lock_timeout")

    def _sleep(self, about: float) -> None:
        self._check_time()
        time.sleep(about * random.uniform(0.6, 1.0))

    def _remember(self, *, crowded: bool) -> None:
        if crowded:
            _crowds[self._subject] = time.monotonic() + _MEMORY, self._pace
        else:
            _crowds.pop(self._subject, None)
