"""Keeps this process's locks, and its places in lines, from lapsing on a server."""

import _thread
import logging
import os
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..errors import StoreError

logger = logging.getLogger("zero_middleware")

#: How many seconds to wait for a renewal that is under way, before a fork.
_LONGEST_RENEWAL = 10.0


class Lease(NamedTuple):
    """A lock that is held or waited for. A place keeps its lease when it becomes the lock."""

    bucket: str
    name: str
    holder: str


class _Renewer:
    """One process's leases, and the thread that renews them. A forked child has its own.

    While there are no leases the thread waits with no timeout, so it cannot be caught waking by
    a fork. Nothing here takes a mutex, since the collector may release a lock at any moment.
    """

    def __init__(self, owner: "Leases", pause: float, real_thread: bool) -> None:
        self.leases: set[Lease] = set()
        self._pause = pause
        self._start, new_lock = _thread.start_new_thread, _thread.allocate_lock
        if real_thread and (monkey := sys.modules.get("gevent.monkey")):
            names = ["start_new_thread", "allocate_lock"]
            self._start, new_lock = monkey.get_original("_thread", names)
        self._started = False
        #: Taken by whoever sets the thread to work, and released by the thread as it goes to rest.
        self._at_work = new_lock()
        #: Each is rung by releasing it: one ends the thread's rest, and the other its pause.
        self._wake, self._hurry = new_lock(), new_lock()
        self._wake.acquire()
        self._hurry.acquire()
        self._owner = weakref.ref(owner, lambda _: _ring(self._wake))

    def set_to_work(self) -> None:
        if not self._at_work.acquire(False):
            return
        if not self._started:
            try:
                self._start(self._run, ())
            except RuntimeError:
                self._at_work.release()
                raise
            self._started = True
        _ring(self._wake)

    def put_to_rest(self) -> None:
        """Return once the thread is resting, unless it has leases to renew."""
        deadline = time.monotonic() + _LONGEST_RENEWAL
        while self._at_work.locked() and not self.leases and time.monotonic() < deadline:
            _ring(self._hurry)
            time.sleep(0.001)

    def _run(self) -> None:
        while self._owner() is not None:
            self._wake.acquire()
            while self._owner() is not None and self._work():
                pass

    def _work(self) -> bool:
        """Pause, and renew. False means that the thread may rest."""
        self._hurry.acquire(True, self._pause)
        if leases := list(self.leases):
            if owner := self._owner():
                owner._renew_all(leases)
            return True
        self._at_work.release()
        # Whoever added one just now may have seen the thread still at work.
        return bool(self.leases) and self._at_work.acquire(False)


class Leases:
    """Has one thread call ``renew`` with all of this process's leases, four times in ``seconds``.

    ``renew`` extends those that the server still has, and must not bring back any other. It is
    not called while there are none. The thread ends once this object has been collected.

    Under gevent a greenlet would starve while a view computes, so the thread is a real one, and
    ``renew`` needs a connection that nothing else uses. If it has none, pass
    ``own_connection=False``, and a greenlet has to do.
    """

    def __init__(
        self,
        renew: Callable[[Sequence[Lease]], None],
        seconds: float,
        *,
        own_connection: bool = True,
    ) -> None:
        self._renew = renew
        self._pause = seconds / 4
        self._own_connection = own_connection
        self._renewers: dict[int, _Renewer] = {}

    def _renewer(self) -> _Renewer:
        # By process id, since some servers fork without running Python's hooks.
        pid = os.getpid()
        return self._renewers.get(pid) or self._renewers.setdefault(
            pid, _Renewer(self, self._pause, self._own_connection)
        )

    def add(self, bucket: str, name: str, holder: str) -> None:
        """Renew this lock or place from now on."""
        renewer = self._renewer()
        renewer.leases.add(Lease(bucket, name, holder))
        try:
            renewer.set_to_work()
        except RuntimeError as error:
            self.discard(bucket, name, holder)
            raise StoreError(f"locks need a thread to renew them: {error}") from error

    def discard(self, bucket: str, name: str, holder: str) -> None:
        """Let it lapse. Call this before telling the server, which may fail."""
        renewer = self._renewer()
        renewer.leases.discard(Lease(bucket, name, holder))
        if _is_uwsgi_master():
            renewer.put_to_rest()

    def clear(self) -> None:
        """Let them all lapse."""
        renewer = self._renewer()
        renewer.leases.clear()
        if _is_uwsgi_master():
            renewer.put_to_rest()

    def _renew_all(self, leases: Sequence[Lease]) -> None:
        try:
            self._renew(leases)
        except StoreError as error:
            logger.warning("A lock's lease was not renewed: %s", error)
        except Exception:  # Without this thread, every later lock would lapse too.
            logger.exception("A lock's lease was not renewed")


def _is_uwsgi_master() -> bool:
    """It forks without Python's hooks, so a worker hangs if a thread was waiting for the GIL."""
    worker_id = getattr(sys.modules.get("uwsgi"), "worker_id", None)
    return worker_id is not None and worker_id() == 0


def _ring(bell: _thread.LockType) -> None:
    with suppress(RuntimeError):  # It has been rung already.
        bell.release()
