"""When a session ends, as plain functions of its state, the settings and the time."""

from typing import NamedTuple

from ..config.settings import Settings
from ..config.values import CENTURY
from .state import NEVER, State

#: The timeout that stands for none: the longest that a setting can be.
UNLIMITED = CENTURY
#: The longest that browsers keep a cookie.
LONGEST_COOKIE = 400 * 86400

#: For how many seconds after a renewal its cookie is sent again.
RESEND = 10

_DAY = 86400


class Term(NamedTuple):
    """The life that a framework gives its session, counted from now."""

    seconds: float
    #: Whether the cookie lasts as long. None leaves that to ``cookie_max_age``.
    persistent: bool | None


def span(settings: Settings) -> float:
    """How long a session may live, however much it is used."""
    return min(settings.invalidation_timeout, settings.cookie_max_age or NEVER)


def end(state: State, settings: Settings) -> float:
    """When it expires unless used. The settings may have been tightened since it was written."""
    return min(state.expires, state.used + settings.idle_timeout, state.created + span(settings))


def use_due_at(state: State, settings: Settings) -> float:
    """Use is recorded once in a tenth of the idle timeout, so most reads write nothing."""
    idle = min(settings.idle_timeout, state.own_idle)
    return state.used + (idle / 10 if idle < UNLIMITED else 300)


def used(state: State, settings: Settings, now: float) -> State:
    idle = min(settings.idle_timeout, state.own_idle)
    return state._replace(used=now, expires=min(now + idle, state.deadline, state.own_deadline))


def slack(seconds: float) -> float:
    """How long a renewal may wait: under a tenth of the lifetime, and under a minute."""
    return 0.9 * min(max(seconds, 0) / 10, 60)


def was_last_renewed(state: State) -> bool:
    """Whether its life was renewed after its start, and after any login or rotation."""
    return state.renewed > max(state.created, state.changed)


def was_just_renewed(state: State, arrived: float) -> bool:
    """Whether the cookie of a renewal may have been lost on the way to the browser.

    A proxy that asks who the user is before each page throws that answer's cookie away. So the
    requests that follow a renewal closely send the cookie too.
    """
    return (
        was_last_renewed(state)
        and state.cookie_deadline == state.own_deadline
        and arrived < state.renewed + min(RESEND, slack(state.own_deadline - state.renewed))
    )


def renewal_is_due(state: State, term: Term, now: float, with_cookie: bool) -> bool:
    ends, most = now + term.seconds, slack(term.seconds)
    if not -0.01 < ends - state.own_deadline <= most:
        return True
    return with_cookie and (
        state.persistent != term.persistent or not -0.01 < ends - state.cookie_deadline <= most
    )


def renewed(state: State, settings: Settings, term: Term, now: float, with_cookie: bool) -> State:
    """``deadline`` keeps well ahead of the term, since moving it means a write to the index."""
    ends, deadline = now + term.seconds, state.deadline
    if ends > deadline or not state.renewed:
        deadline = min(state.created + span(settings), ends + max(term.seconds, _DAY))
    state = state._replace(own_idle=NEVER, own_deadline=ends, deadline=deadline, renewed=now)
    if with_cookie:
        return state._replace(cookie_deadline=ends, persistent=term.persistent)
    return state
