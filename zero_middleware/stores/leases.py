"""Keeps this process's locks, and its places in lines, from lapsing on a server."""

import _thread
import logging
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import StoreError

logger = logging.getLogger("zero_middleware")


class Lease(NamedTuple):
    """A lock that is held or waited for. A place keeps its lease when it becomes the lock."""

    bucket: str
    name: str
    holder: str


class _Process:
    """What a forked child must not share with its parent."""

    def __init__(self) -> None:
        self.leases: set[Lease] = set()
        self.renewing = threading.Lock()  # Taken once, by whoever starts the thread.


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
        self._processes: dict[int, _Process] = {}

    def _process(self) -> _Process:
        # By process id, since some servers fork without running Python's hooks.
        pid = os.getpid()
        return self._processes.get(pid) or self._processes.setdefault(pid, _Process())

    def add(self, bucket: str, name: str, holder: str) -> None:
        """Renew this lock or place from now on."""
        process = self._process()
        process.leases.add(Lease(bucket, name, holder))
        if process.renewing.acquire(blocking=False):
            start = _thread.start_new_thread
            if self._own_connection and (monkey := sys.modules.get("gevent.monkey")):
                start = monkey.get_original("_thread", "start_new_thread")
            try:
                start(_keep_renewing, (weakref.ref(self), self._pause))
            except RuntimeError as error:
                process.renewing.release()
                self.discard(bucket, name, holder)
                raise StoreError(f"locks need a thread to renew them: {error}") from error

    def discard(self, bucket: str, name: str, holder: str) -> None:
        """Let it lapse. Call this before telling the server, which may fail."""
        self._process().leases.discard(Lease(bucket, name, holder))

    def clear(self) -> None:
        """Let them all lapse."""
        self._process().leases.clear()

    def _renew_all(self) -> None:
        if leases := list(self._process().leases):
            try:
                self._renew(leases)
            except StoreError as error:
                logger.warning("A lock's lease was not renewed: %s", error)
            except Exception:  # Without this thread, every later lock would lapse too.
                logger.exception("A lock's lease was not renewed")


def _keep_renewing(reference: "weakref.ref[Leases]", pause: float) -> None:
    while True:
        time.sleep(pause)
        if (leases := reference()) is None:
            return
        leases._renew_all()
        del leases
