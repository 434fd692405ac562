"""``keep_previous``: keeps the previous engine's copy of a session in step with ours.

Workers that lack our line read and write only that copy. So each request compares it with how it
was last left: if it differs, an old worker has changed it, and it replaces ours.

For a server-side engine, how it was last left is the session's ``MIRROR`` record. For a signed
cookie it is in a second cookie, the *companion*, which also has our id.
"""

import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256

import msgpack

from ..errors import LockTimeout
from ..stores import Change, Outcome
from . import lifetime
from .credentials import Credentials
from .directory import Directory
from .identity import Live
from .ids import SessionId
from .lifetime import Term
from .rules import PreviousEngine, PreviousSession
from .state import BOOKKEEPING, MIRROR, ORDER, STATE, State, unpack

logger = logging.getLogger("zero_middleware")

#: Browsers drop a cookie that is longer, with its name and attributes.
_LONGEST_COOKIE = 3900
#: How long one request may keep the others of its session from the previous engine.
_SECONDS = 5.0


def note(cookie: str, old: PreviousSession | None) -> bytes:
    """The ``MIRROR`` record. Without ``old``, it says that our copy is the newer."""
    record: bytes = msgpack.packb([cookie, old and _digest(old.records)])
    return record


def _shared(records: Mapping[str, bytes]) -> dict[str, bytes]:
    """Those that are the framework's session."""
    return {k: v for k, v in records.items() if k and "/" not in k and k not in BOOKKEEPING}


def _shown(records: Mapping[str, bytes]) -> dict[str, bytes]:
    """What the previous engine is given."""
    return _shared(records) | {key: records[key] for key in records.keys() & {ORDER}}


def _digest(records: Mapping[str, bytes] | None) -> str:
    shared = None if records is None else sorted(_shared(records).items())
    return sha256(msgpack.packb(shared)).hexdigest()[:16]


def _term(state: State, now: float) -> Term:
    return Term(min(state.deadline, state.own_deadline) - now, state.persistent)


def _replace(directory: Directory, id: SessionId, old: PreviousSession, seen: bytes) -> None:
    """Make our copy what an old worker has left, unless another request has just done so."""
    while (records := directory.store.read_all(id.bucket)).get(MIRROR) != seen:
        state, now = unpack(records.get(STATE)), directory.clock()
        if state is None or not state.is_opened_by(id.tokens):
            return
        new = state._replace(user=old.user, own_login=old.own_login)
        if state.user and not directory.rules.has_login(records) and old.user is None:
            new = state  # ``gc.login`` named them, of which the old workers know nothing.
        new = lifetime.renewed(new, directory.settings, old.term, now, with_cookie=True)
        new = lifetime.used(new, directory.settings, now)
        if new.user is not None:
            directory.index.add(new.user, id.handle, new.deadline, now)
        put = {**dict.fromkeys(_shared(records)), **old.records, STATE: new.pack(), MIRROR: seen}
        expect = {STATE: records[STATE], MIRROR: records.get(MIRROR)}
        directory.store.commit(id.bucket, Change(put, ttl=old.term.seconds + 60, expect=expect))


# A server-side engine


def pull(directory: Directory, previous: PreviousEngine, id: SessionId, seen: bytes | None) -> bool:
    """Bring in what old workers have done. True if ours has changed. ``seen`` is its ``MIRROR``."""
    if seen is None:
        push(directory, previous, id)
        return False
    if seen == note(id.cookie, previous.load(id.cookie)):
        return False
    with _one_at_a_time(directory, id):
        (seen,) = directory.store.read(id.bucket, (MIRROR,))
        cookie, digest = msgpack.unpackb(seen) if seen else (None, None)
        if cookie == id.cookie and digest is not None:
            if (old := previous.load(cookie)) is None:
                directory.end(id.handle)
            else:
                _replace(directory, id, old, note(cookie, old))
    return True


def push(directory: Directory, previous: PreviousEngine, id: SessionId) -> None:
    """Give the previous engine the session as it is stored now, under its present key."""
    with _one_at_a_time(directory, id):
        records = directory.store.read_all(id.bucket)
        state = unpack(records.get(STATE))
        if state is None or not state.is_opened_by(id.tokens):
            return
        cookie, digest = msgpack.unpackb(records[MIRROR]) if MIRROR in records else (None, None)
        if digest is not None and previous.load(str(cookie)) is None:
            directory.end(id.handle)  # An old worker has logged it out meanwhile.
            return
        previous.save(id.cookie, _shown(records), _term(state, directory.clock()))
        if cookie not in (None, id.cookie):
            previous.delete(cookie)
        change = Change({MIRROR: note(id.cookie, previous.load(id.cookie))})
        while state and state.token:
            change.expect[STATE] = records[STATE]
            if directory.store.commit(id.bucket, change) is Outcome.DONE:
                return
            records[STATE] = directory.record(id.handle) or b""
            state = unpack(records[STATE] or None)
        previous.delete(id.cookie)  # It ended meanwhile, and the copy must not outlive it.


