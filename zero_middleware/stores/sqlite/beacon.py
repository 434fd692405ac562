"""Tells whether the process that took an SQLite lock is still alive.

A process that takes locks keeps one empty file locked. The operating system drops that file
lock the moment the process dies, which no timeout could match. SQLite does the locking,
because it does so on every platform and keeps track of locks within one process.
"""

import os
import secrets
import sqlite3
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_TABLES = "zero_locks", "zero_waiters"
#: How many other processes' beacons are kept open, since opening one costs more than a whole poll.
_MOST_WATCHED = 32


def is_busy(error: Exception) -> bool:
    """Whether something failed only because another connection has the file."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    busy = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL
    return code in busy or isinstance(error, BlockingIOError)


def closing_with(owner: object, connection: sqlite3.Connection) -> Callable[[], object]:
    """A function that closes ``connection``, and runs by itself if ``owner`` is collected."""
    close = weakref.finalize(owner, connection.close)
    close.atexit = False  # The handlers of ``stop`` run at exit, and may need the store.
    return close


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.as_uri()}?mode=rw",
        uri=True,
        timeout=0,
        isolation_level=None,
        check_same_thread=False,
    )


def lock_file(path: Path) -> sqlite3.Connection:
    """Keep an empty file locked until the result is closed. Fails as busy if it is locked."""
    connection = _connect(path)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except BaseException:
        connection.close()
        raise
    return connection


def forget(db: sqlite3.Connection, beacon: str) -> None:
    """Remove the locks and places of a process that has gone."""
    for table in _TABLES:
        db.execute(f"DELETE FROM {table} WHERE beacon = ?", (beacon,))


class Beacons:
    """This process's sign of life, and its watch on those of the others."""

    def __init__(self, store: Path) -> None:
        self._folder = store.with_name(f"{store.name}-locks")
        self._own = self._own_path = ""
        self._unlock: Callable[[], object] = lambda: None
        self._watched: dict[str, tuple[sqlite3.Connection, Callable[[], object]]] = {}

    def own(self, db: sqlite3.Connection) -> str:
        """The name of this process's beacon. Making it also removes those of dead processes.

        Call this inside a write transaction on the store, so that no other process can take a
        beacon that is not locked yet for a dead one.
        """
        if not os.path.exists(self._own_path):
            self.close()
            self._folder.mkdir(mode=0o700, exist_ok=True)
            for other in self._folder.iterdir():
                with suppress(OSError, sqlite3.Error):
                    if not self.is_lit(other.name):
                        other.unlink()
            path = self._folder / secrets.token_hex(12)
            path.touch(mode=0o600, exist_ok=False)
            self._unlock = closing_with(self, lock_file(path))
            self._own, self._own_path = path.name, str(path)
            for table in _TABLES:
                for (beacon,) in db.execute(f"SELECT DISTINCT beacon FROM {table}").fetchall():
                    if not (self._folder / beacon).exists():
                        forget(db, beacon)
        return self._own

    def is_lit(self, beacon: str) -> bool:
        """Whether a live process holds the beacon of that name."""
        if beacon == self._own:
            return True
        try:
            self._watch(beacon).execute("PRAGMA schema_version").fetchall()
        except sqlite3.OperationalError as error:
            if is_busy(error):
                return True
            if (self._folder / beacon).exists():
                raise
        self._stop_watching(beacon)
        return False

    def _watch(self, beacon: str) -> sqlite3.Connection:
        if beacon not in self._watched:
            if len(self._watched) >= _MOST_WATCHED:
                self._stop_watching(next(iter(self._watched)))
            probe = _connect(self._folder / beacon)
            self._watched[beacon] = probe, closing_with(self, probe)
        return self._watched[beacon][0]

    def _stop_watching(self, beacon: str) -> None:
        if beacon in self._watched:
            _, close = self._watched.pop(beacon)
            close()

    def close(self) -> None:
        """Go dark. In a forked child this leaves the parent's lock alone."""
        self._unlock()
        self._own = self._own_path = ""
        for beacon in list(self._watched):
            self._stop_watching(beacon)
