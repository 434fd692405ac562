"""The persistent zones: one record per key, written through to the store."""

import random
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from ..errors import LimitExceeded, LockLost, LockTimeout, ZeroError, blame
from ..locks import LOST, Lock
from ..serializers import Codec
from ..stores import Change, Outcome, Store
from ..types import NO_VALUE, NO_ZONE_UPDATE
from ..uri import below
from .base import Zone

if TYPE_CHECKING:
    from ..context import GlobalContext


class _Records(Protocol):
    """A bucket: everyone's, or a session."""

    @property
    def dropped(self) -> bool: ...

    @property
    def bucket(self) -> str: ...

    def read(self, key: str, fresh: bool) -> bytes | None: ...

    def keys(self, prefix: str, fresh: bool) -> list[str]: ...

    def write(self, change: Change) -> Outcome | None: ...


class Bucket:
    """Records that every request shares. They are always read fresh."""

    dropped = False

    def __init__(self, store: Store, bucket: str) -> None:
        self.store = store
        self.bucket = bucket

    def read(self, key: str, fresh: bool) -> bytes | None:
        return self.store.read(self.bucket, (key,))[0]

    def keys(self, prefix: str, fresh: bool) -> list[str]:
        return self.store.keys(self.bucket, prefix)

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
            runtime.store, f"{runtime.settings.namespace}:zone:{name}"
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
        start = time.monotonic()
        pause = 0.001
        while True:
            old = self._records.read(key, True)
            if self._records.dropped:
                return False
            new = function(NO_VALUE if old is None else self.codec.decode(old))
            if new is NO_ZONE_UPDATE:
                return True
            record = None if new is NO_VALUE else self.codec.encode(new)
            outcome = self._write(Change({key: record}, expect={key: old}))
            if outcome is not Outcome.CONFLICT:
                return outcome is not None
            if time.monotonic() - start > max(self._scope.runtime.settings.lock_timeout, 1.0):
                raise LockTimeout("other requests kept changing this key; see lock_timeout")
            time.sleep(random.uniform(0, pause))
            pause = min(pause * 2, 0.02)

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
            self._scope.settle()
            self._scope.runtime.store.sync(self._records.bucket)
            return not self._records.dropped
        return super().command(name, argument)

    def _invalidate(self) -> None:
        self.delete_tree("")
