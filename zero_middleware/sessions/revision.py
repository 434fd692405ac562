"""What a session's state should become at its next write. Nothing here reaches the store."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..config.settings import Settings
from ..http.visit import Visit
from . import lifetime
from .directory import Directory
from .ids import SessionId
from .life import Life
from .lifetime import Term
from .passive import is_passive
from .state import REMOVED, State


@dataclass(slots=True)
class Plan:
    """What the next write does to the session's state, in the same commit."""

    #: The id to change to or, where there is no session, to start one with.
    id: SessionId | None = None
    #: Start a session even if there is nothing to put in it.
    start: bool = False
    #: Whether to make ``user`` the session's, or with None nobody's.
    tag: bool = False
    user: str | None = None
    #: Values for the state's fields that limit its life, or its cookie's.
    limits: dict[str, Any] = field(default_factory=dict)
    #: Asked anew at each attempt, since another request may have changed what it depends on.
    term: Callable[[], Term] | None = None
    #: Whether the response is being made, so that a cookie with that term goes out.
    answering: bool = False


def revised(
    directory: Directory, visit: Visit | None, life: Life, plan: Plan
) -> tuple[SessionId, State]:
    """The id and the state that the live session should have: its very own if nothing is due."""
    assert life.id is not None
    assert life.state is not None
    id, old, state = life.id, life.state, life.state
    settings, now = directory.settings, directory.clock()
    if plan.tag and plan.user is not None:
        state = logged_in(state, settings, visit, plan.user, now)
    elif plan.tag:
        state = state._replace(user=None, owners=(), device=None)
    if not directory.rules.drop_in:
        state = owned(state, visit)
    if plan.id and plan.id != id:
        tokens = state.token, *state.twins
        if life.minted and state.user == old.user:  # Only this request has the id that it leaves.
            twins = tuple(each for each in tokens if each not in id.tokens)
        else:
            state, twins = directory.handover.begun(state, tokens, now), ()
        id, state = plan.id, state._replace(token=plan.id.tokens[0], twins=twins)
    if plan.limits:
        state = state._replace(**plan.limits)
    term = plan.term() if plan.term else None
    with_cookie = (plan.answering or id == plan.id) and (not visit or visit.can_send_cookie())
    if state.created != old.created and old.renewed:  # A login, under a framework's term.
        term = term or Term(old.own_deadline - now, old.persistent)
        state = lifetime.renewed(state._replace(deadline=0), settings, term, now, with_cookie)
    elif (
        term
        and lifetime.renewal_is_due(state, term, now, with_cookie)
        and (now + term.seconds < state.own_deadline or not is_passive(visit))
    ):
        state = lifetime.renewed(state, settings, term, now, with_cookie)
    if plan.answering and (id.resigned != id.cookie or state.token in id.tokens[1:]):
        id, state = id._replace(cookie=id.resigned), _resigned(id, state)
    unchanged = state == old and id == life.id
    if unchanged and (not lifetime.use_is_due(old, settings, now) or is_passive(visit)):
        return id, old
    return id, lifetime.used(directory.handover.tidied(state, now), settings, now)


def logged_in(
    state: State, settings: Settings, visit: Visit | None, user: str, now: float
) -> State:
    """A login starts the session's life again."""
    device = None
    if settings.record_devices and visit:
        agent, address = (
            visit.source.environ.get("HTTP_USER_AGENT"),
            visit.source.fact("remoteAddr"),
        )
        device = agent and agent[:256], address and address[:64]
    return state._replace(
        user=user,
        owners=state.owners if user == state.user else (),
        created=now,
        deadline=now + lifetime.span(settings),
        device=device,
    )


def owned(state: State, visit: Visit | None) -> State:
    """A session that a framework's logged-in user writes to is theirs."""
    if visit is None or (login := visit.source.login_name()) is None or login in state.owners:
        return state
    if (user := visit.source.user()) is None or state.user not in (None, user):
        return state
    return state._replace(user=user, owners=(*state.owners, login))


def _resigned(id: SessionId, state: State) -> State:
    """Move the id to the newest key, so that the old key can be retired."""
    token, *twins = (id.tokens[0] if t in id.tokens else t for t in (state.token, *state.twins))
    return state._replace(token=token, twins=tuple(twins))


def needs_cookie(old: State, new: State) -> bool:
    """Whether the browser's cookie no longer says what it should, though its id stands."""
    if new.renewed:
        if REMOVED in (old.cookie_deadline, new.cookie_deadline):
            return new.cookie_deadline != REMOVED
        return new.persistent != old.persistent or (
            new.persistent is not False and new.cookie_deadline != old.cookie_deadline
        )
    return (new.own_idle, new.own_deadline, new.persistent) != (
        (old.own_idle, old.own_deadline, old.persistent)
    )
