"""Keeps the write-ahead log short.

SQLite starts its log afresh only if all of it has been copied into the file when a write begins.
It copies while others go on writing, so among busy writers that moment never comes.
"""

from sqlite3 import Connection

#: The log is copied into the file at 4 MB, as it is with SQLite's own page size.
LOG_PAGES = 2000
#: What a longer log is cut back to when it starts afresh.
KEPT_BYTES = 6 << 20
#: Past this, writers wait until the log has been emptied.
LIMIT_BYTES = 16 << 20

#: At the pace of a waiting writer, this many attempts take about five seconds.
_PATIENCE = 2000


class Log:
    """One process's part in it. Every writer stops at the same limit, so the copying catches up."""

    def __init__(self) -> None:
        self._limit = LIMIT_BYTES
        self._failures = 0

    def make_room(self, db: Connection, size: int) -> bool:
        """Empty a log of ``size`` bytes if it is too long. False means wait, and ask again."""
        if size > self._limit:
            ((busy, frames, _),) = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            if busy:
                # Another process that is copying the log deserves more time than a reader does.
                self._failures += 1 if frames < 0 else 5
                if self._failures < _PATIENCE:
                    return False
                # A backup, say, still needs the log. That must not stop the site.
                self._limit, self._failures = 2 * size, 0
                return True
        elif size > LIMIT_BYTES:
            return True
        self._limit, self._failures = LIMIT_BYTES, 0
        return True
