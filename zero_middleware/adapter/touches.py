"""What saves have touched: the record that each session keeps of it, and what a request learns.

The record is ``[saves, walked, forgotten, touched, replaced, removed, taken]``. The first counts
the session's saves. The next two are the numbers of the last save that went through the whole
session, and of the last whose keys are no longer known. The rest map keys to such numbers.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgpack

#: Past this many bytes, the record forgets the earlier saves.
_MOST = 2048


class Touches(NamedTuple):
    """What one save did, by key."""

    walked: bool
    touched: Collection[str]
    #: Given another object, as opposed to edited.
    replaced: Collection[str] = ()
    removed: Collection[str] = ()
    #: Removed by ``pop(key, default)``, and so never to be given out again.
    taken: Collection[str] = ()


def _unpacked(record: bytes | None) -> list[Any]:
    return msgpack.unpackb(record) if record else [0, 0, 0, {}, {}, {}, {}]


def with_save(record: bytes | None, save: Touches) -> bytes:
    """``record`` after one more save."""
    last, walked, forgotten, *known = _unpacked(record)
    number = last + 1
    walked = number if save.walked else walked
    new = [dict.fromkeys(keys, number) for keys in (() if save.walked else save.touched, *save[2:])]
    packed: bytes = msgpack.packb([number, walked, forgotten, *map(dict.__or__, known, new)])
    if len(packed) > _MOST:
        packed = msgpack.packb([number, walked, last, *new])
    return packed if len(packed) <= _MOST else msgpack.packb([number, number, number, *[{}] * 4])


@dataclass(slots=True)
class Rivals:
    """What other requests' saves have done since this request read the session."""

    #: The session's record, as this request last saw or wrote it.
    record: bytes | None
    walked: bool = False
    forgotten: bool = False
    touched: set[str] = field(default_factory=set)
    replaced: set[str] = field(default_factory=set)
    removed: set[str] = field(default_factory=set)
    taken: set[str] = field(default_factory=set)
    #: Keys that this request has read again since all of those saves.
    reread: set[str] = field(default_factory=set)

    def catch_up(self, record: bytes | None) -> None:
        if record != self.record:
            since, (last, walked, forgotten, *known) = _unpacked(self.record)[0], _unpacked(record)
            self.record = record
            self.walked |= walked > since
            self.forgotten |= forgotten > since or last <= since  # It may have been cleared.
            self.reread.clear()
            for keys, numbers in zip(self._sets, known, strict=True):
                keys.update(key for key, number in numbers.items() if number > since)

    def read_again(self, key: str) -> None:
        self.reread.add(key)
        for keys in self._sets:
            keys.discard(key)

    @property
    def _sets(self) -> tuple[set[str], ...]:
        return self.touched, self.replaced, self.removed, self.taken

    @property
    def are_any(self) -> bool:
        return self.walked or self.forgotten or bool(self.touched)

    def have_touched(self, key: str) -> bool:
        return key in self.touched or ((self.walked or self.forgotten) and key not in self.reread)

    def have_replaced(self, key: str) -> bool:
        return key in self.replaced or (self.forgotten and key not in self.reread)
