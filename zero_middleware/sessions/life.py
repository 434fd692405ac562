"""A session's life as one request sees it: which id is live. Only this file moves it."""

import enum

from .ids import SessionId
from .state import State


class Stage(enum.IntEnum):
    #: The store has not been asked about the cookie.
    UNSEEN = enum.auto()
    #: The cookie names no session that this request may open. A write starts one.
    NONE = enum.auto()
    LIVE = enum.auto()
    #: Another request ended the session, or replaced its id, while this one was running.
    #: Writes are dropped.
    OVERTAKEN = enum.auto()
    #: The request came with an id that its browser is just leaving. Writes are dropped.
    OUTDATED = enum.auto()
    #: This request ended the session. A write starts another.
    ENDED = enum.auto()


UNSEEN, NONE, LIVE, OVERTAKEN, OUTDATED, ENDED = Stage
DROPPED = frozenset({OVERTAKEN, OUTDATED})

_MOVES = {
    UNSEEN: {NONE, LIVE, OVERTAKEN, OUTDATED, ENDED},
    NONE: {LIVE, OUTDATED, ENDED},
    LIVE: {LIVE, NONE, OVERTAKEN, ENDED},
    OVERTAKEN: {NONE, LIVE, ENDED},  # Only a login, or a logout, gets past either of these.
    OUTDATED: {NONE, LIVE, ENDED},
    ENDED: {LIVE, ENDED},
}


class Life:
    """Does no I/O, and knows nothing of who calls it."""

    stage = UNSEEN
    #: The live id, or the one that this request came with and that opens nothing now.
    id: SessionId | None = None
    #: The live session's state, and that state as it is stored.
    state: State | None = None
    record: bytes | None = None
    #: Whether this request made the live id, so that nobody else can have it yet.
    minted = False
    #: Whether it has ever been live, and whether another request has ever taken its id away.
    was_live = was_held_back = False
    #: How many sessions this request has let go of. What it read from one is not the next one's.
    departures = 0
    #: The cookie to send: a signed id, ``""`` to remove it, or None for no change.
    outgoing: str | None = None

    def live(self, id: SessionId, state: State, record: bytes | None) -> None:
        assert LIVE in _MOVES[self.stage]
        self.stage, self.id, self.state, self.record = LIVE, id, state, record
        self.was_live = True

    def announce(self, minted: bool = False) -> None:
        """Have the response carry the live id."""
        self.outgoing = self.id.cookie if self.id else None
        self.minted |= minted

    def withhold(self) -> None:
        """The response will carry no cookie after all."""
        self.outgoing = None

    def absent(self, id: SessionId | None) -> None:
        self.departures += self.stage in (LIVE, OVERTAKEN)
        self._leave(NONE, id)

    def overtaken(self, id: SessionId) -> None:
        self._leave(OVERTAKEN, id)

    def outdated(self, id: SessionId) -> None:
        self._leave(OUTDATED, id)

    def ended(self, had_cookie: bool) -> None:
        # The cookie of an outdated request is by now the new one, which is not its to remove.
        removes = (had_cookie or self.outgoing) and self.stage is not OUTDATED
        self.departures += 1
        self._leave(ENDED, self.id)
        self.outgoing = "" if removes else None

    def _leave(self, stage: Stage, id: SessionId | None) -> None:
        assert stage in _MOVES[self.stage]
        self.stage, self.id, self.state, self.record, self.minted = stage, id, None, None, False
        self.was_held_back |= stage in DROPPED
        self.outgoing = None
