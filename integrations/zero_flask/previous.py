"""Reads the sessions of the interface that the application had: Flask's own, or Flask-Session's."""

import secrets
import struct
import time
from contextlib import suppress
from datetime import UTC
from typing import Any

from flask import Flask
from flask.sessions import SecureCookieSessionInterface, SessionInterface
from itsdangerous import BadData
from werkzeug.test import create_environ

from zero_middleware.adapter import (
    FrameworkRules,
    PreviousEngine,
    PreviousSession,
    Term,
    previous_session,
)

#: Strangers who came in the same second have the same signed cookie if it holds no more than these.
#: They must not share a session, and have no login to bring back.
_FLAGS = {"_permanent", "_fresh"}


class PreviousSessions(PreviousEngine):
    def __init__(self, app: Flask, interface: SessionInterface, rules: FrameworkRules) -> None:
        self._app = app
        self._interface = interface
        self._rules = rules
        self.is_signed = isinstance(interface, SecureCookieSessionInterface)

    def cookie_name(self) -> str:
        return self._interface.get_cookie_name(self._app)

    def identity(self, cookie: str) -> str | None:
        if self.is_signed:
            if self._signed(cookie) is None:
                return None
            is_common = self._open(cookie).keys() <= _FLAGS
            return secrets.token_urlsafe() if is_common else cookie.rpartition(".")[0]
        if getattr(self._interface, "use_signer", False):
            session = self._open(cookie)
            return getattr(session, "sid", None) if session else None
        return cookie

    def load(self, cookie: str) -> PreviousSession | None:
        if not (session := self._open(cookie)):
            return None
        lifetime = self._app.permanent_session_lifetime.total_seconds()
        if (signed := self._signed(cookie)) is not None:
            left = signed + lifetime - time.time()
        else:
            sid = getattr(session, "sid", cookie)
            if self.identity(cookie) == cookie != sid and sid in cookie:
                return None  # Werkzeug has tidied it: this is a second spelling.
            with self._app.app_context():
                known = _time_left(self._interface, sid)
            left = lifetime if known is None else known
        term = Term(min(left, lifetime), bool(session.permanent))
        return previous_session(session, self._rules, term)

    def _open(self, cookie: str) -> Any:
        environ = create_environ() | {"HTTP_COOKIE": f"{self.cookie_name()}={cookie}"}
        with self._app.app_context():
            return self._interface.open_session(self._app, self._app.request_class(environ))

    def _signed(self, cookie: str) -> float | None:
        """When Flask signed the cookie, if it did."""
        interface = self._interface
        if isinstance(interface, SecureCookieSessionInterface) and (
            serializer := interface.get_signing_serializer(self._app)
        ):
            with suppress(BadData):
                return float(serializer.loads(cookie, return_timestamp=True)[1].timestamp())
        return None


def _time_left(interface: Any, sid: str) -> float | None:
    """Flask-Session has no call for this, so each kind of store is asked in its own way.

    None if the store cannot say, or has set no end.
    """
    key = f"{getattr(interface, 'key_prefix', '')}{sid}"
    with suppress(AttributeError, LookupError, OSError, struct.error):
        if hasattr(getattr(interface, "client", None), "pttl"):
            return None if (left := interface.client.pttl(key)) == -1 else float(left) / 1000
        if model := getattr(interface, "sql_session_model", None):
            row = model.query.filter_by(session_id=key).first()
            if row.session_id != key:  # MySQL ignores case, and one spelling is all that counts.
                return 0
            ends = row.expiry.replace(tzinfo=UTC).timestamp()
        elif hasattr(cache := interface.cache, "_get_filename"):
            with open(cache._get_filename(key), "rb") as file:
                (ends,) = struct.unpack("I", file.read(4))
        else:
            ends = cache._cache[key][0]
        return float(ends) - time.time() if ends else None
    return None
