"""A store in a PostgreSQL database, shared by many machines. The SQL files say how it works."""

import os
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import msgpack

from ...errors import ConfigError
from ..base import Change, Finding, Found, Outcome, Peeked, Store, first_found
from ..leases import Lease, Leases
from . import findings
from .values import FALSE, FLOAT8, INT8, OF_FLOAT8, OF_INT8, TRUE, array, column, names

if TYPE_CHECKING:
    from .server import Server

_Values = tuple[bytes | None, ...]

_COMMIT = f"CALL zero_commit({', '.join(f'${n}' for n in range(1, 17))}, NULL, NULL)"
_COMMIT_EACH = "CALL zero_commit_each($1, $2, $3, $4, $5, $6, $7, $8, $9, NULL)"
_TAKE_TURN = "CALL zero_take_turn($1, $2, $3, $4, NULL, NULL)"
_ROUND = (
    "SELECT * FROM zero_records_from($1, $2, $3)"
    " UNION ALL SELECT * FROM zero_records_from($1, '', $3) WHERE _key < $2 LIMIT $3"
)
_OUTCOMES = tuple(Outcome)
#: How many expired records a commit removes, on top of as many as it writes.
_SWEEP = 64
#: For how many seconds a commit's word is taken that nothing has expired.
_TRUST = 1.0
#: How many buckets one call reads, and how many it writes, with a lock on the server for each.
_READ_BATCH, _WRITE_BATCH = 1000, 100


