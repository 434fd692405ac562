"""Makes a session of the library that the application used before into one of ours.

The new id is derived from the old cookie, so requests that bring it at the same time land in one
session. A mark outlasts both sessions, so that cookie never starts a second.
"""

from ..stores import Change, Outcome
from . import lifetime
from .credentials import Credentials
from .directory import Directory
from .ids import SessionId
from .rules import PreviousEngine, PreviousSession
from .state import NEVER, STATE, State, unpack

#: Strangers can have the same signed cookie if it names no user. So it opens its session only for
#: as long as the first browser's other requests may take to arrive.
_SHARED = 60


def migrate(credentials: Credentials) -> list[SessionId]:
    """The ids that stand for the first of the request's previous cookies that has a session."""
    directory = credentials.directory
    if (previous := directory.rules.previous) is None:
        return []
    cookies = credentials.values(previous.cookie_name())[:2]
    return next(filter(None, (_migrate(directory, previous, each) for each in cookies if each)), [])


def _migrate(directory: Directory, previous: PreviousEngine, cookie: str) -> list[SessionId]:
    """The ids that stand for ``cookie``. At most one opens a session."""
    if (identity := previous.identity(cookie)) is None:
        return []
    ids = directory.signer.derived_ids(identity)
    store, mark = directory.store, f"{directory.settings.namespace}:carried:{ids[0].handle}"
    if (until := store.read(mark, ("",))[0]) is not None:
        return ids if directory.clock() < float(until) else []
    if (record := store.read(ids[0].bucket, (STATE,))[0]) is None:
        old = previous.load(cookie)
        if not old or (old.user is not None and directory.index.is_barred(old.user)):
            return []
        _adopt(directory, ids[0], old)
        user = old.user
    else:
        user = state.user if (state := unpack(record)) else None
    opens_until = directory.clock() + _SHARED if previous.is_signed and user is None else NEVER
    # Not the old session's own end, which moves with the app's settings.
    store.commit(
        mark,
        Change({"": repr(opens_until).encode()}, ttl=lifetime.LONGEST_COOKIE, expect={"": None}),
    )
    return ids


def _adopt(directory: Directory, id: SessionId, old: PreviousSession) -> None:
    settings, now = directory.settings, directory.clock()
    state = State(id.tokens[0], now, now + lifetime.span(settings), now, now, user=old.user)
    if directory.rules.drop_in:
        state = lifetime.renewed(state, settings, old.term, now, with_cookie=True)
    else:
        deadline = min(state.deadline, now + old.term.seconds)
        state = state._replace(deadline=deadline, persistent=old.term.persistent)
    state = lifetime.used(state, settings, now)
    if old.user is not None:
        directory.index.add(old.user, id.handle, state.deadline, now)
    put: dict[str, bytes | None] = {**old.records, STATE: state.pack()}
    change = Change(put, ttl=old.term.seconds + 60, expect={STATE: None})
    if directory.store.commit(id.bucket, change) is Outcome.DONE:
        directory.tidy()
    # A revocation bars and then lists, so one of the two sees the other.
    if old.user is not None and directory.index.is_barred(old.user):
        directory.end(id.handle)
