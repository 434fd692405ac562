"""The interface that the application had: Flask's own, Flask-Session's, or one of its own."""

import logging
import struct
import time
from contextlib import suppress
from datetime import UTC, timedelta
from pickle import UnpicklingError
from typing import Any

from flask import Flask
from flask.sessions import SecureCookieSessionInterface
from itsdangerous import BadData
from werkzeug.test import create_environ

from zero_middleware import ConfigError
from zero_middleware.adapter import FrameworkRules, OldEngine, OldSession, Term

from .interfaces import is_flask_session

logger = logging.getLogger("zero_middleware")

#: In bytes, the lengths of Flask-Session's keys that can go on as our ids.
_ID_LENGTHS = range(15, 151)


def engine_of(app: Flask, interface: Any, rules: FrameworkRules) -> OldEngine:
    keeps = rules.runtime.settings.keep_previous
    if is_flask_session(interface):
        if keeps and getattr(interface, "sid_length", 0) not in _ID_LENGTHS:
            raise ConfigError(
                "keep_previous: it needs Flask-Session 0.7 or later, with a SESSION_ID_LENGTH from"
                f" {_ID_LENGTHS[0]} to {_ID_LENGTHS[-1]}"
            )
        return _FlaskSession(app, interface, rules)
    is_flasks = isinstance(interface, SecureCookieSessionInterface)
    if keeps and not is_flasks:
        raise ConfigError(
            "keep_previous: it works with Flask's own session and with Flask-Session, not with"
            f" {type(interface).__name__}"
        )
    return _SignedCookie(app, interface, rules)


class _Interface(OldEngine):
    def __init__(self, app: Flask, interface: Any, rules: FrameworkRules) -> None:
        super().__init__(rules)
        self._app = app
        self._interface = interface

    def cookie_name(self) -> str:
        name = getattr(self._interface, "get_cookie_name", None)
        return str(name(self._app) if name else self._app.config["SESSION_COOKIE_NAME"])

    def _open(self, cookie: str) -> Any:
        environ = create_environ() | {"HTTP_COOKIE": f"{self.cookie_name()}={cookie}"}
        try:
            with self._app.app_context():
                return self._interface.open_session(self._app, self._app.request_class(environ))
        except (AttributeError, ImportError, UnpicklingError) as error:  # How unpickling fails.
            logger.warning("A previous session cannot be read, and counts as missing: %r", error)
            return None

    def _old(self, session: Any, left: float | None) -> OldSession:
        """If it is not known how much life is ``left``, the session gets a whole one."""
        whole = self._app.permanent_session_lifetime.total_seconds()
        permanent = bool(getattr(session, "permanent", False))
        term = Term(whole if left is None else min(left, whole), permanent)
        return OldSession(dict(session), term, None if left is None else time.time() + left - whole)


class _SignedCookie(_Interface):
    """An interface that we do not know may hold the session in its cookie too."""

    is_signed = True

    def identity(self, cookie: str) -> str | None:
        if self._signed_at(cookie) is not None:
            return cookie.rpartition(".")[0]
        return cookie if self._open(cookie) else None

    def read(self, cookie: str) -> OldSession | None:
        session, signed = self._open(cookie), self._signed_at(cookie)
        if session is None or not (session or signed):
            return None
        whole = self._app.permanent_session_lifetime.total_seconds()
        return self._old(session, None if signed is None else signed + whole - time.time())

    def write(self, cookie: str, data: dict[Any, Any], term: Term) -> str:
        with self._app.app_context():
            return str(self._interface.get_signing_serializer(self._app).dumps(data))

    def _signed_at(self, cookie: str) -> float | None:
        interface = self._interface
        if isinstance(interface, SecureCookieSessionInterface) and (
            serializer := interface.get_signing_serializer(self._app)
        ):
            with suppress(BadData):
                return float(serializer.loads(cookie, return_timestamp=True)[1].timestamp())
        return None


class _FlaskSession(_Interface):
    def identity(self, cookie: str) -> str | None:
        if not self._interface.use_signer:
            return cookie
        with suppress(BadData):
            sid: str = self._interface._unsign(self._app, cookie)
            return sid if self.cookie_for(sid) == cookie else None  # Only one spelling counts.
        return None

    def cookie_for(self, key: str) -> str:
        return str(self._interface._sign(self._app, key) if self._interface.use_signer else key)

    def read(self, cookie: str) -> OldSession | None:
        if (sid := self.identity(cookie)) is None:
            return None
        # For a key that it does not have, or that Werkzeug has tidied, the sid is another.
        if getattr(session := self._open(cookie), "sid", None) != sid:
            return None
        with self._app.app_context():
            return self._old(session, _time_left(self._interface, sid))

    def write(self, cookie: str, data: dict[Any, Any], term: Term) -> str:
        interface = self._interface
        if (sid := self.identity(cookie)) is not None:
            data = {"_permanent": True, **data} if term.persistent else data
            session, life = interface.session_class(data, sid=sid), max(round(term.seconds), 1)
            with self._app.app_context():
                interface._upsert_session(timedelta(0, life), session, interface._get_store_id(sid))
        return cookie

    def delete(self, cookie: str) -> None:
        if (sid := self.identity(cookie)) is not None:
            with self._app.app_context():
                self._interface._delete_session(self._interface._get_store_id(sid))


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
