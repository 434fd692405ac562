"""How a change is put to ``commit.lua``, so that it is applied once however often it is sent."""

import os
import secrets
from collections.abc import Iterator, Sequence

from ..change import Change
from .scripts import milliseconds, pack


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
    expect, most = change.expect, change.max_records
    writes: list[str | bytes] = []
    deletes, may_grow = [], False
    for name, record in change.put.items():
        if record is None:
            deletes.append(name)
        else:
            writes += name, record
            may_grow = may_grow or expect.get(name) is None
    request = (
        b"%d" % lane.number,
        [*expect],
        [*expect.values()],
        writes,
        most if may_grow else None,
        holder,
        None if change.ttl is None else milliseconds(change.ttl),
        deletes or None,
        change.clear,
        [f"{owner} {name}" for name, owner in change.locks] if change.locks else None,
    )
    keys = [key, key + b":keys", key + lane.receipt]
    if holder is not None:
        keys.append(key + b":turn")
    if change.locks:
        keys.append(key + b":locks")
    return b"%d" % len(keys), *keys, pack(request)


def batches(changes: Sequence[tuple[str, Change]]) -> Iterator[dict[str, Change]]:
    """The changes in order, in runs that have no bucket twice and so can share a lane's number."""
    batch: dict[str, Change] = {}
    for bucket, change in changes:
        if bucket in batch:
            yield batch
            batch = {}
        batch[bucket] = change
    yield batch
