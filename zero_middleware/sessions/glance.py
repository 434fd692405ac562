"""The first read of a session, which is all that most requests need.

A request that finds an ordinary live session, with nothing due, reads from the glance and never
makes a ``Session``. One that goes on to do more makes its ``Session`` from it, with no second trip.
"""

import time
from functools import lru_cache

from ..config.settings import Settings
from ..errors import StoreError
from ..http.visit import Visit
from ..stores import Peeked
from . import lifetime
from .directory import Directory
from .ids import SessionId
from .state import MIRROR, SAVES, STATE, State, unpack


class Glance:
    #: The id that was looked up, what the store gave for it, or why it gave nothing.
    id: SessionId | None = None
    peeked: Peeked | None = None
    failure: StoreError | None = None
    #: The records, if they are simply the session, or there is none. Otherwise ask a ``Session``.
    records: dict[str, bytes | None] | None = None
    #: The state of that session, and that state as it is stored.
    state: State | None = None
    record: bytes | None = None

    def __init__(self, directory: Directory, visit: Visit, key: str) -> None:
        """``key`` is the record that is wanted first."""
        settings, rules = directory.settings, directory.rules
        self.key, self.taken_at = key, time.monotonic()
        if settings.session_header or settings.keep_previous:
            return
        cookies = visit.source.environ.get("HTTP_COOKIE", "")
        try:
            ids = directory.signer.verify(rules.cookie_name(settings), cookies, rules.adopts_keys)
            if len(ids) != 1:
                self.records = None if ids or (cookies and rules.previous) else {}
                return
            id = self.id = ids[0]
            records, complete = self.peeked = directory.store.peek(id.bucket, (STATE, SAVES, key))
        except StoreError as error:
            self.failure = error
            return
        state, until = _quiet_until(records.get(STATE), settings)
        if (
            complete
            and state
            and state.token == id.tokens[0]
            and (now := directory.clock()) < until
            and (not state.renewed or now < state.renewed + rules.longest_term())
            and not (rules.previous and MIRROR in records)
            and not (state.owners and has_lapsed(state, visit))
        ):
            self.records, self.state, self.record = records, state, records.pop(STATE)


@lru_cache(maxsize=16384)
def _quiet_until(record: bytes | None, settings: Settings) -> tuple[State | None, float]:
    """The state, and until when a read of its session has nothing to write."""
    if (state := unpack(record)) is None or state.origin:
        return None, 0.0
    return state, min(lifetime.end(state, settings), lifetime.use_due_at(state, settings))


def has_lapsed(state: State, visit: Visit | None) -> bool:
    """Whether the session belongs to a framework's login that no longer has its user."""
    source = visit.source if visit else None
    return bool(source and source.login_name() in state.owners and source.user() != state.user)
