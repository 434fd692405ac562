"""The places in every bucket's line, in a file that all processes map into memory.

Nothing on the board is locked while it is read or written, so no process can hold up another by
freezing there. That works because each slot has one writer: a process claims a *lane* of slots by
keeping that lane's empty file locked, which the operating system undoes when the process dies.

The file has one byte for each slot, then the slots. The byte is zero while the slot is free, and
otherwise comes from the bucket, so one scan of memory finds a bucket's few slots among them all.
"""

import mmap
import os
import sqlite3
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .beacon import closing_with, is_busy, lock_file
from .identity import inode

LANES, LANE_SLOTS = 512, 32
_SLOTS = LANES * LANE_SLOTS
_PLACE = struct.Struct("=16sqddq")
_SIZE = _SLOTS * (1 + _PLACE.size)
_SET_BACK = 5.0

#: The bucket's digest; a ticket; since when and for how many seconds; whether it has the turn.
Place = tuple[bytes, int, float, float, bool]


class Board:
    """One process's view of it. The caller keeps its threads apart."""

    def __init__(self, folder: Path, mode: int) -> None:
        """``mode`` is the store's own, since whoever may write to that must be able to queue."""
        self._folder, self._mode = folder, mode
        self._inodes: dict[str, str] = {}
        self._unlock: list[Callable[[], object]] = []
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
            folder.chmod(mode | (mode & 0o444) >> 2)
        # Appending cannot wipe what another process has just posted. Real zeros, unlike a hole,
        # make a full disk an error now and not a crash later.
        with self._make("board").open("a+b") as file:
            if (missing := _SIZE - os.fstat(file.fileno()).st_size) > 0:
                file.write(bytes(missing))
                file.flush()
            self._memory = mmap.mmap(file.fileno(), _SIZE)
            self._inodes[file.name] = inode(file.fileno())

    def _make(self, name: str) -> Path:
        path = self._folder / name
        with suppress(FileExistsError):
            path.touch(mode=0o600, exist_ok=False)
            path.chmod(self._mode)
        return path

    def is_current(self) -> bool:
        """Whether the files that are open are still those in the folder."""
        try:
            return all(inode(path) == known for path, known in self._inodes.items())
        except OSError:
            return False

    def claim_lane(self) -> range:
        """Slots that only this process will write to, or none if every lane is taken."""
        for lane in range(LANES):
            path = self._make(str(lane))
            try:
                self._unlock.append(closing_with(self, lock_file(path)))
            except sqlite3.OperationalError as error:
                if not is_busy(error):
                    raise
            else:
                self._inodes[str(path)] = inode(str(path))
                slots = range(lane * LANE_SLOTS, (lane + 1) * LANE_SLOTS)
                self._memory[slots.start : slots.stop] = bytes(LANE_SLOTS)
                return slots
        return range(0)

    def post(self, slot: int, place: Place) -> None:
        at = _SLOTS + slot * _PLACE.size
        self._memory[at : at + _PLACE.size] = _PLACE.pack(*place)  # pack_into would zero it first.
        self._memory[slot] = place[0][0] or 1

    def erase(self, slot: int) -> None:
        self._memory[slot] = 0

    def others(self, digest: bytes, own_slot: int, now: float) -> list[tuple[int, int, bool]]:
        """The ticket and slot of each other live place in a line, and whether it has the turn."""
        memory, mark = self._memory, digest[:1] if digest[0] else b"\1"
        found, slot = [], -1
        while (slot := memory.find(mark, slot + 1, _SLOTS)) >= 0:
            if slot != own_slot:
                place = _PLACE.unpack_from(memory, _SLOTS + slot * _PLACE.size)
                bucket, ticket, since, seconds, has_turn = place
                if bucket == digest and is_live(since, seconds, now):
                    found.append((ticket, slot, has_turn))
        return found

    def close(self) -> None:
        self._memory.close()
        for unlock in self._unlock:
            unlock()


def is_live(since: float, seconds: float, now: float) -> bool:
    """A place may be newer than ``now``. One from far ahead means that the clock was set back."""
    return since - _SET_BACK < now < since + seconds
