"""The store interface: named buckets of records, changed atomically, with locks."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..errors import StoreError

#: The layout of tables, keys and records that this release writes.
FORMAT_VERSION = 1
#: What ``peek`` brings along unasked: buckets of this many records, and records of this size.
PEEK_RECORDS = 128
PEEK_BYTES = 8 << 10

#: For each optional method, the required ones that its default is built on.
_BUILT_ON = {
    "peek": {"read", "read_all"},
    "records_from": {"read", "read_all"},
    "children": {"keys"},
    "queue": {"acquire", "release"},
}


@dataclass(slots=True)
class Change:
    """One atomic change to one bucket. The conditions are checked in the order given."""

    #: Records to write. None deletes.
    put: dict[str, bytes | None] = field(default_factory=dict)
    #: Delete every record whose key starts with this, before ``put`` applies.
    clear: str | None = None
    #: Keep the bucket for at least this many seconds, after which it may be removed.
    #: A bucket that was never given one, or has been empty since, stays for good.
    ttl: float | None = None
    #: Condition: each ``(name, holder)`` lock on this bucket is still held.
    locks: Sequence[tuple[str, str]] = ()
    #: Condition: these records are as given. None means absent.
    expect: dict[str, bytes | None] = field(default_factory=dict)
    #: Condition: if ``put`` has new keys, they and the records already there number no more.
    max_records: int | None = None


class Outcome(enum.Enum):
    """What became of a change. Unless it is ``DONE``, nothing was written."""

    DONE = 0
    LOCK_LOST = 1
    CONFLICT = 2
    FULL = 3


class Finding(NamedTuple):
    """Something about a store's set-up that ``zero check`` reports. It holds no secret."""

    #: An error breaks a guarantee; a warning may.
    level: Literal["error", "warning"]
    problem: str
    fix: str


class Store(ABC):
    """Safe to share between threads and across ``fork``. Any failure is a ``StoreError``."""

    def __init_subclass__(cls, **kwargs: object) -> None:
        """A subclass that changes how a store reads or locks is not bypassed by its shortcuts."""
        super().__init_subclass__(**kwargs)
        for shortcut, basis in _BUILT_ON.items():
            if shortcut not in vars(cls) and not basis.isdisjoint(vars(cls)):
                setattr(cls, shortcut, getattr(Store, shortcut))

    @abstractmethod
    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        """The records of 1 to 500 ``keys``, as of one moment, with None for those not found."""

    @abstractmethod
    def read_all(self, bucket: str) -> dict[str, bytes]:
        """Every record of the bucket, as of one moment."""

    @abstractmethod
    def keys(self, bucket: str, prefix: str) -> list[str]:
        """The keys that start with ``prefix``, sorted."""

    @abstractmethod
    def commit(self, bucket: str, change: Change) -> Outcome:
        """Apply all of ``change`` exactly once, or none of it."""

    @abstractmethod
    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        """Take a lock without waiting. It lasts until released, or until this process dies.

        Locks of different holders conflict when one name starts with the other.
        """

    @abstractmethod
    def release(self, bucket: str, name: str, holder: str) -> None:
        """Give up a lock, if ``holder`` has it. Even if this raises, the lock ends soon."""

    @abstractmethod
    def buckets(self) -> Iterator[tuple[str, float | None]]:
        """Each bucket that has records and has not expired, with its remaining ``ttl``."""

    def peek(self, bucket: str, keys: Sequence[str]) -> tuple[dict[str, bytes | None], bool]:
        """Those of ``keys`` that exist and, if that is cheap, all other records, as of one moment.

        The flag says whether every record is named, which takes a bucket of at most
        ``PEEK_RECORDS``. One past ``PEEK_BYTES`` that was not asked for is then given as None.
        """
        found = zip(keys, self.read(bucket, keys), strict=True)
        return {key: record for key, record in found if record is not None}, False

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        """Up to ``count`` records in key order from ``start`` on, going round to the first."""
        records = self.read_all(bucket)
        chosen = sorted(records, key=lambda key: (key < start, key))[:count]
        return {key: records[key] for key in chosen}

    def children(self, bucket: str, prefix: str) -> list[str]:
        """What follows ``prefix`` in the keys that start with it, up to a slash: each name once."""
        keys = self.keys(bucket, prefix)
        return sorted({key[len(prefix) :].partition("/")[0] for key in keys})

    def queue(self, bucket: str, name: str, holder: str) -> int:
        """Take a lock in turn, without waiting: 0 once it is held, or else how many are ahead.

        The first call joins the line, and ``release`` leaves it. A place lasts as a lock does.
        Ahead are the earlier waiters that conflict, and one more while a rival has the lock.
        If one of those waiters is waiting for a lock of ``holder``, then ``holder`` goes first.
        ``acquire`` takes no notice of the line. By default there is none.
        """
        return 0 if self.acquire(bucket, name, holder) else 1

    def examine(self) -> Iterator[Finding]:
        """What in this store's set-up would break a guarantee."""
        return iter(())

    def purge(self, limit: int) -> int:
        """Remove up to ``limit`` records of expired buckets, and say how many.

        A store whose buckets expire by themselves has nothing to do.
        """
        return 0

    def sync(self, bucket: str) -> None:  # noqa: B027
        """Return once what was committed to ``bucket`` is as durable as it can be."""

    def close(self) -> None:  # noqa: B027
        """Let go of connections and files. The next call opens them again."""


def check_format(found: object, where: str) -> None:
    """Refuse data that a later release wrote."""
    if found not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise StoreError(
            f"{where} holds format version {found}, and this release reads version"
            f" {FORMAT_VERSION}; upgrade zero-middleware"
        )
