"""A write to a store, and what became of it."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field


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
