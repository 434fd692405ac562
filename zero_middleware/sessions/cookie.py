"""What a session adds to the response's headers."""

import math
from typing import Any, NamedTuple

from werkzeug.http import dump_cookie

from ..http.headers import Headers, keep_private, vary_on_cookie
from ..http.source import Source
from .session import Session


class Cookie(NamedTuple):
    name: str
    #: Empty to remove the cookie.
    value: str
    #: Seconds from now, and the time that they lead to. None: it ends with the browser.
    max_age: int | None
    expires: float | None
    #: ``path``, ``domain``, ``secure``, ``httponly``, ``samesite`` and ``partitioned``.
    attributes: dict[str, Any]

    def line(self) -> str:
        """The ``Set-Cookie`` value."""
        return dump_cookie(
            self.name,
            self.value,
            max_age=self.max_age,
            expires=0 if self.max_age == 0 else None,
            sync_expires=False,
            **self.attributes,
        )


def with_session(headers: Headers, session: Session, source: Source) -> Headers:
    """The headers of a response that has looked at ``session``."""
    headers = vary_on_cookie(headers)
    drop_in = session.directory.rules.drop_in
    if not drop_in:
        session.respond()
    # The drop-in's own changes are for the framework to send, which may use another cookie.
    if (value := session.life.outgoing) is None or (drop_in and not session.changed_by_context):
        return headers
    session.sent = value, session.life.record
    cookie = session_cookie(session, source.fact("scheme") == "https", value)
    return [*(headers if drop_in else keep_private(headers)), ("Set-Cookie", cookie.line())]


def session_cookie(session: Session, https: bool, value: str) -> Cookie:
    """The cookie with ``value``, which lasts as long as the session asks."""
    directory, state = session.directory, session.life.state
    settings, rules = directory.settings, directory.rules
    max_age = expires = None
    if not value or not state:
        max_age, expires = 0, 0.0
    elif state.persistent or (state.persistent is None and settings.cookie_max_age):
        expires = min(state.deadline, state.own_deadline)
        max_age = max(0, math.ceil(expires - directory.clock() - 0.01))
    attributes = rules.cookie(settings, https)
    return Cookie(rules.cookie_name(settings), value, max_age, expires, attributes)