class PostgresStore(Store):
    """Takes a ``postgresql://`` URL, libpq's parameters, or a psycopg pool.

    The parameters are a mapping, or a function that gives one for each new connection.
    ``max_connections`` bounds each process's pool, and ``timeout`` each wait for a connection or
    a reply. A dead holder's locks end after ``lease`` seconds. The tables are in ``schema``, by
    default the first of ``search_path``.
    """

    def __init__(
        self,
        server: Any,
        *,
        max_connections: int = 8,
        timeout: float = 5.0,
        lease: float = 10.0,
        schema: str | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        try:
            from .server import Server
        except ImportError as error:
            raise ConfigError(
                "store: PostgreSQL needs psycopg 3 and its pool: pip install 'psycopg[binary,pool]'"
            ) from error
        self._server = Server(server, max_connections, timeout, schema)
        self._call: Callable[..., Any] = self._server.link.call
        self._clock = clock
        self._lease = FLOAT8.pack(lease)
        renew = partial(_renew, self._server, self._lease)
        self._leases = Leases(renew, lease, own_connection=self._server.has_own_connections)
        #: By process. A lane numbers the commits of one caller at a time, so it has one receipt.
        self._lanes: dict[int, list[tuple[bytes, int]]] = {}
        #: Until when, as far as the last sweep could see, no bucket is due.
        self._clean_until = float("-inf")

    def __repr__(self) -> str:
        return f"PostgresStore({self._server!r})"

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        return column(self._call("SELECT zero_read($1, $2)", (bucket.encode(), names(keys))))

    def read_all(self, bucket: str) -> dict[str, bytes]:
        return _records(self._call("SELECT * FROM zero_read_all($1)", (bucket.encode(),)))

    def read_each(self, buckets: Sequence[str], key: str) -> list[bytes | None]:
        records = []
        for start in range(0, len(buckets), _READ_BATCH):
            values = names(buckets[start : start + _READ_BATCH]), key.encode()
            records += column(self._call("SELECT zero_read_each($1, $2)", values))
        return records

    def peek(self, bucket: str, keys: Sequence[str]) -> Peeked:
        result = self._call("SELECT zero_peek($1, $2)", (bucket.encode(), names(keys)))
        return _peeked(result.get_value(0, 0))

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        return _records(self._call(_ROUND, (bucket.encode(), start.encode(), INT8.pack(count))))

    def keys(self, bucket: str, prefix: str) -> list[str]:
        result = self._call("SELECT zero_keys($1, $2)", (bucket.encode(), prefix.encode()))
        return sorted(map(bytes.decode, column(result)))

    def children(self, bucket: str, prefix: str) -> list[str]:
        result = self._call("SELECT zero_children($1, $2)", (bucket.encode(), prefix.encode()))
        return sorted(set(map(bytes.decode, column(result))))

    def commit(self, bucket: str, change: Change) -> Outcome:
        return self._commit(bucket, change, None)

    def _commit(self, bucket: str, change: Change, turn_holder: bytes | None) -> Outcome:
        put, locks, now = change.put, change.locks, self._clock()
        due = None if change.ttl is None else now + change.ttl
        values = (
            bucket.encode(),
            names(put),
            array(put.values()),
            None if change.clear is None else change.clear.encode(),
            None if due is None else FLOAT8.pack(due),
            names([name for name, _ in locks]) if locks else None,
            names([holder for _, holder in locks]) if locks else None,
            names(change.expect),
            array(change.expect.values()),
            _limit(change),
        )
        if not put and change.clear is None and due is None:  # Only a check, with no receipt.
            check = *values, None, None, FALSE, None, None, turn_holder
            return _outcome(self._call(_COMMIT, check))

        sweep: tuple[bytes | None, ...] = (None, None)
        if not now + _TRUST / 2 < self._clean_until <= now + _TRUST:
            sweep = FLOAT8.pack(now), INT8.pack(_SWEEP + len(put))
        result = self._call_once(_COMMIT, values, (*sweep, turn_holder))
        if next_due := result.get_value(0, 1):
            self._clean_until = min(FLOAT8.unpack(next_due)[0], now + _TRUST)
        elif due is not None:
            self._clean_until = min(self._clean_until, due)
        return _outcome(result)

    def commit_each(self, changes: Sequence[tuple[str, Change]]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for start in range(0, len(changes), _WRITE_BATCH):
            batch, now = changes[start : start + _WRITE_BATCH], self._clock()
            result = self._call_once(_COMMIT_EACH, _side_by_side(batch, now), ())
            outcomes += (_OUTCOMES[each] for each in result.get_value(0, 0))
            dues = [now + change.ttl for _, change in batch if change.ttl is not None]
            self._clean_until = min([self._clean_until, *dues])
        return outcomes

    def _call_once(self, statement: str, before: _Values, after: _Values) -> Any:
        """Run a write that takes a receipt between its other values, so a repeat is recognised."""
        lanes = self._lanes.setdefault(os.getpid(), [])
        try:
            lane, number = lanes.pop()
        except IndexError:
            lane, number = secrets.token_bytes(16), 1
        values = *before, lane, INT8.pack(number)
        try:
            return self._call(statement, (*values, FALSE, *after), (*values, TRUE, *after))
        finally:
            lanes.append((lane, number + 1))

    def take_turn(self, bucket: str, holder: str, seconds: float) -> int:
        values = bucket.encode(), holder.encode(), FLOAT8.pack(seconds), None
        return int.from_bytes(self._call(_TAKE_TURN, values).get_value(0, 0))

    def end_turn(self, bucket: str, holder: str) -> None:
        self._call("CALL zero_end_turn($1, $2)", (bucket.encode(), holder.encode()))

    def peek_in_turn(
        self, bucket: str, keys: Sequence[str], holder: str, seconds: float
    ) -> Peeked | int:
        values = bucket.encode(), holder.encode(), FLOAT8.pack(seconds), names(keys)
        result = self._call(_TAKE_TURN, values)
        return int.from_bytes(result.get_value(0, 0)) or _peeked(result.get_value(0, 1))

    def commit_and_end_turn(self, bucket: str, change: Change, holder: str) -> Outcome:
        return self._commit(bucket, change, holder.encode())

    def _lock(self, bucket: str, name: str, holder: str, in_turn: bytes) -> int:
        values = bucket.encode(), name.encode(), holder.encode(), self._lease, in_turn
        result = self._call("CALL zero_lock($1, $2, $3, $4, $5, NULL)", values)
        return int.from_bytes(result.get_value(0, 0))

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        if taken := not self._lock(bucket, name, holder, FALSE):
            self._leases.add(bucket, name, holder)
        return taken

    def queue(self, bucket: str, name: str, holder: str) -> int:
        ahead = self._lock(bucket, name, holder, TRUE)
        self._leases.add(bucket, name, holder)
        return ahead

    def release(self, bucket: str, name: str, holder: str) -> None:
        self._leases.discard(bucket, name, holder)
        values = bucket.encode(), name.encode(), holder.encode()
        self._call("CALL zero_release($1, $2, $3)", values)

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        return self._buckets_from(b"")

    def find_buckets(self, prefix: str, cursor: str, count: int) -> Found:
        buckets = self._buckets_from((prefix + cursor).encode())
        return first_found((name for name, _ in buckets), prefix, count)

    def _buckets_from(self, start: bytes) -> Iterator[tuple[str, float | None]]:
        while (page := self._call("SELECT * FROM zero_buckets($1)", (start,))).ntuples:
            now = self._clock()
            for bucket, due in zip(column(page), column(page, 1), strict=True):
                ttl = None if due is None else FLOAT8.unpack(due)[0] - now
                if ttl is None or ttl > 0:
                    yield bucket.decode(), ttl
            start = bucket + b"\0"

    def purge(self, limit: int) -> int:
        """Commits sweep as they go, so right after one there is usually no need to ask."""
        now = self._clock()
        if limit <= _SWEEP and now < self._clean_until <= now + _TRUST:
            return 0
        result = self._call("CALL zero_purge($1, $2, NULL)", (FLOAT8.pack(now), INT8.pack(limit)))
        return int.from_bytes(result.get_value(0, 0))

    def sync(self, bucket: str) -> None:
        self._call("CALL zero_sync()", ())

    def examine(self) -> Iterator[Finding]:
        def ask(expression: str, *values: str) -> str:
            statement = f"SELECT ({expression})::text"
            answer: bytes = column(self._call(statement, [value.encode() for value in values]))[0]
            return answer.decode(errors="replace")

        return findings.examine(ask, self._server.schema)

    def close(self) -> None:
        self._leases.clear()
        self._server.close()


def _renew(server: "Server", seconds: bytes, leases: Sequence[Lease]) -> None:
    columns = map(names, zip(*leases, strict=True))
    server.call_aside("CALL zero_renew($1, $2, $3, $4)", (*columns, seconds))


def _limit(change: Change) -> bytes | None:
    """The server need not count the records if each one that is put must already be there."""
    if change.max_records is not None:
        for key, record in change.put.items():
            if record is not None and change.expect.get(key) is None:
                return INT8.pack(change.max_records)
    return None


def _side_by_side(batch: Sequence[tuple[str, Change]], now: float) -> _Values:
    """The changes as ``zero_commit_each`` takes them."""
    changes = [change for _, change in batch]
    sizes: list[int] = []
    items: list[bytes | None] = []
    for change in changes:
        sizes += len(change.put), len(change.locks), len(change.expect)
        items += *map(str.encode, change.put), *change.put.values()
        items += (part.encode() for parts in zip(*change.locks, strict=True) for part in parts)
        items += *map(str.encode, change.expect), *change.expect.values()
    dues = [None if each.ttl is None else FLOAT8.pack(now + each.ttl) for each in changes]
    return (
        names([bucket for bucket, _ in batch]),
        array([None if each.clear is None else each.clear.encode() for each in changes]),
        array(dues, OF_FLOAT8),
        array([_limit(each) for each in changes], OF_INT8),
        array([INT8.pack(size) for size in sizes], OF_INT8),
        array(items),
    )


def _peeked(packed: bytes) -> Peeked:
    records, is_complete = msgpack.unpackb(packed)
    return records, is_complete


def _records(result: Any) -> dict[str, bytes]:
    return dict(zip(map(bytes.decode, column(result)), column(result, 1), strict=True))


def _outcome(result: Any) -> Outcome:
    return _OUTCOMES[int.from_bytes(result.get_value(0, 0))]