@contextmanager
def _one_at_a_time(directory: Directory, id: SessionId) -> Iterator[None]:
    line, holder = f"{directory.namespace}:mirror:{id.handle}", os.urandom(8).hex()
    deadline = time.monotonic() + 2 * _SECONDS
    try:
        while ahead := directory.store.take_turn(line, holder, _SECONDS):
            if time.monotonic() > deadline:
                raise LockTimeout("the previous engine is too slow for keep_previous")
            time.sleep(min(0.001 * ahead, 0.05))
        yield
    finally:
        directory.store.end_turn(line, holder)


# A signed cookie


def companion_ids(credentials: Credentials, previous: PreviousEngine) -> list[SessionId] | None:
    """The id in the companion, once our copy has what old workers have done to the signed cookie.

    None if there is none that counts, so that the signed cookie is to be migrated afresh.
    """
    directory = credentials.directory
    value, digest = credentials.companion()
    if not (ids := directory.signer.verify(None, value)):
        return None
    id = ids[0]._replace(migrated=not directory.settings.keep_previous)
    cookie = _signed_cookie(credentials, previous)
    old, records = previous.load(cookie), directory.store.read_all(id.bucket)
    state = unpack(records.get(STATE))
    if state is None or (state.token and directory.clock() >= directory.end_of(state)):
        return None
    if digest == _digest(old.records if old else None):
        return [id]
    if state.is_opened_by(id.tokens):
        if old and directory.rules.has_same_login(records, old.records):
            # Requests that bring this pair of cookies together make the change once.
            pair = f"{cookie}~{digest}".encode(errors="replace")
            _replace(directory, id, old, sha256(pair).digest())
            return [id]
        directory.end(id.handle)  # An old worker has logged the browser in or out.
    return None


def is_stale(credentials: Credentials, live: Live, records: Mapping[str, bytes]) -> bool:
    """Whether the browser's two cookies lack something of the session, or of its life."""
    previous, digest = credentials.directory.rules.previous, _digest(records)
    if previous is None or credentials.companion()[1] != digest:
        return True
    # This request may have undone a change that an old worker made to the signed cookie.
    old = previous.load(_signed_cookie(credentials, previous))
    term = _term(live.state, credentials.directory.clock())
    return not (old and _digest(old.records) == digest and _lasts(old, term))


def signed_pair(
    credentials: Credentials, previous: PreviousEngine, live: Live, records: Mapping[str, bytes]
) -> tuple[str | None, str]:
    """The values of the signed cookie, which is None if it must stay, and of its companion."""
    directory = credentials.directory
    term, brought = _term(live.state, directory.clock()), _signed_cookie(credentials, previous)
    old = previous.load(brought)
    cookie: str | None = brought  # To sign it again would start its life again.
    if not (old and _digest(old.records) == _digest(records) and _lasts(old, term)):
        cookie = previous.save("", shown := _shown(records), term)
        if len(cookie) > _LONGEST_COOKIE:
            logger.warning(
                "A session is too large for the signed cookie, so old workers lack some."
            )
            is_enough = old and directory.rules.has_same_login(old.records, records)
            cookie = None if is_enough else _what_fits(previous, shown, term)
        old = old if cookie is None else previous.load(cookie)
    return cookie, f"{live.id.cookie}~{_digest(old.records if old else None)}"


def _signed_cookie(credentials: Credentials, previous: PreviousEngine) -> str:
    return next(iter(credentials.values(previous.cookie_name())), "")


def _lasts(old: PreviousSession, term: Term) -> bool:
    return old.term.seconds > term.seconds - 1  # A signature's time is in whole seconds.


def _what_fits(previous: PreviousEngine, records: dict[str, bytes], term: Term) -> str:
    """A signed cookie without the largest values, since a login or logout must get through."""
    keys = sorted(records, key=lambda key: len(records[key]))
    while len(cookie := previous.save("", {k: records[k] for k in keys}, term)) > _LONGEST_COOKIE:
        keys = keys[: len(keys) * 9 // 10]
    return cookie
