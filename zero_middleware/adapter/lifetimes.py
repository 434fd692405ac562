"""Write-through has our lifetimes. This warns an application when it asks for a longer one."""

import logging
import weakref

from ..sessions import lifetime
from ..sessions.directory import Directory
from ..sessions.session import Session

logger = logging.getLogger("zero_middleware")

_warned: weakref.WeakSet[Directory] = weakref.WeakSet()


def time_left(session: Session) -> float:
    """How long the session has, if it is used now and not again."""
    directory, state = session.directory, session.load()
    settings, now = directory.settings, directory.clock()
    if state is None:
        return min(settings.idle_timeout, lifetime.span(settings))
    return directory.end_of(lifetime.used(state, settings, now)) - now


def warn_if_short(session: Session, asked: float, drop_in: str) -> None:
    """Once for each application. ``drop_in`` is the line that would give it what it asks for."""
    if session.directory not in _warned and (left := time_left(session)) < 0.9 * asked:
        _warned.add(session.directory)
        logger.warning(
            "The application asks for a session of %d seconds, which idle_timeout and"
            " invalidation_timeout cut to %d. For the framework's own lifetimes, use the"
            " drop-in: %s.",
            round(asked),
            round(left),
            drop_in,
        )
