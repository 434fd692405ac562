"""The statements that change records."""

from collections.abc import Callable, Sequence
from functools import cache
from sqlite3 import Connection

from ..base import PEEK_RECORDS, Change, Outcome
from .file import SQLiteFile
from .reads import PREFIXED, RECORD, pairs, read_query

_HELD = "SELECT 1 FROM zero_locks WHERE bucket = ? AND name = ? AND holder = ?"
_PAST = "SELECT 1 FROM zero_records WHERE bucket = ? LIMIT 1 OFFSET ?"
_OVERWRITE = "ON CONFLICT (bucket, key) DO UPDATE SET value = excluded.value"
_EXISTS = "SELECT 1 FROM zero_records WHERE bucket = ? AND key = ?"
_PUT = f"INSERT INTO zero_records VALUES (?, ?, ?) {_OVERWRITE}"
_DELETE = "DELETE FROM zero_records WHERE bucket = ? AND key = ?"
#: Each shape of change has a statement of its own, and SQLite copies the values of an insertion.
_SHORT_TERMS = 16
_SHORT_BYTES = 64 << 10
_PURGE_BYTES = 256 << 10


def commit_at_once(file: SQLiteFile, bucket: str, change: Change) -> bool:
    """Try a short change that only puts as one statement. If False, nothing was written.

    That is cheaper than a transaction, and never waits for the GIL while it has the write lock.
    """
    put, expect, locks = change.put, change.expect, change.locks
    if change.clear is not None or change.ttl is not None:
        return False
    if not put or len(put) + len(expect) + len(locks) > _SHORT_TERMS:
        return False
    rows: list[object] = []
    size, may_add = 0, False
    for key, value in put.items():
        if value is None:
            return False
        rows += (value, bucket, key)
        size += len(value)
        may_add = may_add or expect.get(key) is None
    conditions: list[object] = []
    for key, value in expect.items():
        conditions += (bucket, key, value)
    for name, holder in locks:
        conditions += (bucket, name, holder)

    if len(put) == 1 and file.write(_replace(len(expect), len(locks)), rows + conditions):
        return True
    if size > _SHORT_BYTES:
        return False
    most = change.max_records if may_add else None
    if most is not None:
        # Counting a crowded bucket is left to the transaction, which does it only for new keys.
        room = min(most - len(put), PEEK_RECORDS)
        if room < 0:
            return False
        conditions += (bucket, room)
    statement = _insert(len(put), len(expect), len(locks), most is not None)
    return bool(file.write(statement, rows + conditions))


def _conditions(records: int, locks: int) -> str:
    return f" AND ({RECORD}) IS ?" * records + f" AND EXISTS ({_HELD})" * locks


@cache
def _replace(records: int, locks: int) -> str:
    statement = "UPDATE zero_records SET value = ? WHERE bucket = ? AND key = ?"
    return statement + _conditions(records, locks)


@cache
def _insert(rows: int, records: int, locks: int, limited: bool) -> str:
    # SQLite finishes a SELECT on the table being written before it writes the first row.
    values = ", ".join(["(?, ?, ?)"] * rows)
    room = f" AND ({_PAST}) IS NULL" * limited
    return (
        f"INSERT INTO zero_records (value, bucket, key) SELECT * FROM (VALUES {values})"
        f" WHERE 1{_conditions(records, locks)}{room} {_OVERWRITE}"
    )


def commit_each(
    db: Connection, changes: Sequence[tuple[str, Change]], clock: Callable[[], float]
) -> list[Outcome]:
    outcomes = []
    with db:
        db.execute("BEGIN IMMEDIATE")
        for bucket, change in changes:
            if (outcome := _check(db, bucket, change)) is Outcome.DONE:
                _apply(db, bucket, change, clock())
            outcomes.append(outcome)
    return outcomes


def _check(db: Connection, bucket: str, change: Change) -> Outcome:
    for lock in change.locks:
        if not db.execute(_HELD, (bucket, *lock)).fetchall():
            return Outcome.LOCK_LOST
    keys, expected = tuple(change.expect), tuple(change.expect.values())
    for start in range(0, len(keys), _SHORT_TERMS):
        some = keys[start : start + _SHORT_TERMS]
        (found,) = db.execute(read_query(len(some)), pairs(bucket, some)).fetchall()
        if found != expected[start : start + _SHORT_TERMS]:
            return Outcome.CONFLICT
    if change.max_records is not None and _would_overflow(db, bucket, change, change.max_records):
        return Outcome.FULL
    return Outcome.DONE


def _would_overflow(db: Connection, bucket: str, change: Change, most: int) -> bool:
    """Call this once ``expect`` has been checked, since it tells of records that are there."""

    def has_more_than(count: int) -> bool:
        return count < 0 or bool(db.execute(_PAST, (bucket, count)).fetchall())

    written = [key for key, value in change.put.items() if value is not None]
    unsure = [key for key in written if change.expect.get(key) is None]
    if not unsure or not has_more_than(min(most - len(unsure), PEEK_RECORDS)):
        return False
    new = sum(not db.execute(_EXISTS, (bucket, key)).fetchall() for key in unsure)
    return bool(new) and has_more_than(most - new)


def _apply(db: Connection, bucket: str, change: Change, now: float) -> None:
    if change.clear is not None:
        prefix = change.clear
        db.execute(f"DELETE FROM zero_records WHERE {PREFIXED}", (bucket, prefix, prefix))
    written = [(bucket, key, value) for key, value in change.put.items() if value is not None]
    if len(written) < len(change.put):
        db.executemany(_DELETE, [(bucket, key) for key in change.put if change.put[key] is None])
    if written:
        db.executemany(_PUT, written)
    if change.ttl is not None:
        db.execute(
            "INSERT INTO zero_expiry VALUES (?, ?)"
            " ON CONFLICT (bucket) DO UPDATE SET at = max(at, excluded.at)",
            (bucket, now + change.ttl),
        )
    if not written:
        _forget_if_empty(db, bucket)


def _forget_if_empty(db: Connection, bucket: str) -> None:
    db.execute(
        "DELETE FROM zero_expiry WHERE bucket = ?"
        " AND NOT EXISTS (SELECT 1 FROM zero_records WHERE bucket = ?)",
        (bucket, bucket),
    )


def remove_due(db: Connection, now: float, limit: int) -> int:
    with db:
        db.execute("BEGIN IMMEDIATE")
        due = db.execute(
            "SELECT r.rowid, bucket, length(value) FROM zero_expiry CROSS JOIN zero_records AS r"
            " USING (bucket) WHERE at <= ? LIMIT ?",
            (now, limit),
        ).fetchall()
        removed = size = 0
        for rowid, _, length in due:
            db.execute("DELETE FROM zero_records WHERE rowid = ?", (rowid,))
            removed += 1
            size += length
            if size > _PURGE_BYTES:  # Freeing a value takes time in proportion to its size.
                break
        for bucket in {bucket for _, bucket, _ in due}:
            _forget_if_empty(db, bucket)
        return removed


def sync(db: Connection) -> None:
    # A commit at FULL flushes the whole log, with every commit before it.
    db.execute("PRAGMA synchronous = FULL")
    try:
        db.execute(
            "INSERT INTO zero_meta VALUES ('saves', 1)"
            " ON CONFLICT (name) DO UPDATE SET value = value + 1"
        )
    finally:
        db.execute("PRAGMA synchronous = NORMAL")
