"""Loads the framework's session: in its turn, if the request is one that takes turns."""

from collections.abc import Iterator, Sequence

from ..http.visit import Visit
from ..sessions.marks import IN_TURN, NO_TURN, is_marked
from ..sessions.session import Session
from ..sessions.turn import Turn
from ..threads import is_on_event_loop
from .habits import Habits

_UNSAFE = frozenset({"POST", "PUT", "PATCH", "DELETE"})
#: The longest wait of a request that holds a lock, which the turn's holder may be waiting for.
_WITH_A_LOCK = 0.25


def is_unsafe(visit: Visit | None) -> bool:
    return visit is not None and visit.source.environ.get("REQUEST_METHOD") in _UNSAFE


def may_block(visit: Visit | None) -> bool:
    """Whether this thread can wait without holding up other requests."""
    return not ((visit is None or visit.source.shares_loop) and is_on_event_loop())


def takes_turn(session: Session, habits: Habits) -> bool:
    visit = session.credentials.visit
    if visit is None or not (is_unsafe(visit) or is_marked(visit, IN_TURN)):
        return False
    if not (session.directory.settings.turn_timeout and visit.can_send_cookie()):
        return False
    if is_marked(visit, NO_TURN) or session.identity.has_new_id:
        return False
    return habits.of(visit).needs_turn or is_marked(visit, IN_TURN)


def patience(session: Session, holds_lock: bool) -> float:
    """How long to wait for the turn."""
    seconds = session.directory.settings.turn_timeout
    return min(seconds, _WITH_A_LOCK) if holds_lock else seconds


def load_in_turn(session: Session, keys: Sequence[str], seconds: float) -> Iterator[float]:
    """Each step asks the store once, and yields how long to sleep before the next.

    After ``seconds`` the session is loaded without the turn.
    """
    if session.turn is None:
        session.turn = Turn(session.directory.store, session.directory.settings.turn_timeout)
    while not session.reload(keys, session.turn):
        if session.turn.is_late(seconds):
            session.turn.end()
            session.reload(keys)
            return
        yield session.turn.pause()
