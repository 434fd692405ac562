"""Locks, and the line for them. Each is a row that names its process's beacon."""

import time
from collections.abc import Iterable
from os.path import commonprefix
from sqlite3 import Connection
from typing import NamedTuple

from .beacon import is_lit
from .file import SQLiteFile

_ROW = "bucket = ? AND name = ? AND holder = ?"
_LOCKS, _WAITERS = "zero_locks", "zero_waiters"
#: A waiter notes this often that it is still asking. One that has stopped, as by being frozen,
#: keeps its place but is passed over.
_NOTE_INTERVAL = 1.0
SILENCE = 5.0


class _Claim(NamedTuple):
    """A lock or, with a ticket, a place in line."""

    bucket: str
    name: str
    holder: str
    beacon: str
    ticket: int = 0
    seen: float = 0.0


def _overlapping(db: Connection, table: str, bucket: str, name: str) -> list[_Claim]:
    """The claims at, below and above ``name``, found without reading those beside it."""
    select = f"SELECT * FROM {table} WHERE bucket = ? AND name"
    rows = db.execute(f"{select} >= ? AND name < ? || x'ff'", (bucket, name, name)).fetchall()
    while name and (
        before := db.execute(f"{select} < ? ORDER BY name DESC LIMIT 1", (bucket, name)).fetchall()
    ):
        # Any name above this one is also a prefix of the name that sorts just before it.
        name = commonprefix([name, before[0][1]])  # noqa: RUF071
        rows += db.execute(f"{select} = ?", (bucket, name))
    return [_Claim(*row) for row in rows]


class Attempt:
    """One call's try for a lock."""

    def __init__(self, file: SQLiteFile, bucket: str, name: str, holder: str) -> None:
        self._file = file
        self._row = bucket, name, holder
        self._lit: dict[str, bool] = {}

    def acquire(self, db: Connection) -> bool:
        # Waiters only read, so they never keep the holder from writing.
        with db:
            db.execute("BEGIN")
            if self._has_rival(self._locks(db)):
                return False
        with db:
            db.execute("BEGIN IMMEDIATE")
            beacon = self._file.beacon(db)
            if free := not self._has_rival(self._locks(db)):
                self._take(db, beacon)
            return free

    def queue(self, db: Connection) -> int:
        now = time.time()
        with db:
            db.execute("BEGIN")
            place = db.execute(f"SELECT seen FROM {_WAITERS} WHERE {_ROW}", self._row).fetchall()
            if place and abs(now - place[0][0]) < _NOTE_INTERVAL:
                ahead, _ = self._standing(db, now)
                if ahead:
                    return ahead
        with db:
            db.execute("BEGIN IMMEDIATE")
            beacon = self._file.beacon(db)
            ahead, ticket = self._standing(db, now)
            if ahead:
                statement = f"INSERT OR REPLACE INTO {_WAITERS} VALUES (?, ?, ?, ?, ?, ?)"
                db.execute(statement, (*self._row, beacon, ticket, now))
            else:
                self._take(db, beacon)
            return ahead

    def _locks(self, db: Connection) -> list[_Claim]:
        return _overlapping(db, _LOCKS, *self._row[:2])

    def _has_rival(self, locks: list[_Claim]) -> bool:
        return self._any_alive(lock for lock in locks if lock.holder != self._row[2])

    def _standing(self, db: Connection, now: float) -> tuple[int, int]:
        """How many are ahead, and the ticket that this holder has or would get."""
        bucket, name, holder = self._row
        locks = self._locks(db)
        if any(lock[:3] == self._row for lock in locks):
            return 0, 0
        line = sorted(_overlapping(db, _WAITERS, bucket, name), key=lambda waiter: waiter.ticket)
        last = line[-1].ticket if line else 0
        ticket = next((waiter.ticket for waiter in line if waiter[:3] == self._row), last + 1)
        earlier = [
            waiter
            for waiter in line
            if waiter.ticket < ticket
            and waiter.holder != holder
            and abs(now - waiter.seen) < SILENCE
        ]
        if not self._any_alive(earlier) or any(
            lock.holder == holder
            for wanted in {waiter.name for waiter in earlier}
            for lock in (locks if wanted == name else _overlapping(db, _LOCKS, bucket, wanted))
        ):
            earlier = []
        waiting = sum(self._lit.get(waiter.beacon, True) for waiter in earlier)
        if waiting:  # Whether the holder lives is for the first in line to find out.
            return waiting + any(lock.holder != holder for lock in locks), ticket
        return int(self._has_rival(locks)), ticket

    def _any_alive(self, claims: Iterable[_Claim]) -> bool:
        """Looking at a beacon opens a file, so this stops at the first that is lit."""
        file, lit = self._file, self._lit
        for claim in claims:
            if (beacon := claim.beacon) not in lit:
                lit[beacon] = file.is_own(beacon) or is_lit(file.beacons / beacon)
            if lit[beacon]:
                return True
        return False

    def _take(self, db: Connection, beacon: str) -> None:
        for dead in [each for each, is_alive in self._lit.items() if not is_alive]:
            for table in _LOCKS, _WAITERS:
                db.execute(f"DELETE FROM {table} WHERE beacon = ?", (dead,))
        db.execute(f"DELETE FROM {_WAITERS} WHERE {_ROW}", self._row)
        db.execute(f"INSERT OR REPLACE INTO {_LOCKS} VALUES (?, ?, ?, ?)", (*self._row, beacon))


def release(db: Connection, bucket: str, name: str, holder: str) -> None:
    """Taking a lock leaves the line, so there is one row at most."""
    for table in _LOCKS, _WAITERS:
        if db.execute(f"DELETE FROM {table} WHERE {_ROW}", (bucket, name, holder)).rowcount:
            return
