"""The store interface: named buckets of records, changed atomically, with locks."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, takewhile
from typing import Literal, NamedTuple

from ..errors import StoreError
from .change import Change as Change
from .change import Outcome as Outcome
from .line import edit_stored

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
    "peek_in_turn": {"read", "read_all", "peek", "take_turn"},
    "commit_and_end_turn": {"commit", "end_turn"},
    "read_each": {"read"},
    "commit_each": {"commit"},
    "find_buckets": {"buckets"},
}

#: What ``peek`` gives: the records, and whether they name every key of the bucket.
Peeked = tuple[dict[str, bytes | None], bool]
#: What ``find_buckets`` gives: names without their prefix, and a cursor if more may follow.
Found = tuple[list[str], str | None]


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

    def peek(self, bucket: str, keys: Sequence[str]) -> Peeked:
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

    def take_turn(self, bucket: str, holder: str, seconds: float) -> int:
        """Take the bucket's turn, without waiting: 0 once it is held, or else how many are ahead.

        The first call joins the line, and turns go in order of arrival. A turn lapses ``seconds``
        after it was taken, whatever its holder is doing: asking again does not prolong it. A
        waiter who stops asking is passed over after about half a second. A turn holds up nothing
        but other turns. Override this together with ``end_turn``.
        """
        return edit_stored(self, bucket, lambda line, now: line.ask(holder, seconds, now))

    def end_turn(self, bucket: str, holder: str) -> None:
        """Give up the bucket's turn, or a place in its line, if ``holder`` has either."""
        edit_stored(self, bucket, lambda line, now: line.leave(holder, now))

    def peek_in_turn(
        self, bucket: str, keys: Sequence[str], holder: str, seconds: float
    ) -> Peeked | int:
        """``take_turn`` and then, if it is held, ``peek``. Override it to make them one trip."""
        return self.take_turn(bucket, holder, seconds) or self.peek(bucket, keys)

    def commit_and_end_turn(self, bucket: str, change: Change, holder: str) -> Outcome:
        """``commit``, whether or not ``holder`` still has the turn. If it is done, ``end_turn``."""
        if (outcome := self.commit(bucket, change)) is Outcome.DONE:
            with suppress(StoreError):  # The change is stored, and the turn lapses by itself.
                self.end_turn(bucket, holder)
        return outcome

    def read_each(self, buckets: Sequence[str], key: str) -> list[bytes | None]:
        """The record that each of any number of buckets has under ``key``."""
        return [self.read(bucket, (key,))[0] for bucket in buckets]

    def commit_each(self, changes: Sequence[tuple[str, Change]]) -> list[Outcome]:
        """``commit`` to any number of buckets. Each change is atomic, and the whole is not."""
        return [self.commit(bucket, change) for bucket, change in changes]

    def find_buckets(self, prefix: str, cursor: str, count: int) -> Found:
        """About ``count`` of the ``buckets`` that start with ``prefix``, in no certain order.

        The first cursor is "". Following the cursors gives each bucket that is there throughout at
        least once, though some calls may give none. A cursor may be any text, since it comes back
        in a URL. One that the store did not give starts somewhere, and is no error.
        """
        names = (name for name, _ in self.buckets() if name.startswith(prefix))
        return first_found(from_cursor(names, prefix, cursor, count), prefix, count)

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


def from_cursor(names: Iterable[str], prefix: str, cursor: str, count: int) -> list[str]:
    """What ``first_found`` needs, for a store that cannot read its buckets in order."""
    return heapq.nsmallest(count + 1, (name for name in names if name >= prefix + cursor))


def first_found(in_order: Iterable[str], prefix: str, count: int) -> Found:
    """The answer of ``find_buckets``, given the buckets from ``prefix + cursor`` on."""
    matching = takewhile(lambda name: name.startswith(prefix), in_order)
    names = [name.removeprefix(prefix) for name in islice(matching, count + 1)]
    return names[:count], names[count] if len(names) > count else None


def check_format(found: object, where: str) -> None:
    """Refuse data that a later release wrote."""
    if found not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise StoreError(
            f"{where} holds format version {found}, and this release reads version"
            f" {FORMAT_VERSION}; upgrade zero-middleware"
        )
