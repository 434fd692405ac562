"""A store in this process's memory, for tests."""

import heapq
import threading
import time
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Generic, TypeVar

from .base import PEEK_BYTES, PEEK_RECORDS, Change, Outcome, Store
from .line import Line

Value = TypeVar("Value")


class _Sorted(Generic[Value]):
    """A dict, with its keys in order beside it."""

    def __init__(self) -> None:
        self.values: dict[str, Value] = {}
        self.keys: list[str] = []

    def put(self, key: str, value: Value) -> None:
        if key not in self.values:
            insort(self.keys, key)
        self.values[key] = value

    def discard(self, key: str) -> None:
        if self.values.pop(key, None) is not None:
            del self.keys[bisect_left(self.keys, key)]

    def span(self, prefix: str) -> slice:
        """Where in ``keys`` those that start with ``prefix`` are."""
        start = bisect_left(self.keys, prefix)
        stop = bisect_left(self.keys, True, start, key=lambda key: not key.startswith(prefix))
        return slice(start, stop)


class _Claims:
    """The locks, or the places in line, of every bucket. Each has a number, in order of arrival."""

    def __init__(self) -> None:
        self._buckets: dict[str, _Sorted[dict[str, int]]] = {}
        self._numbers = count(1)

    def number(self, bucket: str, name: str, holder: str) -> int | None:
        names = self._buckets.get(bucket)
        return names.values.get(name, {}).get(holder) if names else None

    def add(self, bucket: str, name: str, holder: str) -> int:
        names = self._buckets.setdefault(bucket, _Sorted())
        names.put(name, holders := names.values.get(name, {}))
        return holders.setdefault(holder, next(self._numbers))

    def discard(self, bucket: str, name: str, holder: str) -> None:
        if self.number(bucket, name, holder):
            names = self._buckets[bucket]
            del names.values[name][holder]
            if not names.values[name]:
                names.discard(name)
            if not names.keys:
                del self._buckets[bucket]

    def overlapping(self, bucket: str, name: str) -> Iterator[tuple[str, str, int]]:
        """The name, holder and number of each claim above, at or below ``name``."""
        if names := self._buckets.get(bucket):
            above = [name[:length] for length in range(len(name))]
            for other in above + names.keys[names.span(name)]:
                for holder, number in names.values.get(other, {}).items():
                    yield other, holder, number


class _Turns:
    """The line for each bucket's turn. It goes by real time, whatever clock the store has."""

    def __init__(self) -> None:
        self._lines: dict[str, Line] = {}
        self._sweep_at = 0

    def take(self, bucket: str, holder: str, seconds: float) -> int:
        now = time.monotonic()
        if len(self._lines) > self._sweep_at:
            self._sweep(now)
        return self._lines.setdefault(bucket, Line()).ask(holder, seconds, now)

    def end(self, bucket: str, holder: str) -> None:
        if bucket in self._lines and not self._lines[bucket].leave(holder, time.monotonic()):
            del self._lines[bucket]

    def _sweep(self, now: float) -> None:
        """Forget the lines that everyone walked away from, each time that their number doubles."""
        for line in self._lines.values():
            line.drop_lapsed(now)
        self._lines = {bucket: line for bucket, line in self._lines.items() if line.places}
        self._sweep_at = 2 * len(self._lines)


