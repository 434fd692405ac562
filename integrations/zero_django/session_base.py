"""What Django's session has on ``/user`` with either engine."""

from collections.abc import Callable, Coroutine, Mapping
from typing import Any, ClassVar

from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.sessions.backends.base import SessionBase
from django.http import HttpResponseBase
from django.utils.functional import cached_property
from django.utils.module_loading import import_string

from zero_middleware import GlobalContext, ZeroError, get_gc
from zero_middleware.adapter import Exchange, Session, SessionMapping, exchange_of

from .project import get_runtime
from .rules import values_of
from .source import DjangoSource

#: On a request: the store that shares its context's session.
_JOINED = "_zero_session"


def _in_thread(name: str) -> Callable[..., Coroutine[Any, Any, Any]]:
    async def method(self: "Store", /, *args: Any, **kwargs: Any) -> Any:
        return await sync_to_async(getattr(self, name))(*args, **kwargs)

    return method


class Store(SessionBase):
    """Opens the session of the key that it is given, which is also the cookie's value.

    While it is ``request.session``, that session is the request's ``/user``.
    """

    mapping_class: ClassVar[type[SessionMapping]]
    accessed = False
    _exchange: Exchange | None = None
    _mapping: SessionMapping | None = None
    _given: str | None

    def __init__(self, session_key: str | None = None) -> None:
        # SessionBase would also import a serializer, each time.
        self._given = session_key if self._validate_session_key(session_key) else None  # type: ignore[attr-defined]

    # What the middleware and the login receivers use

    def join(self, exchange: Exchange, request: Any) -> None:
        """Be the session of this request."""
        if exchange is self._exchange and getattr(request, _JOINED, None) is self:
            return
        self._exchange, before = exchange, getattr(request, _JOINED, None)
        setattr(request, _JOINED, self)
        from_cookie = self._given == (request.COOKIES.get(settings.SESSION_COOKIE_NAME) or None)
        if before is not None and before is not self:
            if self._given and self._given == before.session_key:
                from_cookie = True  # The view has loaded its session again.
                if self._mapping is not None:
                    self._mapping.scope.use_session(exchange.opened_session)
                    self._mapping.move_to(exchange)
                self._reload()
            else:
                before._leave()
                exchange.use_session(None)
        if self._mapping is None and not from_cookie:
            self._mapping = self._alone(self._given)
        if self._mapping is not None and self._mapping.scope is not exchange:
            self._mapping.core.attach(exchange.visit, from_cookie)
            self._mapping.move_to(exchange)

    def _reload(self) -> None:
        if self._exchange and (session := self._exchange.opened_session):
            session.carry_out()
            session.names(fresh=True)

    def _leave(self) -> None:
        if self._mapping is not None:
            self._mapping.move_to(None)
        self._exchange = None

    @property
    def varies(self) -> bool:
        """Whether it is up to the session middleware to send ``Vary: Cookie``."""
        return False

    def answer(
        self, request: Any, response: HttpResponseBase, theirs: Callable[[], HttpResponseBase]
    ) -> HttpResponseBase:
        """Take SessionMiddleware's turn at the response. ``theirs`` does what it would do."""
        raise NotImplementedError

    def logged_in(self) -> None:
        """``django.contrib.auth`` has logged in a user, who may be the one that it had."""
        raise NotImplementedError

    @property
    def zero_gc(self) -> GlobalContext:
        gc: GlobalContext = self._values.scope.gc
        return gc

    # The session behind the store

    def _find_request(self) -> Exchange | None:
        """Join the running request, if this store has become its session."""
        if self._exchange is None and (running := _running()):
            exchange, request = running
            if getattr(request, "session", None) is self:
                self.join(exchange, request)
        return self._exchange

    @property
    def _values(self) -> Any:
        if self._mapping is None:
            exchange = self._exchange or self._find_request()
            if self._mapping is None and exchange:
                self._mapping = self._made(
                    self.mapping_class(exchange, values_of(exchange.runtime))
                )
            elif self._mapping is None:
                self._mapping = self._alone(self._given)
        return self._mapping

    def _alone(self, key: str | None) -> Any:
        runtime = self._exchange.runtime if self._exchange else get_runtime()
        # The request's own new key must work at once, though its commit can otherwise wait.
        session = running[0].opened_session if key and (running := _running()) else None
        if session and (plan := session.plan) and plan.id and (plan.start or plan.tag):
            session.carry_out()
        return self._made(self.mapping_class.alone(runtime, values_of(runtime), key))

    def _made(self, mapping: Any) -> Any:
        """A chance to set up a new mapping."""
        return mapping

    @property
    def _core(self) -> Session:
        session: Session = self._values.core
        return session

    @property
    def _opened(self) -> Session | None:
        """The session, if anything has loaded it."""
        scope = self._exchange if self._mapping is None else self._mapping.scope
        session = scope.opened_session if scope else None
        return None if session is None or session.is_unseen else session

    def _get_session(self, no_load: bool = False) -> Any:
        self.accessed = True
        return self._values if self._mapping is None else self._mapping

    _session = property(_get_session)

    @property
    def _session_cache(self) -> SessionMapping:
        """Other packages use this name, which SessionBase has only once it has loaded."""
        if self._mapping is None:
            raise AttributeError("_session_cache")
        return self._mapping

    @_session_cache.setter
    def _session_cache(self, values: Mapping[str, Any]) -> None:
        values, modified = dict(values), self.modified
        for name in self._values.keys() - values.keys():
            del self._values[name]
        self._values.update(values)
        self.modified = modified

    @_session_cache.deleter
    def _session_cache(self) -> None:
        self._values.forget()
        self._core.names(fresh=True)

    async def _aget_session(self, no_load: bool = False) -> dict[str, Any]:
        self.accessed = True
        values: dict[str, Any] = await sync_to_async(lambda: self._values.copy())()
        return values

    # SessionBase

    @cached_property
    def serializer(self) -> Any:
        """Only ``encode`` and ``decode`` use it."""
        return import_string(settings.SESSION_SERIALIZER)

    @property
    def session_key(self) -> str | None:
        return self._given if (session := self._opened) is None else session.key

    @property
    def _session_key(self) -> str | None:
        return self.session_key

    @_session_key.setter
    def _session_key(self, key: str | None) -> None:
        """Turn to another key's session, as packages do that take the key from a header."""
        key = key if self._validate_session_key(key) else None  # type: ignore[attr-defined]
        if key != self.session_key:
            self._given, self._mapping = key, self._alone(key)
            if self._exchange:
                self._mapping.core.attach(self._exchange.visit, from_cookie=False)
                self._mapping.move_to(self._exchange)

    def __repr__(self) -> str:
        return f"<{type(self).__module__}.{type(self).__name__} {self._values!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        values = None if self._mapping is None else self._mapping.copy()
        return type(self), (self.session_key,), (values, self.accessed, self.modified)

    def __setstate__(self, state: tuple[dict[str, Any] | None, bool, bool]) -> None:
        """A copy is another store of the same session, which has what this one had not saved."""
        values, self.accessed, modified = state
        if values is not None:
            self._adopt(values)
        self.modified = modified

    def _adopt(self, values: dict[str, Any]) -> None:
        """Take on the values of the store that this is a copy of."""

    def setdefault(self, key: str, value: Any) -> Any:  # type: ignore[override]
        self.modified = self.modified or key not in self._session
        return self._session.setdefault(key, value)

    def clear(self) -> None:
        self._values.clear()
        self.accessed = self.modified = True

    def exists(self, session_key: str | None) -> bool:
        """Looking does not count as use."""
        return self._alone(session_key).core.resolve() is not None

    def flush(self) -> None:
        self._find_request()
        self._core.end()
        self.accessed = self.modified = True

    def cycle_key(self) -> None:
        """In a request, the new key goes in one commit with the login that usually follows."""
        exchange, session = self._find_request(), self._core
        self.accessed = self.modified = True
        if exchange is None or exchange.visit.can_send_cookie():
            session.plan_new_id()
            session.planned().start = True
        if exchange is None:
            self.save()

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
    aget_expiry_age = _in_thread("get_expiry_age")
    aget_expiry_date = _in_thread("get_expiry_date")
    aflush = _in_thread("flush")
    acycle_key = _in_thread("cycle_key")


def _running() -> tuple[Exchange, Any] | None:
    """The active request, if it is Django's."""
    try:
        exchange = exchange_of(get_gc())
    except ZeroError:
        return None
    source = exchange.source
    return (exchange, source.request) if isinstance(source, DjangoSource) else None
