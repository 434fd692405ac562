"""A store in one SQLite file, shared by the processes of one machine."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

from ...errors import StoreError
from ..base import Change, Outcome, Store, overlap
from . import reads, writes
from .beacon import is_lit
from .file import LOG_PAGES, SQLiteFile

_LOCK = "bucket = ? AND name = ? AND holder = ?"
_ANY_DUE = "SELECT 1 FROM zero_expiry WHERE at <= ? LIMIT 1"


class SQLiteStore(Store):
    """``sqlite:///path``. The file is made on first use, readable by its owner alone."""

    def __init__(
        self, path: str | os.PathLike[str], *, clock: Callable[[], float] = time.time
    ) -> None:
        self._file = SQLiteFile(Path(path).resolve())
        self._clock = clock
        self._has_backlog = False

    def __repr__(self) -> str:
        return f"SQLiteStore({str(self.path)!r})"

    @property
    def path(self) -> Path:
        """Where the file is, or will be."""
        return self._file.path

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        query = reads.read_query(len(keys))
        row: Sequence[bytes | None] = self._file.execute(query, reads.pairs(bucket, keys))[0]
        return row

    def read_all(self, bucket: str) -> dict[str, bytes]:
        return dict(self._file.execute(reads.RECORDS, (bucket,)))

    def peek(self, bucket: str, keys: Sequence[str]) -> tuple[dict[str, bytes | None], bool]:
        query = reads.peek_query(len(keys))
        if records := self._file.execute(query, (*keys, bucket, bucket), dict):
            return records, True
        query = reads.probe_query(len(keys))
        empty, *row = self._file.execute(query, (bucket, *reads.pairs(bucket, keys)))[0]
        found = zip(keys, row, strict=True)
        return {key: record for key, record in found if record is not None}, bool(empty)

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        return self._file.run(reads.records_from, bucket, start, count)

    def keys(self, bucket: str, prefix: str) -> list[str]:
        return [key for (key,) in self._file.execute(reads.KEYS, (bucket, prefix, prefix))]

    def children(self, bucket: str, prefix: str) -> list[str]:
        return self._file.run(reads.children, bucket, prefix)

    def commit(self, bucket: str, change: Change) -> Outcome:
        if writes.commit_at_once(self._file, bucket, change):
            return Outcome.DONE
        return self._file.run(writes.commit, bucket, change, self._clock)

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        return self._file.run(self._acquire, bucket, name, holder)

    def _acquire(self, db: Connection, bucket: str, name: str, holder: str) -> bool:
        def rivals() -> set[str]:
            query = "SELECT name, beacon FROM zero_locks WHERE bucket = ? AND holder != ?"
            rows = db.execute(query, (bucket, holder)).fetchall()
            return {beacon for other, beacon in rows if overlap(name, other)}

        # Waiters only read, so they never keep the holder from writing.
        dead = rivals()
        if any(is_lit(self._file.beacons / beacon) for beacon in dead):
            return False
        with db:
            db.execute("BEGIN IMMEDIATE")
            if not rivals() <= dead:
                return False
            mine = self._file.beacon(db)
            db.executemany("DELETE FROM zero_locks WHERE beacon = ?", [(each,) for each in dead])
            db.execute(
                "INSERT OR REPLACE INTO zero_locks VALUES (?, ?, ?, ?)",
                (bucket, name, holder, mine),
            )
            return True

    def release(self, bucket: str, name: str, holder: str) -> None:
        try:
            self._file.execute(f"DELETE FROM zero_locks WHERE {_LOCK}", (bucket, name, holder))
        except StoreError:
            # This process lives on, so nobody else will ever break the lock.
            retry = threading.Timer(1.0, self._release_quietly, (bucket, name, holder))
            retry.daemon = True
            retry.start()
            raise

    def _release_quietly(self, bucket: str, name: str, holder: str) -> None:
        with suppress(StoreError):
            self.release(bucket, name, holder)

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        last = ""
        while page := self._file.execute(reads.BUCKETS_AFTER, (last,)):
            now = self._clock()
            for bucket, at in page:
                if at is None or at > now:
                    yield bucket, None if at is None else at - now
            last = page[-1][0]

    def purge(self, limit: int) -> int:
        return self._file.run(self._purge, limit)

    def _purge(self, db: Connection, limit: int) -> int:
        """A commit that fills the log also copies it into the file, which is slow in a large one.

        A step never takes that on. While there is a backlog, whose steps would fill the log
        quickly, the log is kept short, so that no other write has much to copy either.
        """
        now = self._clock()
        if not self._has_backlog:
            if not db.execute(_ANY_DUE, (now,)).fetchall():
                return 0
            db.execute("PRAGMA wal_autocheckpoint = 0")
        try:
            removed = writes.remove_due(db, now, limit)
            self._has_backlog = bool(db.execute(_ANY_DUE, (now,)).fetchall())
        finally:
            db.execute(f"PRAGMA wal_autocheckpoint = {100 if self._has_backlog else LOG_PAGES}")
        return removed

    def sync(self, bucket: str) -> None:
        self._file.run(writes.sync)

    def close(self) -> None:
        self._file.close()
