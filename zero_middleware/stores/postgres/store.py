"""A store in a PostgreSQL database, shared by many machines. The SQL files say how it works."""

import os
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import msgpack

from ...errors import ConfigError
from ..base import Change, Finding, Outcome, Store
from ..leases import Lease, Leases
from . import findings
from .values import FALSE, FLOAT8, INT8, TRUE, array, column, names

if TYPE_CHECKING:
    from .link import Link

_COMMIT = b"CALL zero_commit(%b, NULL, NULL)" % b", ".join(b"$%d" % n for n in range(1, 16))
_ROUND = (
    b"SELECT * FROM zero_records_from($1, $2, $3)"
    b" UNION ALL SELECT * FROM zero_records_from($1, '', $3) WHERE _key < $2 LIMIT $3"
)
_OUTCOMES = tuple(Outcome)
#: How many expired records a commit removes, on top of as many as it writes.
_SWEEP = 64
#: For how many seconds a commit's word is taken that nothing has expired.
_TRUST = 1.0


class PostgresStore(Store):
    """Takes a ``postgresql://`` URL, a mapping of libpq's parameters, or a psycopg pool.

    ``max_connections`` bounds each process's pool, and ``timeout`` each wait for a connection or
    a reply. A dead holder's locks end after ``lease`` seconds.
    """

    def __init__(
        self,
        server: Any,
        *,
        max_connections: int = 8,
        timeout: float = 5.0,
        lease: float = 10.0,
        clock: Callable[[], float] = time.time,
    ) -> None:
        try:
            from . import address, link, pool
        except ImportError as error:
            raise ConfigError(
                "store: PostgreSQL needs psycopg 3 and its pool: pip install 'psycopg[binary,pool]'"
            ) from error
        self._link: Link
        if own := isinstance(server, str | Mapping):
            self._link = pool.OwnLink(address.parse(server, max_connections, timeout))
        else:
            self._link = link.Link(server, timeout)
        self._call: Callable[..., Any] = self._link.call
        self._clock = clock
        self._lease = FLOAT8.pack(lease)
        self._leases = Leases(partial(_renew, self._link, self._lease), lease, own_connection=own)
        #: By process. A lane numbers the commits of one caller at a time, so it has one receipt.
        self._lanes: dict[int, list[tuple[bytes, int]]] = {}
        #: Until when, as far as the last sweep could see, no bucket is due.
        self._clean_until = float("-inf")

    def __repr__(self) -> str:
        return f"PostgresStore({self._link!r})"

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        return column(self._call(b"SELECT zero_read($1, $2)", (bucket.encode(), names(keys))))

    def read_all(self, bucket: str) -> dict[str, bytes]:
        return _records(self._call(b"SELECT * FROM zero_read_all($1)", (bucket.encode(),)))

    def peek(self, bucket: str, keys: Sequence[str]) -> tuple[dict[str, bytes | None], bool]:
        result = self._call(b"SELECT zero_peek($1, $2)", (bucket.encode(), names(keys)))
        records, complete = msgpack.unpackb(result.get_value(0, 0))
        return records, complete

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        return _records(self._call(_ROUND, (bucket.encode(), start.encode(), INT8.pack(count))))

    def keys(self, bucket: str, prefix: str) -> list[str]:
        result = self._call(b"SELECT zero_keys($1, $2)", (bucket.encode(), prefix.encode()))
        return sorted(map(bytes.decode, column(result)))

    def children(self, bucket: str, prefix: str) -> list[str]:
        result = self._call(b"SELECT zero_children($1, $2)", (bucket.encode(), prefix.encode()))
        return sorted(set(map(bytes.decode, column(result))))

    def commit(self, bucket: str, change: Change) -> Outcome:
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
            None if change.max_records is None else INT8.pack(change.max_records),
        )
        if not put and change.clear is None and due is None:  # Only a check, with no receipt.
            return _outcome(self._call(_COMMIT, (*values, None, None, FALSE, None, None)))

        sweep: tuple[bytes | None, ...] = (None, None)
        if not now + _TRUST / 2 < self._clean_until <= now + _TRUST:
            sweep = FLOAT8.pack(now), INT8.pack(_SWEEP + len(put))
        lanes = self._lanes.setdefault(os.getpid(), [])
        try:
            lane, number = lanes.pop()
        except IndexError:
            lane, number = secrets.token_bytes(16), 1
        receipt = lane, INT8.pack(number)
        try:
            result = self._call(
                _COMMIT, (*values, *receipt, FALSE, *sweep), (*values, *receipt, TRUE, *sweep)
            )
        finally:
            lanes.append((lane, number + 1))
        if next_due := result.get_value(0, 1):
            self._clean_until = min(FLOAT8.unpack(next_due)[0], now + _TRUST)
        elif due is not None:
            self._clean_until = min(self._clean_until, due)
        return _outcome(result)

    def _lock(self, bucket: str, name: str, holder: str, in_turn: bytes) -> int:
        values = bucket.encode(), name.encode(), holder.encode(), self._lease, in_turn
        result = self._call(b"CALL zero_lock($1, $2, $3, $4, $5, NULL)", values)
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
        self._call(b"CALL zero_release($1, $2, $3)", values)

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        start = b""
        while (page := self._call(b"SELECT * FROM zero_buckets($1)", (start,))).ntuples:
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
        result = self._call(b"CALL zero_purge($1, $2, NULL)", (FLOAT8.pack(now), INT8.pack(limit)))
        return int.from_bytes(result.get_value(0, 0))

    def sync(self, bucket: str) -> None:
        self._call(b"CALL zero_sync()", ())

    def examine(self) -> Iterator[Finding]:
        def ask(expression: str, *values: str) -> str:
            statement = f"SELECT ({expression})::text".encode()
            answer: bytes = column(self._call(statement, [value.encode() for value in values]))[0]
            return answer.decode(errors="replace")

        return findings.examine(ask)

    def close(self) -> None:
        self._leases.clear()
        self._link.close()


def _renew(link: "Link", seconds: bytes, leases: Sequence[Lease]) -> None:
    columns = map(names, zip(*leases, strict=True))
    link.call_aside(b"CALL zero_renew($1, $2, $3, $4)", (*columns, seconds))


def _records(result: Any) -> dict[str, bytes]:
    return dict(zip(map(bytes.decode, column(result)), column(result, 1), strict=True))


def _outcome(result: Any) -> Outcome:
    return _OUTCOMES[int.from_bytes(result.get_value(0, 0))]
