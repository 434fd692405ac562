"""The queries that read records."""

from collections.abc import Sequence
from functools import cache
from sqlite3 import Connection

from ..base import PEEK_BYTES, PEEK_RECORDS

RECORD = "SELECT CAST(value AS BLOB) FROM zero_records WHERE bucket = ? AND key = ?"
RECORDS = "SELECT key, CAST(value AS BLOB) FROM zero_records WHERE bucket = ?"
# No UTF-8 text has the byte FF, so it sorts after every key that starts with the prefix.
PREFIXED = "bucket = ? AND key >= ? AND key < ? || x'ff'"
KEYS = f"SELECT key FROM zero_records WHERE {PREFIXED} ORDER BY key"
#: Takes the bucket, a key and a count, twice: the first records from that key on, and before it.
AROUND = " UNION ALL ".join(
    f"SELECT * FROM ({RECORDS} AND key {side} ? ORDER BY key LIMIT ?)" for side in (">=", "<")
)
BUCKETS_FROM = (
    "SELECT bucket, at FROM"
    " (SELECT DISTINCT bucket FROM zero_records WHERE bucket >= ? ORDER BY bucket LIMIT 1000)"
    " LEFT JOIN zero_expiry USING (bucket) ORDER BY bucket"
)


def pairs(bucket: str, keys: Sequence[str]) -> list[str]:
    """The parameters of one ``RECORD`` for each key."""
    parameters = [bucket] * (2 * len(keys))
    parameters[1::2] = keys
    return parameters


@cache
def read_query(count: int) -> str:
    return "SELECT " + ", ".join([f"({RECORD})"] * count)


@cache
def peek_query(count: int) -> str:
    """Every record of a small bucket, and none of a crowded one. Takes keys, then the bucket twice.

    Telling which it is reads only the index, and ``length`` does not load a blob.
    """
    wanted = f"length(value) <= {PEEK_BYTES} OR key IN ({', '.join('?' * count)})"
    crowded = f"SELECT 0 FROM zero_records WHERE bucket = ? LIMIT 1 OFFSET {PEEK_RECORDS}"
    return (
        f"SELECT key, CASE WHEN {wanted} THEN CAST(value AS BLOB) END"
        f" FROM zero_records WHERE bucket = ? LIMIT coalesce(({crowded}), -1)"
    )


@cache
def probe_query(count: int) -> str:
    """Whether the bucket is empty, then some records. Takes the bucket, then ``pairs``."""
    empty = "SELECT NOT EXISTS (SELECT 1 FROM zero_records WHERE bucket = ?)"
    return empty + f", ({RECORD})" * count


def read_each(db: Connection, buckets: Sequence[str], key: str) -> list[bytes | None]:
    with db:
        db.execute("BEGIN")
        return [db.execute(read_query(1), (bucket, key)).fetchall()[0][0] for bucket in buckets]


def children(db: Connection, bucket: str, prefix: str) -> list[str]:
    names = set()
    with db:
        db.execute("BEGIN")
        rows = db.execute(KEYS, (bucket, prefix, prefix))
        while row := rows.fetchone():
            name, slash, _ = row[0][len(prefix) :].partition("/")
            names.add(name)
            if slash:  # Jump over all that is below this child: "0" comes next after "/".
                rows.execute(KEYS, (bucket, f"{prefix}{name}0", prefix))
    return sorted(names)
