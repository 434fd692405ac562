"""What becomes of a request whose id has been rotated away, when it logs in, logs out or rotates.

Any other write of such a request is dropped. These are not: a form may have been sent twice, and
the browser may keep either answer.
"""

from ..stores import Change, Outcome
from .identity import Absent, Ended, Identity, Live, Overtaken
from .ids import SessionId
from .reader import Reader
from .revision import Plan, Step
from .state import STATE, State, unpack

_MOST_TWINS = 32


def recover(reader: Reader, plan: Plan, change: Change) -> bool:
    """Move the request to a status in which it can write, or say that it cannot."""
    directory, identity, old = reader.directory, reader.identity, reader.identity.status.id
    assert old is not None
    if plan.step is Step.LOGOUT:
        return _log_out(reader, plan, old)
    has_writes = directory.rules.drop_in and any(change.put.values())
    while (plan.logs_in or plan.id) and reader.credentials.can_send_cookie():
        record = directory.record(old.handle)
        state = unpack(record)
        if not (plan.logs_in or has_writes or _is_password_change(state, identity)):
            break  # An empty session would only take the place of the browser's new one.
        if state and type(identity.status) is Overtaken and _is_logged_out(state, identity):
            break  # A login in flight must not bring the user back after a logout.
        if not (state and _is_same_login(reader, state, old, plan)):
            _start_apart(reader, plan, old, record)
            return True
        if _join(reader, plan, old, record, state):
            reader.load_after_conflict(change)
            return identity.live is not None
    return False


def _is_password_change(state: State | None, identity: Identity) -> bool:
    """Whether a poll saw the new password before this request, which changed it, could rotate."""
    return bool(state and state.stale_password and identity.last_live)


def _is_logged_out(state: State, identity: Identity) -> bool:
    """Whether what overtook this request, and left ``state``, was a logout or a revocation."""
    if not state.token:
        return not (state.successor or state.stale_password)
    known = identity.last_live
    return state.user is None and known is not None and known.state.user is not None


def _log_out(reader: Reader, plan: Plan, old: SessionId) -> bool:
    """A logout counts even if it was overtaken. One that arrived with an old id proves nothing."""
    directory, identity = reader.directory, reader.identity
    state = directory.state(old.handle)
    if type(identity.status) is not Overtaken or not state or _is_logged_out(state, identity):
        return False
    directory.end(old.handle, None, "logout", reader.notices)
    reader.start_over(Ended(old))
    plan.id = plan.step = None
    return True


def _is_same_login(reader: Reader, state: State, old: SessionId, plan: Plan) -> bool:
    return (
        plan.step is Step.LOGIN
        and state.user == plan.user
        and not state.own_login
        and not reader.directory.kept_engine  # It has one key for each session.
        and state.is_live(reader.directory.clock())
        and state.has_left(old.tokens)
    )


def _join(reader: Reader, plan: Plan, old: SessionId, record: bytes | None, state: State) -> bool:
    """Give the session that the first login made a second id: its twin."""
    id = plan.id if plan.id and plan.id.bucket == old.bucket else None
    id = id or reader.directory.signer.new_id(replacing=old)
    state = state._replace(twins=(*state.twins, id.tokens[0])[-_MOST_TWINS:])
    change = Change({STATE: (packed := state.pack())}, expect={STATE: record})
    if reader.directory.store.commit(id.bucket, change) is not Outcome.DONE:
        return False
    reader.identity.move(Live(id, state, packed))
    plan.id, plan.step = id, None
    return True


def _start_apart(reader: Reader, plan: Plan, old: SessionId, record: bytes | None) -> None:
    """Have the write start a session of its own, from what the old id was entitled to see."""
    state, known, seed = unpack(record), reader.identity.last_live, None
    user = known.state.user if known else None
    if state and user and not plan.step and (state.stale_password or state.user == user):
        seed = reader.values_to_copy()
        plan.step, plan.user = Step.LOGIN, user
    elif state and (plan.user is None or state.user in (None, plan.user)):
        seed = reader.before_login(old, state) if state.has_left(old.tokens) else None
        seed = seed or _read_while_anonymous(reader)
    reader.start_over(Absent(old, record), seed)
    if plan.id and plan.id.bucket == old.bucket:
        plan.id = None


def _read_while_anonymous(reader: Reader) -> dict[str, bytes] | None:
    """What the request had read before it was overtaken, unless that holds a login.

    Without it, a key that the view sets to the value that it already had would be lost.
    """
    known, rules = reader.identity.last_live, reader.directory.rules
    if not (rules.drop_in and known and known.state.user is None):
        return None
    records = reader.values_to_copy()
    return None if rules.has_login(records) else records