class MemoryStore(Store):
    """``memory://``. Other processes see none of it."""

    def __init__(self, *, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._mutex = threading.Lock()
        self._buckets: dict[str, _Sorted[bytes]] = {}
        self._expiry: dict[str, float] = {}
        self._due: list[tuple[float, str]] = []  # A heap, with outdated entries left in.
        self._locks = _Claims()
        self._line = _Claims()
        self._turns = _Turns()

    def _records(self, bucket: str) -> _Sorted[bytes]:
        return self._buckets.get(bucket) or _Sorted()

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        with self._mutex:
            return list(map(self._records(bucket).values.get, keys))

    def read_all(self, bucket: str) -> dict[str, bytes]:
        with self._mutex:
            return dict(self._records(bucket).values)

    def peek(self, bucket: str, keys: Sequence[str]) -> tuple[dict[str, bytes | None], bool]:
        with self._mutex:
            records = self._records(bucket).values
            if len(records) > PEEK_RECORDS:
                return {key: records[key] for key in keys if key in records}, False
            large = {key for key in records if len(records[key]) > PEEK_BYTES}.difference(keys)
            return {**records, **dict.fromkeys(large)}, True

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        with self._mutex:
            records = self._records(bucket)
            first, size = bisect_left(records.keys, start), len(records.keys)
            keys = [records.keys[(first + step) % size] for step in range(min(count, size))]
            return {key: records.values[key] for key in keys}

    def keys(self, bucket: str, prefix: str) -> list[str]:
        with self._mutex:
            records = self._records(bucket)
            return records.keys[records.span(prefix)]

    def children(self, bucket: str, prefix: str) -> list[str]:
        with self._mutex:
            records = self._records(bucket)
            span, names = records.span(prefix), set()
            at = span.start
            while at < span.stop:
                name, slash, _ = records.keys[at][len(prefix) :].partition("/")
                names.add(name)
                at = records.span(f"{prefix}{name}/").stop if slash else at + 1
            return sorted(names)

    def commit(self, bucket: str, change: Change) -> Outcome:
        with self._mutex:
            records = self._records(bucket)
            stored = records.values
            if not all(self._locks.number(bucket, *lock) for lock in change.locks):
                return Outcome.LOCK_LOST
            if any(stored.get(key) != value for key, value in change.expect.items()):
                return Outcome.CONFLICT
            new = sum(value is not None and key not in stored for key, value in change.put.items())
            if new and change.max_records is not None and len(stored) + new > change.max_records:
                return Outcome.FULL

            if change.clear is not None:
                for key in reversed(records.keys[records.span(change.clear)]):
                    records.discard(key)
            for key, value in change.put.items():
                if value is None:
                    records.discard(key)
                else:
                    records.put(key, value)
            self._keep(bucket, records, change.ttl)
            return Outcome.DONE

    def _keep(self, bucket: str, records: _Sorted[bytes], ttl: float | None) -> None:
        if not records.keys:
            self._buckets.pop(bucket, None)
            self._expiry.pop(bucket, None)
            return
        self._buckets[bucket] = records
        if ttl is not None and (at := self._clock() + ttl) > self._expiry.get(bucket, -1.0):
            self._expiry[bucket] = at
            heapq.heappush(self._due, (at, bucket))

    def _holders(self, bucket: str, name: str) -> set[str]:
        return {holder for _, holder, _ in self._locks.overlapping(bucket, name)}

    def _take(self, bucket: str, name: str, holder: str) -> None:
        self._locks.add(bucket, name, holder)
        self._line.discard(bucket, name, holder)

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        with self._mutex:
            if free := self._holders(bucket, name) <= {holder}:
                self._take(bucket, name, holder)
            return free

    def queue(self, bucket: str, name: str, holder: str) -> int:
        with self._mutex:
            if self._locks.number(bucket, name, holder):
                return 0
            place = self._line.add(bucket, name, holder)
            earlier = [
                wanted
                for wanted, waiter, number in self._line.overlapping(bucket, name)
                if number < place and waiter != holder
            ]
            if any(holder in self._holders(bucket, wanted) for wanted in set(earlier)):
                earlier = []
            ahead = len(earlier) + bool(self._holders(bucket, name) - {holder})
            if not ahead:
                self._take(bucket, name, holder)
            return ahead

    def release(self, bucket: str, name: str, holder: str) -> None:
        with self._mutex:
            self._locks.discard(bucket, name, holder)
            self._line.discard(bucket, name, holder)

    def take_turn(self, bucket: str, holder: str, seconds: float) -> int:
        with self._mutex:
            return self._turns.take(bucket, holder, seconds)

    def end_turn(self, bucket: str, holder: str) -> None:
        with self._mutex:
            self._turns.end(bucket, holder)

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
                for key in reversed(records.keys[removed - limit :]):
                    records.discard(key)
                    removed += 1
                self._keep(bucket, records, None)
        return removed
