"""``SESSION_ENGINE = "zero_django.sessions"``: ``request.session`` on ``/user``."""

from collections.abc import Callable, Coroutine, Mapping
from datetime import datetime, timedelta
from typing import Any

from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends.base import CreateError, SessionBase, UpdateError
from django.http import HttpResponseBase
from django.utils.functional import Promise, cached_property
from django.utils.module_loading import import_string

from zero_middleware import GlobalContext, ZeroError, get_gc
from zero_middleware.adapter import (
    NEVER,
    Exchange,
    Session,
    SessionMapping,
    Stage,
    exchange_of,
)

from .project import get_runtime
from .source import DjangoSource

__all__ = ["SessionStore"]


class _Values(SessionMapping):
    login_key = SESSION_KEY

    def convert(self, value: Any) -> Any:
        return super().convert(str(value) if isinstance(value, Promise) else value)


def _in_thread(name: str) -> Callable[..., Coroutine[Any, Any, Any]]:
    async def method(self: "SessionStore", /, *args: Any, **kwargs: Any) -> Any:
        return await sync_to_async(getattr(self, name))(*args, **kwargs)

    return method


class SessionStore(SessionBase):
    """Writes each assignment through. Its ``session_key`` is the signed cookie value.

    The store that SessionMiddleware makes joins the request's context, and shares its session.
    Any other stands alone.
    """

    _exchange: Exchange | None = None
    _mapping: _Values | None = None
    # Once ZeroMiddleware has sent whatever cookie was due, this is that cookie.
    _sent: str | None = None
    _answered = _made_inside = False
    _modified = accessed = False
    _session_key: str | None

    def __init__(self, session_key: str | None = None) -> None:
        self._session_key = session_key  # SessionBase would also import a serializer, each time.
        # With ZeroMiddleware listed first, the request's first store is SessionMiddleware's.
        if (exchange := _awaiting_its_session()) is not None:
            self.join(exchange)
            self._made_inside = True

    # What ZeroMiddleware and the login receivers use

    def join(self, exchange: Exchange) -> None:
        self._exchange = exchange
        if self._mapping is not None:
            self._mapping.move_to(exchange)

    def hand_over_cookie(self, response: HttpResponseBase) -> None:
        """Leave the cookie to ZeroMiddleware, which sends it only when it changes.

        SessionMiddleware sends it with every write, so a slow request could overwrite the
        cookie of a login that came after it.
        """
        if self._exchange is not None:
            if self._made_inside:  # So SessionMiddleware has already had its turn.
                response.cookies.pop(settings.SESSION_COOKIE_NAME, None)
            session = self._exchange.opened_session
            self._answered, self._sent = True, session.life.outgoing if session else None

    @property
    def zero_gc(self) -> GlobalContext:
        return self._values.scope.gc

    # The session behind the store

    @property
    def _values(self) -> _Values:
        if self._mapping is None:
            self._mapping = _Values(self._exchange) if self._exchange else _alone(self._session_key)
        return self._mapping

    @property
    def _core(self) -> Session:
        return self._values.scope.session()

    @property
    def _opened(self) -> Session | None:
        """The session, if anything has loaded it."""
        scope = self._exchange or (self._mapping.scope if self._mapping is not None else None)
        session = scope.opened_session if scope else None
        return session if session and session.life.stage is not Stage.UNSEEN else None

    def _get_session(self, no_load: bool = False) -> _Values:
        self.accessed = True
        return self._values

    _session = property(_get_session)

    @property
    def _session_cache(self) -> _Values:
        """Other packages use this name, which SessionBase has only once it has loaded."""
        if self._mapping is None:
            raise AttributeError("_session_cache")
        return self._mapping

    @_session_cache.setter
    def _session_cache(self, values: Mapping[str, Any]) -> None:
        values = dict(values)
        self._values.clear()
        self._values.update(values)

    async def _aget_session(self, no_load: bool = False) -> dict[str, Any]:
        self.accessed = True
        return await sync_to_async(self._values.copy)()

    # SessionBase

    @cached_property
    def serializer(self) -> Any:
        """Only ``encode`` and ``decode`` use it."""
        return import_string(settings.SESSION_SERIALIZER)

    @property
    def session_key(self) -> str | None:
        if (session := self._opened) is None:
            return self._session_key
        return session.id.cookie if session.id else None

    @property
    def modified(self) -> bool:
        session, values = self._opened, self._mapping
        if session is None:
            return self._modified and not self._answered
        if self._exchange and session.dropped:
            return False
        if not self._answered:
            return self._modified or bool(values is not None and values.edits())
        if values is not None and values.watches:
            values.save_edits()  # SessionMiddleware's look is the last chance.
        return bool(session.life.outgoing) and session.life.outgoing != self._sent

    @modified.setter
    def modified(self, value: bool) -> None:
        self._modified = value

    def is_empty(self) -> bool:
        # SessionMiddleware deletes the cookie of an empty session. If another request has
        # replaced the id, the browser's cookie is by now the new one.
        if (session := self._opened) is None:
            return self._session_key is None
        if self._exchange and self._session_key and session.life.outgoing != "":
            return False
        return session.life.state is None

    def clear(self) -> None:
        self._values.clear()
        self.accessed = self.modified = True

    def load(self) -> dict[str, Any]:
        self._values.save_edits()
        self._values.forget()
        self._core.keys("", fresh=True)
        return self._values.copy()

    def exists(self, session_key: str | None) -> bool:
        return _alone(session_key).scope.session().resolve() is not None

    def create(self) -> None:
        """Give the session a new key, starting it if need be."""
        session = self._core
        if session.resolve():
            session.regenerate()
        if session.dropped and self._exchange is None:
            self._mapping = _alone(None)
        self._core.start()
        self.modified = True

    def cycle_key(self) -> None:
        self.accessed = True
        self.create()

    def save(self, must_create: bool = False) -> None:
        if must_create and self._session_key and self.exists(self._session_key):
            raise CreateError
        self._values.save_edits()
        if not self._core.start() and self._exchange is None:
            raise UpdateError

    def delete(self, session_key: str | None = None) -> None:
        if session_key is None or session_key == self.session_key:
            self._values.forget()
            self._core.end()
        else:
            _alone(session_key).scope.session().end()

    def flush(self) -> None:
        self.delete()
        self.accessed = self.modified = True

    def set_expiry(self, value: datetime | timedelta | int | None) -> None:
        super().set_expiry(value)
        idle = deadline = NEVER
        if isinstance(value, timedelta):
            deadline = self._values.scope.runtime.settings.clock() + value.total_seconds()
        elif isinstance(value, datetime):
            deadline = value.timestamp()
        elif value:
            idle = float(value)
        persistent = None if value is None else value != 0
        self._core.limit(own_idle=idle, own_deadline=deadline, persistent=persistent)

    @classmethod
    def clear_expired(cls) -> None:
        while get_runtime().store.purge(1000):
            pass

    aget = _in_thread("get")
    aset = _in_thread("__setitem__")
    apop = _in_thread("pop")
    asetdefault = _in_thread("setdefault")
    aupdate = _in_thread("update")
    ahas_key = _in_thread("has_key")
    adelete_test_cookie = _in_thread("delete_test_cookie")
    aset_expiry = _in_thread("set_expiry")
    aflush = _in_thread("flush")
    acycle_key = _in_thread("cycle_key")


def _alone(session_key: str | None) -> _Values:
    return _Values.alone(get_runtime(), session_key)


def _awaiting_its_session() -> Exchange | None:
    try:
        exchange = exchange_of(get_gc())
    except ZeroError:
        return None
    source = exchange.source
    waits = exchange.driven and not (isinstance(source, DjangoSource) and source.has_session)
    return exchange if waits else None
