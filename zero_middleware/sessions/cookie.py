"""What a session adds to the response's headers."""

import math

from werkzeug.http import dump_cookie

from ..settings import Settings
from .session import Session


def session_cookie(session: Session, settings: Settings, https: bool) -> str | None:
    """The ``Set-Cookie`` value, if the session started, changed its id or ended."""
    if session.outgoing is None or session.dropped:
        return None
    max_age = None
    if (state := session.state) is None:
        max_age = 0
    elif state.persistent or (state.persistent is None and settings.cookie_max_age):
        max_age = max(0, math.ceil(min(state.deadline, state.own_deadline) - state.used - 0.01))
    secure = https if settings.cookie_secure is None else settings.cookie_secure
    return dump_cookie(
        settings.cookie_name,
        session.outgoing,
        max_age=max_age,
        expires=0 if max_age == 0 else None,
        sync_expires=False,
        path=settings.cookie_path,
        domain=settings.cookie_domain,
        secure=secure or settings.cookie_needs_https,
        httponly=True,
        samesite=settings.cookie_samesite,
    )
