"""Locks, and the line for them. Each is a row that names its process's beacon.

A waiter who cannot go yet only reads, so it never keeps the holder from writing.
"""

import time
from collections.abc import Callable
from math import inf
from os.path import commonprefix
from sqlite3 import Connection, OperationalError
from typing import NamedTuple, TypeVar

from .beacon import Beacons, forget, is_busy

T = TypeVar("T")

#: A waiter notes this often that it is still asking. One that has stopped, as by being frozen,
#: keeps its place but is passed over.
_NOTE_INTERVAL = 1.0
SILENCE = 5.0

_ROW = "bucket = ? AND name = ? AND holder = ?"
_SPAN = "bucket = ? AND name BETWEEN ? AND ? || ?"
_PLACE = f"SELECT ticket, seen FROM zero_waiters WHERE {_ROW}"
_LEAVE_LINE = f"DELETE FROM zero_waiters WHERE {_ROW}"
_LOCKS = f"SELECT name, holder, beacon FROM zero_locks WHERE {_SPAN}"
_LAST_TICKET = f"SELECT coalesce(max(ticket), 0) FROM zero_waiters WHERE {_SPAN}"
# Beside min(), SQLite takes a bare column from the row that has the least.
_EARLIER = (
    f"SELECT min(ticket), beacon, name, count(*) FROM zero_waiters WHERE {_SPAN}"
    f" AND ticket < ? AND holder != ? AND abs(? - seen) < {SILENCE} GROUP BY name"
)
_NAME_BEFORE = "(SELECT max(name) FROM {} WHERE bucket = ? AND name < ?)"
_NAMES_BEFORE = f"SELECT {_NAME_BEFORE.format('zero_locks')}, {_NAME_BEFORE.format('zero_waiters')}"

#: The parameters of ``_SPAN``.
_Span = tuple[str, str, str, bytes]
#: Its name, holder and beacon.
_Lock = tuple[str, str, str]


class _Obstacle(NamedTuple):
    """How many are ahead, and the beacon of the one who must move first."""

    ahead: int
    beacon: str


def _spans(db: Connection, bucket: str, name: str) -> list[_Span]:
    """Where the locks and places at, below and above ``name`` are, and none of those beside it."""
    spans = [(bucket, name, name, b"\xff")]
    while name:
        (row,) = db.execute(_NAMES_BEFORE, (bucket, name, bucket, name)).fetchall()
        if row == (None, None):
            break
        # Any name above this one is also a prefix of the name that sorts just before it.
        name = commonprefix([name, max(row[0] or "", row[1] or "")])  # noqa: RUF071
        spans.append((bucket, name, name, b""))
    return spans


def _locks(db: Connection, spans: list[_Span]) -> list[_Lock]:
    return [lock for span in spans for lock in db.execute(_LOCKS, span)]


def _read_then_write(db: Connection, work: Callable[[Connection], T]) -> T:
    """Run ``work`` in a transaction that keeps out other writers only from its first write.

    SQLite refuses that write if another has come since the first read. Then they are kept out
    from the start, so that a busy store cannot starve it.
    """
    try:
        with db:
            db.execute("BEGIN")
            return work(db)
    except OperationalError as error:
        if not is_busy(error):
            raise
    with db:
        db.execute("BEGIN IMMEDIATE")
        return work(db)


class Attempt:
    """One call's try for a lock."""

    def __init__(self, beacons: Beacons, bucket: str, name: str, holder: str) -> None:
        self._beacons = beacons
        self._bucket, self._name, self._holder = self._row = bucket, name, holder

    def acquire(self, db: Connection) -> bool:
        return _read_then_write(db, self._acquire)

    def queue(self, db: Connection) -> int:
        return _read_then_write(db, self._queue)

    def _acquire(self, db: Connection) -> bool:
        spans = _spans(db, self._bucket, self._name)
        if self._past_the_dead(db, lambda: self._rival(_locks(db, spans))):
            return False
        self._take(db)
        return True

    def _queue(self, db: Connection) -> int:
        spans, now = _spans(db, self._bucket, self._name), time.time()
        ticket, seen = db.execute(_PLACE, self._row).fetchone() or (inf, 0.0)
        ahead = self._past_the_dead(db, lambda: self._in_the_way(db, spans, ticket, now))
        if not ahead:
            self._take(db)
        elif abs(now - seen) >= _NOTE_INTERVAL:
            if ticket == inf:
                ticket = 1 + max(db.execute(_LAST_TICKET, span).fetchone()[0] for span in spans)
            self._wait(db, ticket, now)
        return ahead

    def _rival(self, locks: list[_Lock], waiting: int = 0) -> _Obstacle | None:
        for _, holder, beacon in locks:
            if holder != self._holder:
                return _Obstacle(waiting + 1, beacon)
        return None

    def _in_the_way(
        self, db: Connection, spans: list[_Span], ticket: float, now: float
    ) -> _Obstacle | None:
        locks = _locks(db, spans)
        if any(lock[:2] == (self._name, self._holder) for lock in locks):
            return None
        terms = ticket, self._holder, now
        earlier = [row for span in spans for row in db.execute(_EARLIER, span + terms)]
        waiting = 0
        for _, _, wanted, count in earlier:
            theirs = locks if wanted == self._name else _locks(db, _spans(db, self._bucket, wanted))
            if any(holder == self._holder for _, holder, _ in theirs):
                return self._rival(locks)  # They are waiting for this very holder.
            waiting += count
        first_in_line = _Obstacle(waiting, min(earlier)[1]) if earlier else None
        return self._rival(locks, waiting) or first_in_line

    def _past_the_dead(self, db: Connection, look: Callable[[], _Obstacle | None]) -> int:
        """How many are ahead, once no dead process is the one who must move first."""
        while obstacle := look():
            if self._beacons.is_lit(obstacle.beacon):
                return obstacle.ahead
            forget(db, obstacle.beacon)
        return 0

    def _wait(self, db: Connection, ticket: float, now: float) -> None:
        db.execute(_LEAVE_LINE, self._row)  # A write comes first, as ``own`` needs.
        place = *self._row, self._beacons.own(db), ticket, now
        db.execute("INSERT INTO zero_waiters VALUES (?, ?, ?, ?, ?, ?)", place)

    def _take(self, db: Connection) -> None:
        db.execute(_LEAVE_LINE, self._row)
        lock = *self._row, self._beacons.own(db)
        db.execute("INSERT OR REPLACE INTO zero_locks VALUES (?, ?, ?, ?)", lock)


def release(db: Connection, bucket: str, name: str, holder: str) -> None:
    """Taking a lock leaves the line, so there is one row at most."""
    for table in "zero_locks", "zero_waiters":
        if db.execute(f"DELETE FROM {table} WHERE {_ROW}", (bucket, name, holder)).rowcount:
            return
