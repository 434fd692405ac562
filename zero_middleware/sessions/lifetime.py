"""When a session ends, as plain functions of its state, the settings and the time."""

from ..config.settings import Settings
from .state import NEVER, State


def span(settings: Settings) -> float:
    """How long a session may live, however much it is used."""
    return min(settings.invalidation_timeout, settings.cookie_max_age or NEVER)


def is_alive(state: State, settings: Settings, now: float) -> bool:
    """The settings may have been tightened since the state was written."""
    return (
        now < state.expires
        and now < state.used + settings.idle_timeout
        and now < state.created + span(settings)
    )


def use_is_due(state: State, settings: Settings, now: float) -> bool:
    """Use is recorded once in a tenth of the idle timeout, so most reads write nothing."""
    return now >= state.used + min(settings.idle_timeout, state.own_idle) / 10


def used(state: State, settings: Settings, now: float) -> State:
    idle = min(settings.idle_timeout, state.own_idle)
    return state._replace(used=now, expires=min(now + idle, state.deadline, state.own_deadline))
