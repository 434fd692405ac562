"""The statements that change records."""

from collections.abc import Callable, Sequence
from functools import cache
from sqlite3 import Connection

from ..base import PEEK_RECORDS, Change, Outcome
from .file import SQLiteFile
from .reads import PREFIXED, RECORD

_HELD = "SELECT 1 FROM zero_locks WHERE bucket = ? AND name = ? AND holder = ?"
_PAST = "SELECT 1 FROM zero_records WHERE bucket = ? LIMIT 1 OFFSET ?"
_OVERWRITE = "ON CONFLICT (bucket, key) DO UPDATE SET value = excluded.value"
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
    size = 0
    for key, value in put.items():
        if value is None:
            return False
        rows += (value, bucket, key)
        size += len(value)
    conditions: list[object] = []
    for key, value in expect.items():
        conditions += (bucket, key, value)
    for name, holder in locks:
        conditions += (bucket, name, holder)

    if len(put) == 1 and file.write(_replace(len(expect), len(locks)), rows + conditions):
        return True
    if size > _SHORT_BYTES:
        return False
    if change.max_records is not None:
        # Counting a crowded bucket is left to the transaction, which does it only for new keys.
        room = min(change.max_records - len(put), PEEK_RECORDS)
        if room < 0:
            return False
        conditions += (bucket, room)
    statement = _insert(len(put), len(expect), len(locks), change.max_records is not None)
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
    for key, expected in change.expect.items():
        if (db.execute(RECORD, (bucket, key)).fetchall() or [(None,)]) != [(expected,)]:
            return Outcome.CONFLICT
    if change.max_records is not None:
        exists = "SELECT 1 FROM zero_records WHERE bucket = ? AND key = ?"
        new = sum(
            value is not None and not db.execute(exists, (bucket, key)).fetchall()
            for key, value in change.put.items()
        )
        room = change.max_records - new
        if new and (room < 0 or db.execute(_PAST, (bucket, room)).fetchall()):
            return Outcome.FULL
    return Outcome.DONE


def _apply(db: Connection, bucket: str, change: Change, now: float) -> None:
    if change.clear is not None:
        prefix = change.clear
        db.execute(f"DELETE FROM zero_records WHERE {PREFIXED}", (bucket, prefix, prefix))
    for key, value in change.put.items():
        if value is None:
            db.execute("DELETE FROM zero_records WHERE bucket = ? AND key = ?", (bucket, key))
        else:
            statement = f"INSERT INTO zero_records VALUES (?, ?, ?) {_OVERWRITE}"
            db.execute(statement, (bucket, key, value))
    if change.ttl is not None:
        db.execute(
            "INSERT INTO zero_expiry VALUES (?, ?)"
            " ON CONFLICT (bucket) DO UPDATE SET at = max(at, excluded.at)",
            (bucket, now + change.ttl),
        )
    if all(value is None for value in change.put.values()):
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
