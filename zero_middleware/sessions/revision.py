"""What a session's state becomes at its next write, a rotation included. Nothing here does I/O."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..http.visit import Visit
from . import lifetime
from .credentials import Credentials
from .identity import Identity
from .ids import SessionId
from .lifetime import Term
from .marks import PASSIVE, is_marked
from .state import State


class Step(enum.Enum):
    """A change in who is logged in."""

    #: By ``gc.login`` or the framework's login, which are trusted to name the user.
    LOGIN = enum.auto()
    #: By one of the ``login_keys``, which may not tell one user from another.
    OWN_LOGIN = enum.auto()
    LOGOUT = enum.auto()


@dataclass(slots=True)
class Plan:
    """What the next write does to the session's state, in the same commit."""

    #: The id to rotate to or, where there is no session, to start one with.
    id: SessionId | None = None
    #: The application has asked for a session, and may already know ``id``. So it is started even
    #: with nothing to put in it, and even if the rest of the plan is dropped.
    start: bool = False
    #: The login or logout, and whose session it is afterwards.
    step: Step | None = None
    user: str | None = None
    #: Values for other fields of the state.
    fields: dict[str, Any] = field(default_factory=dict)
    #: The life that the framework gives the session, which may depend on what is being saved.
    term: Callable[[], Term] | None = None
    #: Whether this is the request's last write, which ends its turn and is followed by the cookie.
    last: bool = False

    @property
    def logs_in(self) -> bool:
        return self.step is Step.LOGIN or self.step is Step.OWN_LOGIN

    @property
    def changes_state(self) -> bool:
        return bool(self.id or self.start or self.step or self.fields)


def started(credentials: Credentials, identity: Identity, plan: Plan, id: SessionId) -> State:
    """The state of a new session."""
    directory = credentials.directory
    settings, now = directory.settings, directory.clock()
    state = State(id.tokens[0], now, now + lifetime.span(settings), now, now, **plan.fields)
    if plan.logs_in:
        state = _logged_in(state, credentials, identity, plan, now)
    state = _owned(state, credentials.visit)
    if term := plan.term() if plan.term else directory.rules.first_term():
        state = lifetime.renewed(state, settings, term, now, with_cookie=True)
    return lifetime.used(state, settings, now)


def revised(credentials: Credentials, identity: Identity, plan: Plan) -> tuple[SessionId, State]:
    """The id and the state that the live session should have: its very own if nothing is due."""
    assert identity.live is not None
    directory, visit, live = credentials.directory, credentials.visit, identity.live
    id, old, state = live.id, live.state, live.state
    settings, now = directory.settings, directory.clock()
    if plan.logs_in:
        state = _logged_in(state, credentials, identity, plan, now)
    elif plan.step and plan.user is None:
        state = state._replace(user=None, owners=(), device=None, own_login=False, acting=False)
    if not directory.rules.drop_in:
        state = _owned(state, visit)
    if plan.id and plan.id != id:
        id, state = plan.id, _rotated(state, credentials, identity, plan.id, now)
    if plan.fields:
        state = state._replace(**plan.fields)
    term = plan.term() if plan.term else None
    with_cookie = (plan.last or id == plan.id) and credentials.can_send_cookie()
    if state.created != old.created and old.renewed:  # A login, under a framework's term.
        term = term or Term(old.own_deadline - now, old.persistent)
        state = lifetime.renewed(state._replace(deadline=0), settings, term, now, with_cookie)
    elif (
        term
        and lifetime.renewal_is_due(state, term, now, with_cookie)
        and (now + term.seconds < state.own_deadline or not is_marked(visit, PASSIVE))
    ):
        state = lifetime.renewed(state, settings, term, now, with_cookie)
    if term and plan.last and (id.resigned != id.cookie or state.token in id.tokens[1:]):
        id, state = id._replace(cookie=id.resigned), _resigned(id, state)
    unchanged = state == old and id == live.id
    if unchanged and (now < lifetime.use_due_at(old, settings) or is_marked(visit, PASSIVE)):
        return live.id, old
    return id, lifetime.used(directory.grace.tidied(state, now), settings, now)


def _rotated(
    state: State, credentials: Credentials, identity: Identity, new: SessionId, now: float
) -> State:
    """``state``, opened by ``new`` in place of the ids that open it now."""
    assert identity.live is not None
    tokens, old = (state.token, *state.twins), identity.live
    if identity.has_new_id and state.user == old.state.user:
        # No browser has the id that is being left, so it needs no grace period.
        twins = tuple(each for each in tokens if each not in old.id.tokens)
    else:
        state, twins = credentials.directory.grace.begun(state, tokens, now), ()
    return state._replace(token=new.tokens[0], twins=twins)


def _logged_in(
    state: State, credentials: Credentials, identity: Identity, plan: Plan, now: float
) -> State:
    """A login starts the session's life again."""
    settings, visit, device = credentials.directory.settings, credentials.visit, None
    if settings.record_devices and visit:
        agent, address = visit.source.header("User-Agent"), visit.source.fact("remoteAddr")
        device = agent and agent[:256], address and address[:64]
    user, was_trusted = plan.user, plan.user == state.user and not state.own_login
    counted = settings.max_user_sessions and identity.first_id
    return state._replace(
        user=user,
        owners=state.owners if user == state.user else (),
        created=now,
        deadline=now + lifetime.span(settings),
        device=device,
        browser=counted.tokens[0][:8] if counted else b"",
        own_login=bool(user) and plan.step is Step.OWN_LOGIN and not was_trusted,
        acting=state.acting and user == state.user,
    )


def _owned(state: State, visit: Visit | None) -> State:
    """With ``/user`` alone, a session that the framework's logged-in user writes to is theirs."""
    if visit is None or (login := visit.source.login_name()) is None or login in state.owners:
        return state
    if (user := visit.source.user()) is None or state.user not in (None, user):
        return state
    return state._replace(user=user, owners=(*state.owners, login))


def _resigned(id: SessionId, state: State) -> State:
    """Move the id to the newest secret, so that the old one can be retired."""
    token, *twins = (id.tokens[0] if t in id.tokens else t for t in (state.token, *state.twins))
    return state._replace(token=token, twins=tuple(twins))
