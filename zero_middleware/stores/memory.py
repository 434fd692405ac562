"""A store in this process's memory, for tests."""

import heapq
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from .base import Change, Outcome, Store, overlap


class MemoryStore(Store):
    """``memory://``. Other processes see none of it."""

    def __init__(self, *, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._mutex = threading.Lock()
        self._buckets: dict[str, dict[str, bytes]] = {}
        self._expiry: dict[str, float] = {}
        self._due: list[tuple[float, str]] = []  # A heap, with outdated entries left in.
        self._locks: set[tuple[str, str, str]] = set()

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        with self._mutex:
            records = self._buckets.get(bucket, {})
            return [records.get(key) for key in keys]

    def read_all(self, bucket: str) -> dict[str, bytes]:
        with self._mutex:
            return dict(self._buckets.get(bucket, {}))

    def keys(self, bucket: str, prefix: str) -> list[str]:
        with self._mutex:
            return sorted(key for key in self._buckets.get(bucket, ()) if key.startswith(prefix))

    def commit(self, bucket: str, change: Change) -> Outcome:
        with self._mutex:
            records = self._buckets.get(bucket, {})
            if any((bucket, *lock) not in self._locks for lock in change.locks):
                return Outcome.LOCK_LOST
            if any(records.get(key) != value for key, value in change.expect.items()):
                return Outcome.CONFLICT
            new = sum(value is not None and key not in records for key, value in change.put.items())
            if new and change.max_records is not None and len(records) + new > change.max_records:
                return Outcome.FULL

            if change.clear is not None:
                records = {k: v for k, v in records.items() if not k.startswith(change.clear)}
            for key, value in change.put.items():
                if value is None:
                    records.pop(key, None)
                else:
                    records[key] = value
            self._keep(bucket, records, change.ttl)
            return Outcome.DONE

    def _keep(self, bucket: str, records: dict[str, bytes], ttl: float | None) -> None:
        if not records:
            self._buckets.pop(bucket, None)
            self._expiry.pop(bucket, None)
            return
        self._buckets[bucket] = records
        if ttl is not None and (at := self._clock() + ttl) > self._expiry.get(bucket, -1.0):
            self._expiry[bucket] = at
            heapq.heappush(self._due, (at, bucket))

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        with self._mutex:
            if any(b == bucket and h != holder and overlap(n, name) for b, n, h in self._locks):
                return False
            self._locks.add((bucket, name, holder))
            return True

    def release(self, bucket: str, name: str, holder: str) -> None:
        with self._mutex:
            self._locks.discard((bucket, name, holder))

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        with self._mutex:
            found = [(bucket, self._expiry.get(bucket)) for bucket in self._buckets]
        now = self._clock()
        for bucket, at in found:
            if at is None or at > now:
                yield bucket, None if at is None else at - now

    def purge(self, limit: int) -> int:
        removed = 0
        with self._mutex:
            while removed < limit and self._due and self._due[0][0] <= self._clock():
                at, bucket = self._due[0]
                if self._expiry.get(bucket) != at:
                    heapq.heappop(self._due)
                    continue
                records = self._buckets[bucket]
                for key in list(islice(records, limit - removed)):
                    del records[key]
                    removed += 1
                self._keep(bucket, records, None)
        return removed
