"""One process's connection to the SQLite file: opening, waiting for writers, and forks."""

import os
import random
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, TypeVarTuple

from ...errors import StoreError
from ..base import FORMAT_VERSION, check_format
from .beacon import Beacon, closing_with, is_busy

T = TypeVar("T")
Args = TypeVarTuple("Args")

_BUSY_TIMEOUT = 10.0
#: The log is copied into the file at 4 MB, as it is with SQLite's own page size.
LOG_PAGES = 2000

# Each write logs a whole page, so small pages make small writes cheaper.
# zero_records keeps its rowid: without one, a lookup would load the large values beside its key.
_SCHEMA = f"""
PRAGMA page_size = 2048;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS zero_meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS zero_records (
    bucket TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (bucket, key)
);
CREATE TABLE IF NOT EXISTS zero_expiry (bucket TEXT PRIMARY KEY, at REAL NOT NULL) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS zero_expiry_at ON zero_expiry (at);
CREATE TABLE IF NOT EXISTS zero_locks (
    bucket TEXT, name TEXT, holder TEXT, beacon TEXT NOT NULL, PRIMARY KEY (bucket, name, holder)
) WITHOUT ROWID;
INSERT OR IGNORE INTO zero_meta VALUES ('format', {FORMAT_VERSION});
COMMIT;
"""


class SQLiteFile:
    """Opens on first use. Threads and greenlets take turns at the one connection."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.beacons = path.with_name(f"{path.name}-locks")
        self._mutex = threading.Lock()
        self._pid = os.getpid()
        self._connection: sqlite3.Connection | None = None
        self._cursor: sqlite3.Cursor | None = None
        self._beacon: Beacon | None = None
        _files.add(self)

    def run(self, work: Callable[[sqlite3.Connection, *Args], T], *args: *Args) -> T:
        """Call ``work(connection, *args)``, again and again while another process is writing.

        The waiting is done here, not by SQLite, whose sleeps are long and stall every greenlet.
        """
        give_up = 0.0
        pause = 0.0001
        while True:
            try:
                with self._mutex:
                    if self._pid != os.getpid():  # Forked by a server that runs no fork hooks.
                        self._forget()
                    return work(self._connection or self._open(), *args)
            except (sqlite3.Error, OSError) as error:
                give_up = give_up or time.monotonic() + _BUSY_TIMEOUT
                busy = isinstance(error, sqlite3.Error) and is_busy(error)
                if not busy or time.monotonic() > give_up:
                    raise StoreError(f"the SQLite store {self.path} failed: {error}") from error
            time.sleep(random.uniform(0, pause))
            pause = min(pause * 2, 0.005)

    def execute(
        self,
        statement: str,
        parameters: Sequence[object],
        result: Callable[[sqlite3.Cursor], Any] = sqlite3.Cursor.fetchall,
    ) -> Any:
        """Run one statement. Most requests come this way, so a short cut comes before ``run``."""
        with self._mutex:
            if self._cursor is not None and self._pid == os.getpid():
                try:
                    return result(self._cursor.execute(statement, parameters))
                except sqlite3.Error:
                    pass
        return self.run(lambda db: result(db.execute(statement, parameters)))

    def beacon(self, db: sqlite3.Connection) -> str:
        """The name of this process's beacon. Call it from within a write transaction."""
        if self._beacon is None:
            self._beacon = Beacon(self.beacons)
            rows = db.execute("SELECT DISTINCT beacon FROM zero_locks").fetchall()
            gone = [row for row in rows if not (self.beacons / row[0]).exists()]
            db.executemany("DELETE FROM zero_locks WHERE beacon = ?", gone)
        return self._beacon.path.name

    def close(self) -> None:
        with self._mutex:
            self._forget()

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        # Never open a file that exists: closing it would drop this process's POSIX locks on it.
        with suppress(FileExistsError):
            self.path.touch(mode=0o600, exist_ok=False)
        connection = sqlite3.connect(
            self.path, timeout=0, isolation_level=None, check_same_thread=False
        )
        try:
            self._prepare(connection)
        except BaseException:
            connection.close()
            raise
        self._connection, self._cursor = connection, connection.cursor()
        self._close = closing_with(self, connection)
        return connection

    def _prepare(self, db: sqlite3.Connection) -> None:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'zero_meta'").fetchall():
            db.executescript(_SCHEMA)
        (found,) = db.execute("SELECT max(value) FROM zero_meta WHERE name = 'format'").fetchone()
        check_format(found, str(self.path))
        if db.execute("PRAGMA journal_mode = WAL").fetchall() != [("wal",)]:
            raise StoreError(f"{self.path} cannot use SQLite's WAL mode; move it to a local disk")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute(f"PRAGMA wal_autocheckpoint = {LOG_PAGES}")

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._close()
            self._connection = self._cursor = None

    def _forget(self) -> None:
        self._disconnect()
        if self._beacon is not None:
            self._beacon.close()
            self._beacon = None
        self._pid = os.getpid()


# SQLite tracks file locks per process, so a child that inherits an open connection believes in
# locks that it does not have, even on connections of its own. None may be open during a fork.
_files: "weakref.WeakSet[SQLiteFile]" = weakref.WeakSet()
_forking = threading.local()


def _before_fork() -> None:
    _forking.files = sorted(_files, key=id)
    for file in _forking.files:
        file._mutex.acquire()
        file._disconnect()


def _after_fork() -> None:
    for file in vars(_forking).pop("files", ()):
        file._mutex.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
