"""The record that says whether a session is alive, and whose it is."""

import logging
from functools import lru_cache
from typing import NamedTuple

import msgpack

logger = logging.getLogger("zero_middleware")

#: The state's key in a session's bucket. No URI has an empty key.
STATE = ""
#: How the keys of other bookkeeping start. No URI has such a key either.
HIDDEN = "#"
#: The order of the framework's keys; what recent saves touched; the records as they were before
#: a login; and what the previous engine has of this session.
ORDER, SAVES, BEFORE, MIRROR = "#order", "#saves", "#before", "#mirror"
#: These do not count towards ``max_session_keys``.
BOOKKEEPING = ORDER, SAVES, BEFORE, MIRROR
NEVER = float("inf")
#: The ``cookie_deadline`` of a session whose cookie has been removed.
REMOVED = -1.0

_ALWAYS_STORED = 10


class State(NamedTuple):
    """Stored as a MessagePack array. Times are seconds since the epoch."""

    #: The hash of the current id. Empty once the session has ended.
    token: bytes
    created: float
    #: The end of its life, however much it is used, as its user's index has it too.
    deadline: float
    #: Its last recorded use, and when it expires unless used again.
    used: float
    expires: float
    #: When its id was last replaced, or it ended.
    changed: float = 0.0
    user: str | None = None
    #: Limits of its own, from the framework's session.
    own_idle: float = NEVER
    own_deadline: float = NEVER
    #: Whether the cookie outlives the browser. None leaves that to ``cookie_max_age``.
    persistent: bool | None = None

    # The rest is left off the array for as far back as it has these values.

    #: When the framework's lifetime last started again, and the end that the cookie last had.
    renewed: float = 0.0
    cookie_deadline: float = 0.0
    #: The frameworks' logins that it belongs to. Each opens it only while it has ``user``.
    owners: tuple[str, ...] = ()
    #: More ids that open it, from a login that was sent more than once.
    twins: tuple[bytes, ...] = ()
    #: The ids in their grace period, and when that began on each clock that has been asked.
    former: tuple[bytes, ...] = ()
    stamps: tuple[tuple[bytes, float], ...] = ()
    #: The handle of the session that took an ended one's place in the browser.
    successor: str | None = None
    #: The browser and address of its login.
    device: tuple[str | None, str | None] | None = None
    #: Stands for the cookie that its login came with, which a login that is sent again shares.
    browser: bytes = b""
    #: Whether ``user`` comes only from one of the application's own keys.
    own_login: bool = False
    #: Whether it is someone else's, who is acting as ``user``.
    acting: bool = False
    #: Whether it ended only because its user's password had changed.
    stale_password: bool = False
    #: Names the mark of the signed cookie that it was migrated from.
    origin: str | None = None

    def pack(self) -> bytes:
        length = len(self)
        while length > _ALWAYS_STORED and not self[length - 1]:
            length -= 1
        record: bytes = msgpack.packb(self[:length], unicode_errors="surrogatepass")
        return record

    def is_live(self, now: float) -> bool:
        return bool(self.token) and now < self.expires

    def is_opened_by(self, tokens: tuple[bytes, ...]) -> bool:
        return self.token in tokens or any(twin in tokens for twin in self.twins)

    def has_left(self, tokens: tuple[bytes, ...]) -> bool:
        return any(token in self.former for token in tokens)

    def ended(self, now: float) -> "State":
        """What stays, until it would have expired, to tell requests in flight what happened."""
        return State(b"", self.created, self.deadline, self.used, self.expires, now)


@lru_cache(maxsize=16384)  # A state changes only every few minutes.
def unpack(record: bytes | None) -> State | None:
    """None for no record, and for a corrupt one: its user can then start a new session."""
    if record is None:
        return None
    try:
        fields = msgpack.unpackb(record, use_list=False, unicode_errors="surrogatepass")
        state = State(*fields[: len(State._fields)])
        if type(state.token) is bytes and state.created + state.used + state.expires < NEVER:
            return state
    except (TypeError, ValueError, KeyError):
        pass
    logger.error("A session's state record is corrupt, so that session counts as ended.")
    return None
