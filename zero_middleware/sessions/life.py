"""A session's life as one request sees it: which id is live. Only this file moves it."""

import enum

from .ids import SessionId
from .state import State


class Stage(enum.IntEnum):
    #: The store has not been asked about the cookie.
    UNSEEN = enum.auto()
    #: The cookie names no session. A write starts one.
    NONE = enum.auto()
    LIVE = enum.auto()
    #: Another request ended the session or replaced its id. Writes are dropped.
    OVERTAKEN = enum.auto()
    #: This request ended the session. A write starts another.
    ENDED = enum.auto()


UNSEEN, NONE, LIVE, OVERTAKEN, ENDED = Stage

_MOVES = {
    UNSEEN: {NONE, LIVE, OVERTAKEN},
    NONE: {LIVE, ENDED},
    LIVE: {LIVE, OVERTAKEN, ENDED},
    OVERTAKEN: {NONE, ENDED},
    ENDED: {LIVE, ENDED},
}


class Life:
    """Does no I/O, and knows nothing of who calls it."""

    stage = UNSEEN
    #: The live id; the one that was overtaken; or one reserved for a session that is only locked.
    id: SessionId | None = None
    #: The live session's state, and that state as it is stored.
    state: State | None = None
    record: bytes | None = None
    #: The cookie to send: a signed id, ``""`` to remove it, or None for no change.
    outgoing: str | None = None

    def live(self, id: SessionId, state: State, record: bytes | None) -> None:
        assert LIVE in _MOVES[self.stage]
        self.stage, self.id, self.state, self.record = LIVE, id, state, record

    def absent(self) -> None:
        self._leave(NONE, None)

    def overtaken(self, id: SessionId) -> None:
        self._leave(OVERTAKEN, id)

    def ended(self, had_cookie: bool) -> None:
        self._leave(ENDED, None)
        self.outgoing = "" if had_cookie or self.outgoing else None

    def reserve(self, id: SessionId | None) -> None:
        """Choose the id that a new session will have."""
        self.id = id

    def announce(self) -> None:
        """Have the response carry the live id."""
        self.outgoing = self.id.cookie if self.id else None

    def _leave(self, stage: Stage, id: SessionId | None) -> None:
        assert stage in _MOVES[self.stage]
        self.stage, self.id, self.state, self.record = stage, id, None, None
