"""A store in one SQLite file, shared by the processes of one machine."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

from ...errors import StoreError
from ..base import Change, Finding, Found, Outcome, Store, first_found
from . import findings, locks, reads, writes
from .file import SQLiteFile
from .log import LOG_PAGES
from .turns import Turns

_ANY_DUE = "SELECT 1 FROM zero_expiry WHERE at <= ? LIMIT 1"
#: The buckets in one transaction. Others get to use the file between two of these.
_BATCH = 100


class SQLiteStore(Store):
    """``sqlite:///path``. The file is made on first use, readable by its owner alone."""

    def __init__(
        self, path: str | os.PathLike[str], *, clock: Callable[[], float] = time.time
    ) -> None:
        self._file = SQLiteFile(Path(os.path.realpath(path)))
        self._turns = Turns(self._file)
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
        row: Sequence[bytes | None] = self._file.query(query, reads.pairs(bucket, keys))[0]
        return row

    def read_each(self, buckets: Sequence[str], key: str) -> list[bytes | None]:
        records: list[bytes | None] = []
        for start in range(0, len(buckets), _BATCH):
            records += self._file.run(reads.read_each, buckets[start : start + _BATCH], key)
        return records

    def read_all(self, bucket: str) -> dict[str, bytes]:
        return dict(self._file.query(reads.RECORDS, (bucket,)))

    def peek(self, bucket: str, keys: Sequence[str]) -> tuple[dict[str, bytes | None], bool]:
        query = reads.peek_query(len(keys))
        if records := self._file.query(query, (*keys, bucket, bucket), dict):
            return records, True
        query = reads.probe_query(len(keys))
        empty, *row = self._file.query(query, (bucket, *reads.pairs(bucket, keys)))[0]
        found = zip(keys, row, strict=True)
        return {key: record for key, record in found if record is not None}, bool(empty)

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        rows = self._file.query(reads.AROUND, (bucket, start, max(count, 0)) * 2)
        return dict(sorted(rows, key=lambda row: (row[0] < start, row[0]))[:count])

    def keys(self, bucket: str, prefix: str) -> list[str]:
        return [key for (key,) in self._file.query(reads.KEYS, (bucket, prefix, prefix))]

    def children(self, bucket: str, prefix: str) -> list[str]:
        return self._file.run(reads.children, bucket, prefix)

    def commit(self, bucket: str, change: Change) -> Outcome:
        if writes.commit_at_once(self._file, bucket, change):
            return Outcome.DONE
        return self._file.run(writes.commit_each, [(bucket, change)], self._clock, writes=True)[0]

    def commit_each(self, changes: Sequence[tuple[str, Change]]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for start in range(0, len(changes), _BATCH):
            batch = changes[start : start + _BATCH]
            outcomes += self._file.run(writes.commit_each, batch, self._clock, writes=True)
        return outcomes

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        attempt = locks.Attempt(self._file.beacons, bucket, name, holder)
        return self._file.run(attempt.acquire, writes=True)

    def queue(self, bucket: str, name: str, holder: str) -> int:
        attempt = locks.Attempt(self._file.beacons, bucket, name, holder)
        return self._file.run(attempt.queue, writes=True)

    def release(self, bucket: str, name: str, holder: str) -> None:
        try:
            self._file.run(locks.release, bucket, name, holder, writes=True)
        except StoreError:
            # This process lives on, so nobody else will ever break the lock.
            retry = threading.Timer(1.0, self._release_quietly, (bucket, name, holder))
            retry.daemon = True
            retry.start()
            raise

    def _release_quietly(self, bucket: str, name: str, holder: str) -> None:
        with suppress(StoreError):
            self.release(bucket, name, holder)

    def take_turn(self, bucket: str, holder: str, seconds: float) -> int:
        return self._turns.take(bucket, holder, seconds)

    def end_turn(self, bucket: str, holder: str) -> None:
        self._turns.end(bucket, holder)

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        return self._buckets_from("")

    def find_buckets(self, prefix: str, cursor: str, count: int) -> Found:
        return first_found((name for name, _ in self._buckets_from(prefix + cursor)), prefix, count)

    def _buckets_from(self, start: str) -> Iterator[tuple[str, float | None]]:
        while page := self._file.query(reads.BUCKETS_FROM, (start,)):
            now = self._clock()
            for bucket, at in page:
                if at is None or at > now:
                    yield bucket, None if at is None else at - now
            start = page[-1][0] + "\0"

    def purge(self, limit: int) -> int:
        if not self._has_backlog and not self._file.query(_ANY_DUE, (self._clock(),)):
            return 0
        return self._file.run(self._purge, limit, writes=True)

    def _purge(self, db: Connection, limit: int) -> int:
        """A commit that fills the log also copies it into the file, which is slow in a large one.

        A step never takes that on. While there is a backlog, whose steps would fill the log
        quickly, the log is kept short, so that no other write has much to copy either.
        """
        now = self._clock()
        if not self._has_backlog:
            db.execute("PRAGMA wal_autocheckpoint = 0")
        try:
            removed = writes.remove_due(db, now, limit)
            self._has_backlog = bool(db.execute(_ANY_DUE, (now,)).fetchall())
        finally:
            db.execute(f"PRAGMA wal_autocheckpoint = {100 if self._has_backlog else LOG_PAGES}")
        return removed

    def sync(self, bucket: str) -> None:
        self._file.run(writes.sync, writes=True)

    def examine(self) -> Iterator[Finding]:
        try:
            yield from findings.examine(self.path)
        except OSError as error:
            raise StoreError(f"the SQLite store {self.path} failed: {error}") from error

    def close(self) -> None:
        self._turns.close()
        self._file.close()
