"""The persistent zones: one record per key, written through to the store."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol

from ..errors import LimitExceeded, LockLost, StoreError, ZeroError, blame
from ..locks import LOST, Lock
from ..serializers import Codec
from ..stores import Change, Outcome, Store
from ..types import NO_VALUE, NO_ZONE_UPDATE
from ..uri import below
from .base import Zone
from .contention import Attempt, Contest, is_crowded

if TYPE_CHECKING:
    from ..context import GlobalContext

#: How much ``_read_each`` asks for at a time, going by the size of the records so far.
_BATCH_RECORDS = 100
_BATCH_BYTES = 1 << 20


class _Records(Protocol):
    """A bucket: everyone's, or a session."""

    @property
    def dropped(self) -> bool: ...

    @property
    def bucket(self) -> str: ...

    def read(self, key: str, fresh: bool) -> bytes | None: ...

    def keys(self, prefix: str, fresh: bool) -> list[str]: ...

    def children(self, prefix: str, fresh: bool) -> list[str]: ...

    def read_many(self, keys: Sequence[str], fresh: bool) -> Sequence[bytes | None]: ...

    def write(self, change: Change) -> Outcome | None: ...


class Bucket:
    """Records that every request shares. They are always read fresh.

    No URI has an empty name, so a key that is empty or starts with a slash is ours, and unlisted.
    """

    dropped = False

    def __init__(self, store: Store, bucket: str) -> None:
        self.store = store
        self.bucket = bucket

    def read(self, key: str, fresh: bool) -> bytes | None:
        return self.store.read(self.bucket, (key,))[0]

    def keys(self, prefix: str, fresh: bool) -> list[str]:
        return [key for key in self.store.keys(self.bucket, prefix) if key and key[0] != "/"]

    def children(self, prefix: str, fresh: bool) -> list[str]:
        return [name for name in self.store.children(self.bucket, prefix) if name]

    def read_many(self, keys: Sequence[str], fresh: bool) -> Sequence[bytes | None]:
        return self.store.read(self.bucket, keys)

    def write(self, change: Change) -> Outcome | None:
        return self.store.commit(self.bucket, change)


class StoredZone(Zone):
    """A persistent zone shared by every process, as ``/app`` and ``/storage`` are."""

    by_reference = False

    def __init__(self, gc: "GlobalContext", name: str, records: _Records | None = None) -> None:
        self.gc = gc
        self.name = name
        self._scope = gc._scope
        runtime = self._scope.runtime
        self._records: _Records = records or Bucket(
            runtime.store, f"{self._scope.directory.namespace}:zone:{name}"
        )

    @property
    def codec(self) -> Codec:
        return self._scope.runtime.codecs[self.name]

    def get(self, key: str) -> Any:
        scope = self._scope
        record = self._records.read(key, bool(scope.held_locks))
        return NO_VALUE if record is None else scope.runtime.codecs[self.name].decode(record)

    def contains(self, key: str) -> bool:
        return self._records.read(key, bool(self._scope.held_locks)) is not None

    def keys(self, prefix: str) -> Iterable[str]:
        return self._records.keys(prefix, bool(self._scope.held_locks))

    def _children(self, prefix: str) -> list[str]:
        return self._records.children(prefix, bool(self._scope.held_locks))

    def _read_each(self, keys: Sequence[str]) -> Iterator[bytes | None]:
        """The record of each key, read in batches that stay small where records are large."""
        done, count = 0, 1
        while batch := keys[done : done + count]:
            records = self._records.read_many(batch, bool(self._scope.held_locks))
            yield from records
            largest = max(len(record or b"") for record in records)
            done += count
            count = min(count * 4, _BATCH_RECORDS, _BATCH_BYTES // (largest + 1) + 1)

    def put(self, values: Mapping[str, Any]) -> bool:
        return self.put_records({key: self.encode(key, value) for key, value in values.items()})

    def encode(self, key: str, value: Any) -> bytes:
        try:
            return self._scope.runtime.codecs[self.name].encode(value)
        except ZeroError as error:
            blame(error, f"/{self.name}/{key}")
            raise

    def put_records(self, records: dict[str, bytes | None]) -> bool:
        return self._write(Change(records)) is not None

    def delete(self, key: str) -> None:
        self._write(Change({key: None}))

    def delete_tree(self, key: str) -> None:
        self._write(Change({key: None} if key else {}, clear=below(key)))

    def update(self, key: str, function: Callable[[Any], Any]) -> bool:
        """Compare and swap: ``function`` runs again if another request wrote the key meanwhile."""
        # A writer that always wins never sees the line. So one that loses even in its turn
        # stores a claim, which is a conflict for all who are not in line. Any turn removes it.
        claim = f"/{key}" if type(self._records) is Bucket else None
        claimed = False

        def attempt(turns: int) -> Outcome | None:
            nonlocal claimed
            if claim and turns > 1:
                claimed = True
                self._records.write(Change({claim: b""}))
            old = self._records.read(key, True)
            if self._records.dropped:
                return None
            new = function(NO_VALUE if old is None else self.codec.decode(old))
            if new is NO_ZONE_UPDATE:
                return Outcome.DONE
            record = None if new is NO_VALUE else self.codec.encode(new)
            change = Change({key: record}, expect={key: old})
            if claim:
                (change.put if turns else change.expect)[claim] = None
            return self._write(change)

        try:
            return self._contend(key, attempt) is not None
        finally:
            if claim and claimed:  # The function may have raised, or changed nothing.
                with suppress(StoreError):
                    self._records.write(Change({claim: None}))

    def contend(self, key: str, attempt: Callable[[], Outcome | None]) -> Outcome | None:
        """Call ``attempt`` until it meets no conflict, in fair turns with others who write ``key``.

        Returns its last result, or raises ``LockTimeout``.
        """
        return self._contend(key, lambda turns: attempt())

    def _contend(self, key: str, attempt: Attempt) -> Outcome | None:
        if is_crowded(key) and (contest := self._contest(key)).is_expected():
            return contest.take_turn(attempt)
        start = time.thread_time()
        if (outcome := attempt(0)) is not Outcome.CONFLICT:
            return outcome
        return self._contest(key).retry(attempt, time.thread_time() - start)

    def _contest(self, key: str) -> Contest:
        runtime = self._scope.runtime
        timeout = max(runtime.settings.lock_timeout, 1.0)
        return Contest(runtime.store, self._records.bucket, key, timeout)

    def _write(self, change: Change) -> Outcome | None:
        if self._scope.held_locks:
            change.locks = self._scope.locks().fence(self._records.bucket)
        outcome = self._records.write(change)
        if outcome is Outcome.LOCK_LOST:
            raise LockLost(LOST)
        if outcome is Outcome.FULL:
            most = self._scope.runtime.settings.max_session_keys
            raise LimitExceeded(f"a session holds at most {most} keys; see max_session_keys")
        return outcome

    def lock(self, key: str, timeout: float | None) -> Lock:
        uri = f"/{self.name}/{key}".removesuffix("/")
        return self._scope.lock(uri, lambda: self._records.bucket, below(key), timeout)

    def command(self, name: str, argument: Any) -> bool:
        if name == "invalidate":
            with self.lock("", None):
                self._invalidate()
            return True
        if name == "save":
            self._scope.flush()
            self._scope.runtime.store.sync(self._records.bucket)
            return not self._records.dropped
        return super().command(name, argument)

    def _invalidate(self) -> None:
        self.delete_tree("")
