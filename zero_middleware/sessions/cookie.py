"""What a session adds to the response's headers."""

import math

from werkzeug.http import dump_cookie

from ..http.headers import Headers, keep_private, vary_on_cookie
from ..http.source import Source
from .session import Session


def with_session(headers: Headers, session: Session, source: Source) -> Headers:
    """The headers of a response that has looked at ``session``."""
    headers = vary_on_cookie(headers)
    if cookie := session_cookie(session, source):
        return [*keep_private(headers), ("Set-Cookie", cookie)]
    return headers


def session_cookie(session: Session, source: Source) -> str | None:
    """The ``Set-Cookie`` value, if the session started, changed its id or ended."""
    if session.life.outgoing is None or session.dropped:
        return None
    settings, https = session.directory.settings, source.fact("scheme") == "https"
    max_age = None
    if (state := session.life.state) is None:
        max_age = 0
    elif state.persistent or (state.persistent is None and settings.cookie_max_age):
        max_age = max(0, math.ceil(min(state.deadline, state.own_deadline) - state.used - 0.01))
    secure = https if settings.cookie_secure is None else settings.cookie_secure
    return dump_cookie(
        settings.cookie_name,
        session.life.outgoing,
        max_age=max_age,
        expires=0 if max_age == 0 else None,
        sync_expires=False,
        path=settings.cookie_path,
        domain=settings.cookie_domain,
        secure=secure or settings.cookie_needs_https,
        httponly=True,
        samesite=None if settings.cookie_samesite == "Omit" else settings.cookie_samesite,
        partitioned=settings.cookie_partitioned,
    )
