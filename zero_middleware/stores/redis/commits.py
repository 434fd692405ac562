"""How a change is put to ``commit.lua``, so that it is applied once however often it is sent."""

import os
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

from ..change import Change
from .scripts import milliseconds, pack

#: How many milliseconds a repeated commit is recognised for. No client goes on retrying so long.
_RECEIPT_MS = b"300000"


class Lane:
    """Numbers the commits of one caller at a time, so it needs only one receipt in a bucket."""

    def __init__(self) -> None:
        self.receipt = b":receipt:" + secrets.token_hex(8).encode()
        self.number = 1
        self.pid = os.getpid()


class Lanes:
    """The lanes that are not in use."""

    def __init__(self) -> None:
        self._idle: list[Lane] = []

    def take(self) -> Lane:
        try:
            lane = self._idle.pop()
        except IndexError:
            return Lane()
        return lane if lane.pid == os.getpid() else Lane()  # The parent goes on using its own.

    def give(self, lane: Lane) -> None:
        lane.number += 1
        self._idle.append(lane)


def arguments(key: bytes, change: Change, lane: Lane, holder: str | None) -> tuple[bytes, ...]:
    """For the bucket whose hash is ``key``. With a ``holder``, their turn ends too."""
    request = (
        b"%d" % lane.number,
        _RECEIPT_MS,
        _false_for_none(change.put),
        change.clear is not None and change.clear,
        change.ttl is not None and milliseconds(change.ttl),
        [f"{owner} {name}" for name, owner in change.locks],
        _false_for_none(change.expect),
        change.max_records is not None and change.max_records,
    )
    keys = key, key + b":keys", key + b":locks", key + lane.receipt
    if holder is None:
        return b"4", *keys, pack(request)
    return b"5", *keys, key + b":turn", pack(request), holder.encode()


def batches(changes: Sequence[tuple[str, Change]]) -> Iterator[dict[str, Change]]:
    """The changes in order, in runs that have no bucket twice and so can share a lane's number."""
    batch: dict[str, Change] = {}
    for bucket, change in changes:
        if bucket in batch:
            yield batch
            batch = {}
        batch[bucket] = change
    yield batch


def _false_for_none(records: dict[str, bytes | None]) -> dict[str, Any]:
    """A Lua table cannot hold nil."""
    if None not in records.values():
        return records
    return {key: False if value is None else value for key, value in records.items()}
