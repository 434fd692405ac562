"""The store interface: named buckets of records, changed atomically, with locks."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ..errors import StoreError

#: The layout of tables, keys and records that this release writes.
FORMAT_VERSION = 1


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


class Store(ABC):
    """Safe to share between threads and across ``fork``. Any failure is a ``StoreError``."""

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


def overlap(name: str, other: str) -> bool:
    """Whether two lock names conflict."""
    return name.startswith(other) or other.startswith(name)
