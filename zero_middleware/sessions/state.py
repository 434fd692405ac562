"""The record that says whether a session is alive, and whose it is."""

import logging
from functools import lru_cache
from typing import NamedTuple

import msgpack

logger = logging.getLogger("zero_middleware")

#: The state's key in a session's bucket. No URI has an empty key.
STATE = ""
NEVER = float("inf")


class State(NamedTuple):
    """Stored as a MessagePack array. Times are seconds since the epoch."""

    #: The hash of the current id. Empty once the session has ended.
    token: bytes
    created: float
    #: The end of its life, however much it is used. Only a login moves it.
    deadline: float
    #: Its last recorded use, and when it expires unless used again.
    used: float
    expires: float
    #: When its id was last replaced, or it ended.
    changed: float = 0.0
    user: str | None = None
    #: Limits of its own, from the framework's session. They can only shorten its life.
    own_idle: float = NEVER
    own_deadline: float = NEVER
    #: Whether the cookie outlives the browser. None leaves that to ``cookie_max_age``.
    persistent: bool | None = None

    def pack(self) -> bytes:
        record: bytes = msgpack.packb(self)
        return record

    def is_live(self, now: float) -> bool:
        return bool(self.token) and now < self.expires


@lru_cache(maxsize=2048)  # A state changes only every few minutes.
def unpack(record: bytes | None) -> State | None:
    """None for no record, and for a corrupt one: its user can then start a new session."""
    if record is None:
        return None
    try:
        state = State._make(msgpack.unpackb(record))
        if type(state.token) is bytes and state.created + state.used + state.expires < NEVER:
            return state
    except (TypeError, ValueError):
        pass
    logger.error("A session's state record is corrupt, so that session counts as ended.")
    return None
