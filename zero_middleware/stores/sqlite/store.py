"""A store in one SQLite file, shared by the processes of one machine."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from sqlite3 import Connection

from ...errors import StoreError
from ..base import Change, Outcome, Store, overlap
from .beacon import is_lit
from .file import LOG_PAGES, SQLiteFile

_RECORD = "SELECT CAST(value AS BLOB) FROM zero_records WHERE bucket = ? AND key = ?"
# No UTF-8 text has the byte FF, so it sorts after every key that starts with the prefix.
_PREFIXED = "bucket = ? AND key >= ? AND key < ? || x'ff'"
_LOCK = "bucket = ? AND name = ? AND holder = ?"
_ANY_DUE = "SELECT 1 FROM zero_expiry WHERE at <= ? LIMIT 1"
_COUNT = attrgetter("rowcount")
_PURGE_BYTES = 256 << 10
_BUCKETS_AFTER = (
    "SELECT bucket, at FROM"
    " (SELECT DISTINCT bucket FROM zero_records WHERE bucket > ? ORDER BY bucket LIMIT 1000)"
    " LEFT JOIN zero_expiry USING (bucket) ORDER BY bucket"
)


class SQLiteStore(Store):
    """``sqlite:///path``. The file is made on first use, readable by its owner alone."""

    def __init__(
        self, path: str | os.PathLike[str], *, clock: Callable[[], float] = time.time
    ) -> None:
        self._file = SQLiteFile(Path(path).resolve())
        self._clock = clock
        self._has_backlog = False

    def __repr__(self) -> str:
        return f"SQLiteStore({str(self._file.path)!r})"

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        parameters = [bucket] * (2 * len(keys))
        parameters[1::2] = keys
        row: Sequence[bytes | None] = self._file.execute(_read_query(len(keys)), parameters)[0]
        return row

    def read_all(self, bucket: str) -> dict[str, bytes]:
        query = "SELECT key, CAST(value AS BLOB) FROM zero_records WHERE bucket = ?"
        return dict(self._file.execute(query, (bucket,)))

    def keys(self, bucket: str, prefix: str) -> list[str]:
        query = f"SELECT key FROM zero_records WHERE {_PREFIXED} ORDER BY key"
        return [key for (key,) in self._file.execute(query, (bucket, prefix, prefix))]

    def commit(self, bucket: str, change: Change) -> Outcome:
        # The commonest change is one statement, which holds the write lock for the least time.
        if len(change.put) == 1 and not change.locks and (change.clear, change.ttl) == (None, None):
            ((key, value),) = change.put.items()
            parameters: list[str | bytes | None] = [value, bucket, key]
            for condition in change.expect.items():
                parameters += (bucket, *condition)
            statement = _replace_statement(len(change.expect))
            if value is not None and self._file.execute(statement, parameters, _COUNT):
                return Outcome.DONE
        return self._file.run(self._commit, bucket, change)

    def _commit(self, db: Connection, bucket: str, change: Change) -> Outcome:
        with db:
            db.execute("BEGIN IMMEDIATE")
            outcome = _check(db, bucket, change)
            if outcome is Outcome.DONE:
                _apply(db, bucket, change, self._clock())
            return outcome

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
        while page := self._file.execute(_BUCKETS_AFTER, (last,)):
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
            removed = _remove_due(db, now, limit)
            self._has_backlog = bool(db.execute(_ANY_DUE, (now,)).fetchall())
        finally:
            db.execute(f"PRAGMA wal_autocheckpoint = {100 if self._has_backlog else LOG_PAGES}")
        return removed

    def sync(self, bucket: str) -> None:
        self._file.run(_sync)

    def close(self) -> None:
        self._file.close()


@cache
def _read_query(count: int) -> str:
    return "SELECT " + ", ".join([f"({_RECORD})"] * count)


@cache
def _replace_statement(conditions: int) -> str:
    statement = "UPDATE zero_records SET value = ? WHERE bucket = ? AND key = ?"
    return statement + f" AND ({_RECORD}) IS ?" * conditions


def _check(db: Connection, bucket: str, change: Change) -> Outcome:
    for lock in change.locks:
        if not db.execute(f"SELECT 1 FROM zero_locks WHERE {_LOCK}", (bucket, *lock)).fetchall():
            return Outcome.LOCK_LOST
    for key, expected in change.expect.items():
        if db.execute(_read_query(1), (bucket, key)).fetchall() != [(expected,)]:
            return Outcome.CONFLICT
    if change.max_records is not None:
        exists = "SELECT 1 FROM zero_records WHERE bucket = ? AND key = ?"
        new = sum(
            value is not None and not db.execute(exists, (bucket, key)).fetchall()
            for key, value in change.put.items()
        )
        count = "SELECT count(*) FROM zero_records WHERE bucket = ?"
        if new and db.execute(count, (bucket,)).fetchall()[0][0] + new > change.max_records:
            return Outcome.FULL
    return Outcome.DONE


def _apply(db: Connection, bucket: str, change: Change, now: float) -> None:
    if change.clear is not None:
        prefix = change.clear
        db.execute(f"DELETE FROM zero_records WHERE {_PREFIXED}", (bucket, prefix, prefix))
    for key, value in change.put.items():
        if value is None:
            db.execute("DELETE FROM zero_records WHERE bucket = ? AND key = ?", (bucket, key))
        else:
            db.execute(
                "INSERT INTO zero_records VALUES (?, ?, ?)"
                " ON CONFLICT (bucket, key) DO UPDATE SET value = excluded.value",
                (bucket, key, value),
            )
    if change.ttl is not None:
        db.execute(
            "INSERT INTO zero_expiry VALUES (?, ?)"
            " ON CONFLICT (bucket) DO UPDATE SET at = max(at, excluded.at)",
            (bucket, now + change.ttl),
        )
    if all(value is None for value in change.put.values()):
        _forget_if_empty(db, bucket)


def _forget_if_empty(db: Connection, bucket: str) -> None:
    db.execute(
        "DELETE FROM zero_expiry WHERE bucket = ?"
        " AND NOT EXISTS (SELECT 1 FROM zero_records WHERE bucket = ?)",
        (bucket, bucket),
    )


def _remove_due(db: Connection, now: float, limit: int) -> int:
    with db:
        db.execute("BEGIN IMMEDIATE")
        due = db.execute(
            "SELECT r.rowid, bucket, length(value) FROM zero_expiry CROSS JOIN zero_records AS r"
            " USING (bucket) WHERE at <= ? LIMIT ?",
            (now, limit),
        ).fetchall()
        removed = size = 0
        for rowid, _, length in due:
            db.execute("DELETE FROM zero_records WHERE rowid = ?", (rowid,))
            removed += 1
            size += length
            if size > _PURGE_BYTES:  # Freeing a value takes time in proportion to its size.
                break
        for bucket in {bucket for _, bucket, _ in due}:
            _forget_if_empty(db, bucket)
        return removed


def _sync(db: Connection) -> None:
    # A commit at FULL flushes the whole log, with every commit before it.
    db.execute("PRAGMA synchronous = FULL")
    try:
        db.execute(
            "INSERT INTO zero_meta VALUES ('saves', 1)"
            " ON CONFLICT (name) DO UPDATE SET value = value + 1"
        )
    finally:
        db.execute("PRAGMA synchronous = NORMAL")
