"""A store on Redis or Valkey, shared by many machines. ``script.lua`` describes the keys."""

import hashlib
import math
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.resources import files
from typing import TYPE_CHECKING, Any, cast

import msgpack

from ...errors import ConfigError, StoreError
from ..base import FORMAT_VERSION, Change, Outcome, Store, check_format
from ..leases import Lease, Leases

if TYPE_CHECKING:
    from .link import ClientLink

_SCRIPT = files(__package__).joinpath("script.lua").read_bytes()
_SHA = hashlib.sha1(_SCRIPT, usedforsecurity=False).hexdigest().encode()
_OUTCOMES = tuple(Outcome)
#: How long a repeated commit is recognised. Longer than any client goes on retrying.
_RECEIPT_MS = 300_000
_SYNC_MS = 1500


class _Process:
    """What a forked child must not share with its parent."""

    def __init__(self) -> None:
        #: A lane numbers the commits of one caller at a time, so one receipt serves them all.
        self.lanes: list[tuple[bytes, int]] = []


class RedisStore(Store):
    """Takes a ``redis://`` URL, or a redis-py client: plain, from Sentinel, or a cluster's.

    A dead holder's locks end after ``lease`` seconds. A live one's are renewed by a thread.
    """

    def __init__(self, server: Any, *, lease: float = 10.0) -> None:
        try:
            from . import link
        except ImportError as error:
            raise ConfigError("store: Redis needs redis-py: 'pip install redis'") from error
        self._driver = link
        self._server = server
        self._direct = isinstance(server, str)
        self._link = self._new_link()
        self._lease_ms = math.ceil(lease * 1000)
        self._leases = Leases(self._renew, lease, own_connection=self._direct)
        self._format_checked = False
        self._processes: dict[int, _Process] = {}

    def _new_link(self) -> "ClientLink":
        return (self._driver.DirectLink if self._direct else self._driver.ClientLink)(self._server)

    def _process(self) -> _Process:
        pid = os.getpid()
        return self._processes.get(pid) or self._processes.setdefault(pid, _Process())

    def _run(
        self, bucket: str, *request: Any, lane: bytes = b"", link: "ClientLink | None" = None
    ) -> Any:
        link = link or self._link
        key = _key(bucket)
        arguments = (
            *(b"4", key, key + b":keys", key + b":locks", key + b":receipt:" + lane),
            msgpack.packb(request, use_bin_type=False),  # Redis's Lua has no binary type.
        )
        try:
            self._check_format(link)
            try:
                return link.call(b"EVALSHA", _SHA, *arguments)
            except self._driver.NoScriptError:
                return link.call(b"EVAL", _SCRIPT, *arguments)
        except self._driver.FAILURES as error:
            raise _failure(error) from error

    def _check_format(self, link: "ClientLink") -> None:
        if not self._format_checked:
            found = link.call(b"GET", b"zero:format")
            if found is None:
                link.call(b"SETNX", b"zero:format", b"%d" % FORMAT_VERSION)
            else:
                check_format(found.decode("latin-1"), "the Redis store")
            self._format_checked = True

    @contextmanager
    def _client_errors(self) -> Iterator[None]:
        try:
            self._check_format(self._link)
            yield
        except self._driver.FAILURES as error:
            raise _failure(error) from error

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        if self._direct and self._format_checked:
            try:
                records = self._link.call(b"HMGET", _key(bucket), *map(str.encode, keys))
            except self._driver.FAILURES as error:
                raise _failure(error) from error
        else:  # A user's client may answer a plain read from a replica or a cache; not a script.
            records = self._run(bucket, "read", keys)
        return cast("list[bytes | None]", records)

    def read_all(self, bucket: str) -> dict[str, bytes]:
        flat = self._run(bucket, "read_all")
        return dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))

    def keys(self, bucket: str, prefix: str) -> list[str]:
        return [key.decode() for key in self._run(bucket, "keys", prefix)]

    def commit(self, bucket: str, change: Change) -> Outcome:
        lanes = self._process().lanes
        try:
            lane, number = lanes.pop()
        except IndexError:
            lane, number = secrets.token_hex(8).encode(), 1
        try:
            code: int = self._run(
                bucket,
                "commit",
                number,
                _RECEIPT_MS,
                {key: False if value is None else value for key, value in change.put.items()},
                change.clear is not None and change.clear,
                change.ttl is not None and max(1, math.ceil(change.ttl * 1000)),
                [f"{holder} {name}" for name, holder in change.locks],
                {key: False if value is None else value for key, value in change.expect.items()},
                change.max_records is not None and change.max_records,
                lane=lane,
            )
        finally:
            lanes.append((lane, number + 1))
        return _OUTCOMES[code]

    def acquire(self, bucket: str, name: str, holder: str) -> bool:
        if not self._run(bucket, "acquire", holder, name, self._lease_ms):
            return False
        self._leases.add(bucket, name, holder)
        return True

    def release(self, bucket: str, name: str, holder: str) -> None:
        self._leases.discard(bucket, name, holder)
        self._run(bucket, "release", f"{holder} {name}")

    def _renew(self, leases: Sequence[Lease]) -> None:
        with closing(self._new_link()) as link:
            for bucket, name, holder in leases:
                self._run(bucket, "renew", f"{holder} {name}", self._lease_ms, link=link)

    def buckets(self) -> Iterator[tuple[str, float | None]]:
        client = self._link.client
        with self._client_errors():
            for key in set(client.scan_iter(match="zero:{*}", count=1000)):
                ttl = client.pttl(key)
                if ttl != -2:
                    yield key[len("zero:{") : -1].decode(), None if ttl == -1 else ttl / 1000

    def sync(self, bucket: str) -> None:
        marker = _key(bucket) + b":sync"
        with self._client_errors():
            node = self._link.node(marker)
            replicas = node.info("replication").get("connected_slaves", 0)
            # Both waits cover the writes up to this connection's last, so it makes one.
            pipeline = node.pipeline(transaction=False).set(marker, b"", px=1)
            pipeline.execute_command("WAIT", replicas, _SYNC_MS)
            pipeline.execute_command("WAITAOF", 1, 0, _SYNC_MS)
            written, copies, flushed = pipeline.execute(raise_on_error=False)
        for reply in (written, copies):
            if isinstance(reply, Exception):
                raise _failure(reply)
        # WAITAOF is an error before Redis 7.2 and without an append-only file: nothing to wait for.
        if copies < replicas or (isinstance(flushed, list) and not flushed[0]):
            raise StoreError(
                "Redis has the write, but its disk or replicas did not confirm in time"
            )

    def close(self) -> None:
        self._leases.clear()
        self._link.close()


def _key(bucket: str) -> bytes:
    return b"zero:{%b}" % bucket.encode()


def _failure(error: BaseException) -> StoreError:
    return StoreError(f"the Redis store failed: {error}")
