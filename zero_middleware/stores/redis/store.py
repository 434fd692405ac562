"""A store on Redis or Valkey, shared by many machines."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

import msgpack

from ...errors import ConfigError, StoreError
from ..base import (
    FORMAT_VERSION,
    PEEK_BYTES,
    PEEK_RECORDS,
    Change,
    Finding,
    Found,
    Outcome,
    Peeked,
    Store,
    check_format,
    first_found,
    from_cursor,
)
from ..leases import Lease, Leases
from . import scripts
from .commits import Lanes, arguments, batches
from .scripts import milliseconds, pack

if TYPE_CHECKING:
    from .link import Link

_OUTCOMES = tuple(Outcome)
_MOST_ORDINARY = 65536
_LOCK_KEYS = b":locks", b":locks:index", b":line", b":line:ends", b":line:tickets"


class RedisStore(Store):
    """Takes a URL, or a redis-py client: plain, from Sentinel, or a cluster's.

    A dead holder's locks end after ``lease`` seconds. A live one's are renewed by a thread.
    Every key starts with ``prefix``: by default the URL's option of that name, or ``zero:``.
    """

    def __init__(self, server: Any, *, lease: float = 10.0, prefix: str | None = None) -> None:
        try:  # Only here, since redis-py is optional and slow to import.
            from . import client, direct, url
        except ImportError as error:
            raise ConfigError("store: Redis needs redis-py: 'pip install redis'") from error
        self._direct = isinstance(server, str)
        self._link: Link
        self._renewal_link: Link
        if self._direct:
            address = url.parse(server)
            self._link, self._renewal_link = direct.link_to(address), direct.link_to(address)
            self._where = repr(address)
            prefix = address.prefix if prefix is None else prefix
        else:
            self._link, self._renewal_link = client.ClientLink(server), client.ClientLink(server)
            self._where = f"client={type(server).__name__}"  # Its own repr may show a password.
        self._prefix = b"zero:" if prefix is None else prefix.encode()
        if b"{" in self._prefix or b"}" in self._prefix:
            raise ConfigError("store: the prefix cannot have { or }, which place keys in a cluster")
        self._lease_ms = b"%d" % milliseconds(lease)
        self._leases = Leases(self._renew, lease, own_connection=self._direct)
        self._format_checked = False
        #: The keys of the buckets that had few records, and none large, when last seen.
        self._ordinary: dict[str, bytes] = {}
        self._lanes = Lanes()

    def __repr__(self) -> str:
        return f"RedisStore({self._where} prefix={self._prefix.decode()})"

    def _key(self, bucket: str) -> bytes:
        """The key of the bucket's hash. Every use starts here, so the first checks the format."""
        if not self._format_checked:
            self._check_format()
        return _key(self._prefix, bucket)

    def _check_format(self) -> None:
        found = self._link.run(
            scripts.FORMAT, (b"1", self._prefix + b"format", b"%d" % FORMAT_VERSION)
        )
        if found:
            check_format(found.decode("latin-1"), "the Redis store")
            self._format_checked = True

    # Records

    def _look(self, bucket: str, *request: Any) -> Any:
        key = self._key(bucket)
        return self._link.run(scripts.RECORDS, (b"2", key, key + b":keys", pack(request)))

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        if self._direct:
            records = self._link.read(b"HMGET", self._key(bucket), *map(str.encode, keys))
        else:  # A user's client may answer a plain read from a replica or a cache; not a script.
            records = self._look(bucket, "read", keys)
        return cast("list[bytes | None]", records)

    def read_each(self, buckets: Sequence[str], key: str) -> list[bytes | None]:
        request = pack(("read", [key]))
        calls = [(b"2", each, each + b":keys", request) for each in map(self._key, buckets)]
        return [record for (record,) in self._link.run_each(scripts.RECORDS, calls)]

    def peek(self, bucket: str, keys: Sequence[str]) -> Peeked:
        """A bucket that was ordinary when last seen is read with one plain command.

        No such command is bounded by size. So if another process has since made it large, it is
        fetched whole this once, and from then on by the script.
        """
        if (key := self._ordinary.get(bucket)) is not None:
            flat = self._link.read(b"HGETALL", key)
            flat = [*chain(*flat.items())] if isinstance(flat, dict) else flat
            if len(flat) <= 2 * PEEK_RECORDS and max(map(len, flat), default=0) <= PEEK_BYTES:
                return _records(flat), True
            self._ordinary.pop(bucket, None)
        key = self._key(bucket)
        records, complete = _peeked(self._link.run(scripts.PEEK, (b"1", key, _asked(keys))))
        is_small = all(each is not None and len(each) <= PEEK_BYTES for each in records.values())
        if self._direct and records and complete and is_small:
            if len(self._ordinary) >= _MOST_ORDINARY:
                self._ordinary.clear()
            self._ordinary[bucket] = key
        return records, complete

    def read_all(self, bucket: str) -> dict[str, bytes]:
        return _records(self._look(bucket, "read_all"))

    def records_from(self, bucket: str, start: str, count: int) -> dict[str, bytes]:
        return _records(self._look(bucket, "records_from", start, count))

    def keys(self, bucket: str, prefix: str) -> list[str]:
        return [key.decode() for key in self._look(bucket, "keys", prefix)]

    def children(self, bucket: str, prefix: str) -> list[str]:
        return sorted({name.decode() for name in self._look(bucket, "children", prefix)})

    def commit(self, bucket: str, change: Change) -> Outcome:
        return self._commit(bucket, change, None)

    def _commit(self, bucket: str, change: Change, holder: str | None) -> Outcome:
        if max(map(len, filter(None, change.put.values())), default=0) > PEEK_BYTES:
            self._ordinary.pop(bucket, None)
        key, lane = self._key(bucket), self._lanes.take()
        try:
            code: int = self._link.run(scripts.COMMIT, arguments(key, change, lane, holder))
        finally:
            self._lanes.give(lane)
        return _OUTCOMES[code]

    def commit_each(self, changes: Sequence[tuple[str, Change]]) -> list[Outcome]:
        codes = []
        for batch in batches(changes):
            lane = self._lanes.take()
            try:
                calls = [arguments(self._key(b), change, lane, None) for b, change in batch.items()]
                codes += self._link.run_each(scripts.COMMIT, calls)
            finally:
                self._lanes.give(lane)
        return [_OUTCOMES[code] for code in codes]

    # Turns

    def take_turn(self, bucket: str, holder: str, seconds: float) -> int:
        turn, length = self._key(bucket) + b":turn", b"%d" % milliseconds(seconds)
        return int(self._link.run(scripts.TAKE_TURN, (b"1", turn, holder.encode(), length)))

    def end_turn(self, bucket: str, holder: str) -> None:
        self._link.run(scripts.END_TURN, (b"1", self._key(bucket) + b":turn", holder.encode()))

    def peek_in_turn(
        self, bucket: str, keys: Sequence[str], holder: str, seconds: float
    ) -> Peeked | int:
        key, length = self._key(bucket), b"%d" % milliseconds(seconds)
        request = b"2", key, key + b":turn", _asked(keys), holder.encode(), length
        reply = self._link.run(scripts.PEEK_IN_TURN, request)
        return reply if isinstance(reply, int) else _peeked(reply)

    def commit_and_end_turn(self, bucket: str, change: Change, holder: str) -> Outcome:
        return self._commit(bucket, change, holder)

    # Locks

    def _lock(self, bucket: str, *request: Any) -> int:
        return _lock(self._link, self._key(bucket), request)

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        if taken := bool(self._lock(bucket, "acquire", holder, name, self._lease_ms)):
            self._leases.add(bucket, name, holder)
        return taken

    def queue(self, bucket: str, name: str, holder: str) -> int:
        ahead = self._lock(bucket, "queue", holder, name, self._lease_ms)
        self._leases.add(bucket, name, holder)
        return ahead

    def release(self, bucket: str, name: str, holder: str) -> None:
        self._leases.discard(bucket, name, holder)
        self._lock(bucket, "release", holder, name)

    def _renew(self, leases: Sequence[Lease]) -> None:
        by_bucket: dict[str, list[tuple[str, str]]] = {}
        for bucket, name, holder in leases:
            by_bucket.setdefault(bucket, []).append((holder, name))
        failed = None
        for bucket, own in by_bucket.items():
            key = _key(self._prefix, bucket)
            try:
                _lock(self._renewal_link, key, ("renew", own, self._lease_ms))
            except StoreError as error:  # The next may be on another node.
                failed = error
        if failed:
            raise failed

    # The whole store

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        from . import server

        self._check_format()
        for key in set().union(*self._link.converse(partial(server.scan, self._prefix + b"{"))):
            if (ttl := self._link.read(b"PTTL", key)) != -2:
                yield key[len(self._prefix) + 1 : -1].decode(), None if ttl == -1 else ttl / 1000

    def find_buckets(self, prefix: str, cursor: str, count: int) -> Found:
        from . import server

        start = self._key(prefix).removesuffix(b"}")
        if self._link.is_cluster:  # No one cursor fits all its nodes, so each call scans them all.
            keys = set().union(*self._link.converse(partial(server.scan, start)))
            names = (prefix + key[len(start) : -1].decode() for key in keys)
            return first_found(from_cursor(names, prefix, cursor, count), prefix, count)
        at = int(cursor) if re.fullmatch("[0-9]{1,19}", cursor) else 0
        ((keys, at),) = self._link.converse(partial(server.scan_some, start, at, count))
        return [key[len(start) : -1].decode() for key in keys], str(at) if at else None

    def sync(self, bucket: str) -> None:
        from . import server

        marker = self._key(bucket) + b":sync"
        self._link.converse(partial(server.sync, marker), marker)

    def examine(self) -> Iterator[Finding]:
        from . import server

        key = _key(self._prefix, "check")
        findings = self._link.converse(partial(server.permissions, key), key)
        findings += self._link.converse(server.settings)
        return iter(dict.fromkeys(finding for each in findings for finding in each))

    def close(self) -> None:
        self._leases.clear()
        self._link.close()
        self._renewal_link.close()


def _key(prefix: bytes, bucket: str) -> bytes:
    return b"%b{%b}" % (prefix, bucket.encode())


def _lock(link: "Link", key: bytes, request: tuple[Any, ...]) -> int:
    keys = [key + end for end in _LOCK_KEYS]
    return int(link.run(scripts.LOCKS, (b"5", *keys, pack(request))))


def _asked(keys: Sequence[str]) -> bytes:
    return b"\xff".join(map(str.encode, keys)) + b"\xff" if keys else b""


def _peeked(reply: bytes) -> Peeked:
    flat = msgpack.unpackb(reply, raw=True)
    if not len(flat) % 2:
        return _records(flat), True
    complete, found = flat.pop(), _records(flat).items()
    return {key: None if got is False else got for key, got in found}, complete


def _records(flat: list[bytes]) -> dict[str, Any]:
    return dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
