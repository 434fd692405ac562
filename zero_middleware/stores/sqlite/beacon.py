"""Tells whether the process that took an SQLite lock is still alive.

A process that takes locks keeps one empty file locked. The operating system drops that file
lock the moment the process dies, which no timeout could match. SQLite does the locking,
because it does so on every platform and keeps track of locks within one process.
"""

import secrets
import sqlite3
import weakref
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path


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


def is_lit(path: Path) -> bool:
    """Whether a live process holds the beacon at ``path``."""
    try:
        with closing(_connect(path)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        if is_busy(error):
            return True
        if path.exists():
            raise
    return False


class Beacon:
    """This process's sign of life. Making one also removes those of dead processes.

    Make it inside a write transaction on the store, so that no other process can take a
    beacon that is not locked yet for a dead one.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        for other in folder.iterdir():
            with suppress(OSError, sqlite3.Error):
                if not is_lit(other):
                    other.unlink()
        self.path = folder / secrets.token_hex(12)
        self.path.touch(mode=0o600, exist_ok=False)
        #: Go dark. In a forked child this leaves the parent's lock alone.
        self.close = closing_with(self, lock_file(self.path))
