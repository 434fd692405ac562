"""Each bucket's turn, decided on the board with no transaction.

As at a bakery, a newcomer takes a ticket above all that it sees, and waits for those below. Two
that come at once may both see nobody. So whoever finds the way clear posts that it has the turn,
and then looks again: at least one of the two now sees the other, and steps back to wait.
"""

import os
import stat
import threading
import time
from hashlib import blake2b

from ..line import SILENCE
from .board import Board, Place, is_live
from .file import CHECK_INTERVAL, SQLiteFile

#: A bucket and a holder.
_Asker = tuple[str, str]


class Turns:
    """The turns of one store. A forked child starts afresh, and leaves its parent's alone."""

    def __init__(self, file: SQLiteFile) -> None:
        self._file = file
        self._by_process: dict[int, _Places] = {}

    def take(self, bucket: str, holder: str, seconds: float) -> int:
        places = self._by_process.get(os.getpid()) or self._start()
        return places.take((bucket, holder), seconds)

    def end(self, bucket: str, holder: str) -> None:
        if places := self._by_process.get(os.getpid()):
            places.end((bucket, holder))

    def close(self) -> None:
        if places := self._by_process.get(os.getpid()):
            places.close()

    def _start(self) -> "_Places":
        pid = os.getpid()
        for ancestor in self._by_process.copy().keys() - {pid}:
            self._by_process.pop(ancestor, None)
        return self._by_process.setdefault(pid, _Places(self._file))


class _Places:
    """The places that one process has on the board, and the slots that it has to spare."""

    def __init__(self, file: SQLiteFile) -> None:
        self._file = file
        self._mutex = threading.Lock()
        self._board: Board | None = None
        self._check_at = 0.0
        self._posted: dict[_Asker, tuple[int, Place]] = {}
        self._spare: list[int] = []

    def take(self, asker: _Asker, seconds: float) -> int:
        with self._mutex:
            board, now = self._current_board(), time.time()
            if asker in self._posted:
                slot, (digest, ticket, since, lasts, has_turn) = self._posted[asker]
                if not is_live(since, lasts, now):
                    ticket = 0
                elif has_turn:
                    return 0
            elif self._spare or self._find_slots(board):
                slot, ticket = self._spare.pop(), 0
                digest = blake2b(asker[0].encode(), digest_size=16).digest()
            else:
                return 1  # The board is full, so there is no place to be had yet.

            ahead = 0
            if others := board.others(digest, slot, now):
                ticket = ticket or max(others)[0] + 1
                ahead = sum(other[2] or other[:2] < (ticket, slot) for other in others)
            ticket = ticket or 1
            place = digest, ticket, time.time(), SILENCE if ahead else seconds, not ahead
            self._posted[asker] = slot, place
            board.post(slot, place)
            if ahead:
                return ahead

        # Letting go of a mutex and taking it again is a memory barrier. Without one, the processor
        # could take this second look before other processes can see what was posted.
        with self._mutex:
            if self._posted.get(asker) != (slot, place):
                return 1  # The board was closed meanwhile.
            for _, _, has_turn in board.others(digest, slot, time.time()):
                if has_turn:
                    place = digest, ticket, time.time(), SILENCE, False
                    self._posted[asker] = slot, place
                    board.post(slot, place)
                    return 1
            return 0

    def end(self, asker: _Asker) -> None:
        with self._mutex:
            self._erase(asker)

    def close(self) -> None:
        with self._mutex:
            self._close()

    def _erase(self, asker: _Asker) -> None:
        if self._board is not None and (posted := self._posted.pop(asker, None)):
            self._board.erase(posted[0])
            self._spare.append(posted[0])

    def _find_slots(self, board: Board) -> bool:
        """Take back the slots of places that have lapsed, or else claim more."""
        now = time.time()
        for asker, (_, (_, _, since, lasts, _)) in list(self._posted.items()):
            if not is_live(since, lasts, now):
                self._erase(asker)
        if not self._spare:
            self._spare += self._file.run(lambda _: board.claim_lane())
        return bool(self._spare)

    def _current_board(self) -> Board:
        if time.monotonic() >= self._check_at:
            self._check_at = time.monotonic() + CHECK_INTERVAL
            if self._board is not None and not self._board.is_current():
                self._close()
        if self._board is None:
            self._board = self._file.run(lambda _: self._open(), writes=True)
        return self._board

    def _open(self) -> Board:
        path = self._file.path
        return Board(path.with_name(f"{path.name}-turns"), stat.S_IMODE(path.stat().st_mode))

    def _close(self) -> None:
        for asker in list(self._posted):
            self._erase(asker)
        if self._board is not None:
            self._board.close()
        self._board, self._spare = None, []
