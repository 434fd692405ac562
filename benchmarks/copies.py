"""Copies a session many times over inside its store, since a million requests take too long.

Each ``copy(stem, number)`` makes that many buckets, named by the stem and then ``DIGITS`` digits.
"""

import sqlite3

import psycopg
import redis

DIGITS = 8


class SQLiteCopies:
    def __init__(self, place, bucket):
        self._db, self._bucket = sqlite3.connect(f"{place}/zero.db"), bucket
        self._db.execute("PRAGMA synchronous = OFF")

    def copy(self, stem, number):
        values = [(f"{stem}{n:0{DIGITS}}", self._bucket) for n in range(number)]
        with self._db:
            for table, columns in ("zero_records", "key, value"), ("zero_expiry", "at"):
                self._db.executemany(
                    f"INSERT INTO {table} SELECT ?, {columns} FROM {table} WHERE bucket = ?", values
                )

    def close(self):
        self._db.close()


class PostgresCopies:
    def __init__(self, place, bucket):
        self._db, self._bucket = psycopg.connect(place, autocommit=True), bucket.encode()
        self._db.execute("SET synchronous_commit = off; SET enable_seqscan = off")

    def copy(self, stem, number):
        names = [f"{stem}{n:0{DIGITS}}".encode() for n in range(number)]
        for table, columns in ("zero_records", "slot, key, value"), ("zero_expiry", "due"):
            self._db.execute(
                f"INSERT INTO {table} SELECT name, {columns} FROM unnest(%s::bytea[]) AS name,"
                f" {table} WHERE bucket = %s ORDER BY name",
                (names, self._bucket),
            )

    def close(self):
        """Do now what the server would otherwise do in the middle of the timing."""
        self._db.execute("VACUUM ANALYZE")
        self._db.execute("CHECKPOINT")
        self._db.close()


class RedisCopies:
    _SCRIPT = f"""
    for n = 0, ARGV[2] - 1 do
      local name = string.format('%s%0{DIGITS}d', ARGV[1], n)
      for _, key in ipairs(KEYS) do
        local first, last = string.find(key, ARGV[3], 1, true)
        redis.call('COPY', key, string.sub(key, 1, first - 1) .. name .. string.sub(key, last + 1))
      end
    end
    """

    def __init__(self, place, bucket):
        self._client, self._bucket = redis.Redis.from_url(place), bucket
        found = self._client.keys(f"*{bucket}*")
        self._keys = [key for key in found if self._client.type(key) != b"string"]  # No receipts.

    def copy(self, stem, number):
        self._client.eval(self._SCRIPT, len(self._keys), *self._keys, stem, number, self._bucket)

    def close(self):
        self._client.close()


COPIES = {"SQLite": SQLiteCopies, "PostgreSQL": PostgresCopies, "Redis": RedisCopies}
