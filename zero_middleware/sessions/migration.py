"""Makes a session of the previous engine into one of ours, when its browser next comes.

* A server-side engine's key goes on as the session's id.
* A signed cookie that names a user stands for one id, so requests that bring it together land in
  one session. It stops working soon after the browser has shown our cookie.
* Any other signed cookie may be several strangers', so it is copied each time that it comes.

A mark in the store outlasts both sessions, so that the old cookie cannot undo a logout. With
``keep_previous``, a key gets no mark, since its engine hears of each logout. A signed cookie's mark
is then not read, since an old worker may sign the same cookie again for a new login.
"""

from ..stores import Change, Outcome
from . import lifetime, mirror
from .credentials import Credentials
from .directory import Directory
from .identity import Live
from .ids import SessionId
from .rules import PreviousEngine, PreviousSession
from .state import MIRROR, NEVER, STATE, State, unpack

#: For how many seconds requests with the old cookie may follow the first that has ours.
_STRAGGLERS = 60


def migrate(credentials: Credentials) -> list[SessionId]:
    """The ids that stand for the first of the request's previous cookies that has a session."""
    directory = credentials.directory
    if (previous := directory.rules.previous) is None:
        return []
    cookies = credentials.values(previous.cookie_name())[:2]
    found = (_migrate(directory, previous, cookie) for cookie in cookies if cookie)
    return next(filter(None, found), [])


def _migrate(directory: Directory, previous: PreviousEngine, cookie: str) -> list[SessionId]:
    if (identity := previous.identity(cookie)) is None:
        return []
    derived, keeps = directory.signer.derived_ids(identity), directory.settings.keep_previous
    origin, own = derived[0].handle, _adopted(directory, previous, cookie)
    ids = [own, *derived] if own else derived
    until = None if keeps and previous.is_signed else directory.migrated_until(origin)
    if until is not None and (until == NEVER or directory.clock() >= until):
        return ids if until == NEVER else []  # Migrated before: it opens that session or none.
    if (old := previous.load(cookie)) is None:
        return []
    if directory.is_barred(old):
        if kept := directory.kept_engine:
            kept.delete(cookie)  # Or an old worker's next save would pass for a new login.
        return []
    if previous.is_signed and old.user is None:
        return [_copy(directory, old, origin)]
    record = directory.record(ids[0].handle)
    state, now = unpack(record), directory.clock()
    if keeps and previous.is_signed and state and not state.is_opened_by(ids[0].tokens):
        return [_copy(directory, old, origin)]
    # Old workers may have kept it alive for longer than ours lasted.
    has_expired = state and state.is_opened_by(ids[0].tokens) and now >= directory.end_of(state)
    if state is None or has_expired:
        twins = derived[0].tokens[:1] if own else ()  # What a worker of release 0.2 looks for.
        _store(directory, ids[0], old, origin if previous.is_signed else None, record, twins)
    if not directory.kept_engine:
        directory.mark_migrated(origin, NEVER, only_if_unmarked=True)
    return ids


def _adopted(directory: Directory, previous: PreviousEngine, cookie: str) -> SessionId | None:
    """The old cookie as an id of ours, if it is a key and our cookie has the same name."""
    if previous.is_signed or previous.cookie_name() != directory.cookie_name():
        return None
    return directory.signer.adopted(cookie)


def _copy(directory: Directory, old: PreviousSession, origin: str) -> SessionId:
    id = directory.signer.new_id()._replace(migrated=True)
    _store(directory, id, old, origin, None, ())
    return id


def _store(
    directory: Directory,
    id: SessionId,
    old: PreviousSession,
    origin: str | None,
    replacing: bytes | None,
    twins: tuple[bytes, ...],
) -> None:
    settings, now = directory.settings, directory.clock()
    state = State(id.tokens[0], now, now + lifetime.span(settings), now, now, user=old.user)
    state = state._replace(own_login=old.own_login, origin=origin, twins=twins)
    if directory.rules.drop_in:
        state = lifetime.renewed(state, settings, old.term, now, with_cookie=True)
    else:
        deadline = min(state.deadline, now + old.term.seconds)
        state = state._replace(deadline=deadline, persistent=old.term.persistent)
    state = lifetime.used(state, settings, now)
    if old.user is not None:
        directory.index.add(old.user, id.handle, state.deadline, now)
    put: dict[str, bytes | None] = {**old.records, STATE: state.pack()}
    if settings.keep_previous and id.is_adopted:
        put[MIRROR] = mirror.note(id.cookie, old)
    change = Change(put, "", ttl=old.term.seconds + 60, expect={STATE: replacing})
    if directory.store.commit(id.bucket, change) is Outcome.DONE:
        directory.tidy()
    # A revocation bars and then lists, so one of the two sees the other.
    if directory.is_barred(old):
        directory.end(id.handle)


def retire_old_cookie(directory: Directory, live: Live) -> Live:
    """The browser has shown our cookie, so a signed one that opens the same session can stop."""
    if live.id.migrated or live.state.origin != live.id.handle:
        return live
    directory.mark_migrated(live.id.handle, directory.clock() + _STRAGGLERS)
    state = live.state._replace(origin=None)
    change = Change({STATE: (record := state.pack())}, expect={STATE: live.record})
    is_done = directory.store.commit(live.id.bucket, change) is Outcome.DONE
    return Live(live.id, state, record) if is_done else live


def retire_old_copy(directory: Directory, id: SessionId, seen: bytes) -> bool:
    """``keep_previous`` has been removed: take what old workers did last, and bar their copy.

    ``seen`` is the session's ``MIRROR``. False means that the engine keeps no copies.
    """
    if (previous := directory.rules.previous) is None or previous.is_signed:
        return False
    mirror.pull(directory, previous, id, seen)
    if (identity := previous.identity(id.cookie)) is not None:
        directory.mark_migrated(directory.signer.derived_ids(identity)[0].handle, NEVER)
    directory.store.commit(id.bucket, Change({MIRROR: None}))
    return True
