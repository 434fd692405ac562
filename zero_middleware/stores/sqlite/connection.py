"""A connection that is safe to close, even in a forked child or after its files have gone.

When SQLite closes what it takes for the last connection, it copies the log that it has open into
the file, and removes the log *by name*. By then that name may be a newer log, full of writes.
A second, read-only connection prevents it: while that is open the first is not the last, and it
cannot itself take the write lock that the copying needs.
"""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from . import identity, schema
from .identity import Identity


class Connection(sqlite3.Connection):
    """Makes the file if need be, readable by its owner alone."""

    _is_open = False
    _guard: sqlite3.Connection | None = None
    _note: BinaryIO | None = None

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        identity.remove_stray_log(path)
        # Never open a file that exists: closing it would drop this process's POSIX locks on it.
        with suppress(FileExistsError):
            path.touch(mode=0o600, exist_ok=False)
        self._path, self._log, self._pid = path, f"{path}-wal", os.getpid()
        file = Identity.at(path).file
        super().__init__(path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            schema.prepare(self, path)
            uri = f"{path.as_uri()}?mode=ro"
            self._guard = sqlite3.connect(uri, uri=True, timeout=0, check_same_thread=False)
            self._guard.execute("PRAGMA schema_version").fetchall()
            self._identity = Identity.at(path)._replace(file=file)
            self._log_inode = os.stat(self._log).st_ino
        except BaseException:
            self._close_guard()
            super().close()
            raise
        self._note = identity.leave_note(path, self._identity)
        self._is_open = True

    def is_current(self) -> bool:
        """Whether the files that are open are still those at the path."""
        return Identity.at(self._path) == self._identity

    def log_size(self) -> int | None:
        """None if the log that is open is no longer the one at the path."""
        try:
            status = os.stat(self._log)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return status.st_size if status.st_ino == self._log_inode else None

    def close(self) -> None:
        if not self._is_open:
            return
        self._is_open = tidy = False
        try:
            if self._pid == os.getpid():
                with suppress(OSError, sqlite3.Error):
                    if tidy := self.is_current():
                        self._close_guard()
                    else:
                        self._salvage()
        finally:
            super().close()
            self._close_guard()
            if self._note is not None:
                self._note.close()
        if tidy:
            identity.remove_note_if_last(self._path)

    def _close_guard(self) -> None:
        if self._guard is not None:
            self._guard.close()

    def _salvage(self) -> None:
        """Put what the log holds in the file that it belongs to, which may only have moved."""
        if self._identity.may_copy_log(Identity.at(self._path)):
            self.execute("PRAGMA busy_timeout = 1000")
            self.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        identity.remove_stray_log(self._path)
