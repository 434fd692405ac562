"""One process's use of the SQLite file: opening, waiting for writers, and forks."""

import atexit
import logging
import os
import random
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, TypeVarTuple

from ...errors import StoreError
from .beacon import Beacons, closing_with, is_busy
from .connection import Connection
from .log import Log

T = TypeVar("T")
Args = TypeVarTuple("Args")

logger = logging.getLogger("zero_middleware")

_BUSY_TIMEOUT = 10.0
#: How often to make sure that the files which are open are still those at the path.
CHECK_INTERVAL = 0.25
_REPLACED = (
    "The SQLite store %s was removed or replaced while in use, and is being opened again."
    " Restart the workers, in case it had the generated secret."
)


class _Replaced(BlockingIOError):
    """The connection has been closed, and the next try will open what is at the path."""


class SQLiteFile:
    """Opens on first use. Threads and greenlets take turns at the one connection."""

    def __init__(self, path: Path) -> None:
        _disown_inherited()
        self.path = path
        #: To be used only from within ``run``.
        self.beacons = Beacons(path)
        self._mutex = threading.Lock()
        self._pid = os.getpid()
        self._connection: Connection | None = None
        self._cursor: sqlite3.Cursor | None = None
        self._check_at = 0.0
        self._log = Log()
        _files.add(self)

    def run(
        self, work: Callable[[sqlite3.Connection, *Args], T], *args: *Args, writes: bool = False
    ) -> T:
        """Call ``work(connection, *args)``, again and again while another process is writing.

        The waiting is done here, not by SQLite, whose sleeps are long and stall every greenlet.
        """
        give_up = 0.0
        pause = 0.0001
        while True:
            try:
                if self._pid != os.getpid():
                    _disown_inherited()
                with self._mutex:
                    return work(self._ready(writes), *args)
            except (sqlite3.Error, OSError) as error:
                if isinstance(error, _Replaced):  # Not under the mutex: a filter may use the store.
                    logger.warning(_REPLACED, self.path)
                give_up = give_up or time.monotonic() + _BUSY_TIMEOUT
                if not is_busy(error) or time.monotonic() > give_up:
                    raise StoreError(f"the SQLite store {self.path} failed: {error}") from error
            time.sleep(random.uniform(0, pause))
            pause = min(pause * 2, 0.005)

    def query(
        self,
        statement: str,
        parameters: Sequence[object],
        result: Callable[[sqlite3.Cursor], Any] = sqlite3.Cursor.fetchall,
    ) -> Any:
        """Read with one statement. Most requests come this way, so a short cut precedes ``run``."""
        if self._pid == os.getpid() and time.monotonic() < self._check_at:
            with self._mutex:
                if self._cursor is not None:
                    try:
                        return result(self._cursor.execute(statement, parameters))
                    except sqlite3.Error:
                        self._check_at = 0.0
        return self.run(lambda db: result(db.execute(statement, parameters)))

    def write(self, statement: str, parameters: Sequence[object]) -> int:
        """Write with one statement, and say how many rows it changed."""
        return self.run(_count_changes, statement, parameters, writes=True)

    def close(self) -> None:
        _disown_inherited()
        with self._mutex:
            self._disconnect()
            self.beacons.close()

    def _ready(self, writes: bool) -> Connection:
        """A connection to the files that are at the path now, with room in the log for a write."""
        db = self._connection or self._open()
        is_due = time.monotonic() >= self._check_at
        if not (writes or is_due):
            return db
        size = db.log_size()
        if size is None or (is_due and not db.is_current()):
            self._disconnect()
            self.beacons.close()
            raise _Replaced("it keeps being removed or replaced")
        if is_due:
            self._check_at = time.monotonic() + CHECK_INTERVAL
        if not self._log.make_room(db, size) and writes:
            raise BlockingIOError("its log is full, and other connections keep using it")
        return db

    def _open(self) -> Connection:
        if self.path in _torn:
            raise StoreError(
                f"this process was forked while another thread was using {self.path}, which SQLite"
                " cannot recover from; load the application after the fork, as with uWSGI's"
                " lazy-apps"
            )
        self._connection = Connection(self.path)
        self._cursor = self._connection.cursor()
        self._close = closing_with(self, self._connection)
        return self._connection

    def _disconnect(self) -> None:
        if (connection := self._connection) is not None:
            self._connection = self._cursor = None
            connection.close()  # Not left to the finalizer, which does nothing during exit.
            self._close()

    def _disown(self) -> None:
        if self._mutex.locked():
            # Closing would undo, in memory shared with the parent, a write that it is making.
            _torn.setdefault(self.path, []).append((self._connection, self.beacons))
            self._connection = self._cursor = None
            self.beacons = Beacons(self.path)
            self._mutex = threading.Lock()
        self._disconnect()
        self.beacons.close()


def _count_changes(db: sqlite3.Connection, statement: str, parameters: Sequence[object]) -> int:
    return db.execute(statement, parameters).rowcount


# SQLite tracks file locks per process, so a child that inherits an open connection believes in
# locks that it does not have, even on connections of its own. Python's hooks see to it that none
# is open during a fork. A server that runs no hooks leaves the child to close them all.
_files: "weakref.WeakSet[SQLiteFile]" = weakref.WeakSet()
_torn: dict[Path, list[object]] = {}
_pid = os.getpid()
_disowning: dict[int, threading.Lock] = {}
_forking = threading.local()


def _disown_inherited() -> None:
    global _pid
    if _pid != (pid := os.getpid()):
        with _disowning.setdefault(pid, threading.Lock()):
            if _pid != pid:
                files = list(_files)
                for file in files:
                    file._disown()
                for file in files:  # Only now may any of them be opened again.
                    file._pid = pid
                _pid = pid


def _before_fork() -> None:
    _disown_inherited()
    _forking.files = sorted(_files, key=id)
    for file in _forking.files:
        file._mutex.acquire()
        file._disconnect()


def _after_fork() -> None:
    for file in vars(_forking).pop("files", ()):
        file._mutex.release()


@atexit.register
def _at_exit() -> None:
    """Close in the proper order while that is still possible. A later call opens the file again."""
    _disown_inherited()
    for file in list(_files):
        if file._mutex.acquire(blocking=False):
            try:
                file._disconnect()
            finally:
                file._mutex.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
