"""What Django's session has on ``/user``, both in the drop-in and under write-through."""

import sys
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any

from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.sessions.backends.base import SessionBase
from django.http import HttpResponseBase
from django.utils.functional import cached_property
from django.utils.module_loading import import_string

from zero_middleware import GlobalContext
from zero_middleware.adapter import (
    UNAVAILABLE,
    Exchange,
    FrameworkSession,
    Page,
    Reads,
    Session,
    SessionDict,
)
from zero_middleware.types import NO_VALUE

from .exchanges import running
from .project import get_runtime
from .responses import set_cookie, set_headers

#: On a request: the store that shares its context's session.
_JOINED = "_zero_session"


def _after_loading(name: str, in_thread: bool) -> Callable[..., Coroutine[Any, Any, Any]]:
    """The awaitable form of a method. The wait for the turn takes no thread."""

    async def method(self: "Store", /, *args: Any, **kwargs: Any) -> Any:
        await self.zero.aload(_in_thread)
        if in_thread or self.zero.scope.held_locks:
            return await _in_thread(getattr(self, name), *args, **kwargs)
        return getattr(self, name)(*args, **kwargs)

    return method


def _in_thread(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    return sync_to_async(function)(*args, **kwargs)


class Store(SessionBase):
    """Opens the session of the key that it is given, which is also the cookie's value.

    While it is ``request.session``, that session is the request's ``/user``.
    """

    def __init__(self, session_key: str | None = None) -> None:
        # SessionBase would also import a serializer, each time.
        self._given = session_key if self._validate_session_key(session_key) else None  # type: ignore[attr-defined]
        self._exchange: Exchange | None = None
        self._zero: FrameworkSession | None = None
        #: What answers a read: a ``Page`` until the request does more, and then ``zero``.
        self._page: Page | None = None
        self.accessed = self.modified = False

    # The session behind the store

    @property
    def zero(self) -> FrameworkSession:
        if self._zero is None:
            exchange, self._page = self.find_request(), None
            self._zero = self._zero or (
                FrameworkSession(exchange, self) if exchange else self._alone(self._given)  # type: ignore[arg-type]
            )
        return self._zero

    @property
    def zero_gc(self) -> GlobalContext:
        return self.zero.scope.gc

    @property
    def _opened(self) -> Session | None:
        """The session, if anything has loaded it."""
        if self._zero or (self._exchange and self._exchange.glanced):
            session: Session | None = self.zero.session
        else:
            session = self._exchange.opened_session if self._exchange else None
        return session if session is not None and session.is_loaded else None

    @property
    def _is_loaded(self) -> bool:
        return self._page is not None or (self._zero is not None and self._zero.is_loaded)

    def _alone(self, key: str | None) -> FrameworkSession:
        """The session with ``key``, apart from any request's."""
        exchange = self._exchange or (running() or [None])[0]
        # The request's own new key must work at once, though its commit can otherwise wait.
        session = exchange.opened_session if exchange and key else None
        if session and session.has_plan and (id := session.plan.id) and id.cookie == key:
            session.carry_out()
        runtime = exchange.runtime if exchange else get_runtime()
        directory = exchange.directory if exchange else runtime.directory
        return FrameworkSession.alone(runtime, directory, self, key)  # type: ignore[arg-type]

    def find_request(self) -> Exchange | None:
        """Join the running request, if this store has become its session."""
        if self._exchange is None and (found := running()):
            exchange, request = found
            if getattr(request, "session", None) is self:
                self.join(exchange, request)
        return self._exchange

    def join(self, exchange: Exchange, request: Any) -> None:
        """Be the session of this request, in place of any store that was."""
        before: Store | None = request.__dict__.get(_JOINED)
        if before is self and exchange is self._exchange:
            return None
        setattr(request, _JOINED, self)
        from_cookie = self._given == (request.COOKIES.get(settings.SESSION_COOKIE_NAME) or None)
        if before is not None and before is not self:
            if before._opened and self._given and self._given == before.session_key:
                return self._take_over(before, exchange)
            before._leave()
            exchange.use_session(None)
        if self._zero is None and not from_cookie:
            self._zero = self._alone(self._given)
        self._exchange = exchange
        if self._zero is not None and self._zero.scope is not exchange:
            self._zero.session.attach(exchange.visit, from_cookie)
            self._zero.move_to(exchange)
        return None

    def _take_over(self, before: "Store", exchange: Exchange) -> None:
        """The view has opened its session again, as django-allauth does. What it saved counts."""
        values = self._zero.draft.whole() if self._zero and self._zero.is_loaded else None
        before.zero.session.carry_out()
        before.zero.session.reload()
        self._exchange, before._exchange = exchange, None
        self._zero = FrameworkSession(exchange, self)  # type: ignore[arg-type]
        if values is not None:
            self._zero.restore(values)

    def _leave(self) -> None:
        if self._zero or self._page:
            self.zero.close()
            self.zero.move_to(None)
        self._exchange = None

    # For SessionMiddleware and the login receivers

    def respond(self, request: Any, response: HttpResponseBase) -> None:
        """Take the place of ``SessionMiddleware.process_response``."""
        raise NotImplementedError

    def logged_in(self) -> None:
        """``django.contrib.auth`` has logged in a user, who may be the one that it had."""
        raise NotImplementedError

    def _send(self, response: HttpResponseBase, value: str | None) -> None:
        jar = self.zero.session.cookie
        cookies, headers = jar.delivery(value)
        for cookie in cookies:
            set_cookie(response, cookie, exactly=not self.zero.rules.drop_in)
        for name, text in headers:
            response[name] = text
        if self.zero.session.directory.settings.session_header:
            set_headers(response, jar.for_caches(list(response.items())))
        jar.sent()

    @property
    def will_vary(self) -> bool:
        """Whether SessionMiddleware sends ``Vary: Cookie``."""
        return self.accessed

    @property
    def needs_closing(self) -> bool:
        return self._zero is not None and not self._zero.is_closed

    def close(self, request: Any, response: HttpResponseBase | None) -> None:
        """After a subclass of SessionMiddleware that answers in its own way, or after an error."""
        session = self.zero.session
        self.zero.close()
        sent = {each.value for each in response.cookies.values()} if response is not None else ()
        if self._given in sent and self._given == self.session_key:
            with suppress(*UNAVAILABLE):  # It may have been overtaken since it read the session.
                session.reload()
        if response is not None and session.dropped:
            # The browser has a newer key by now, which this one must neither replace nor remove.
            stale = session.reserve_id().cookie
            for name in [name for name, value in request.COOKIES.items() if value == stale]:
                if name in response.cookies and response.cookies[name].value in ("", stale):
                    del response.cookies[name]

    # SessionBase: the values

    def _first_read(self, key: object) -> Reads:
        if (exchange := self.find_request()) and self._zero is None:
            self._page = Page.open(exchange, self, key)
            if self._page and (self._page.glance.id or not self._given):
                return self._page
        return self.zero

    def get(self, key: str, default: Any = None) -> Any:
        self.accessed = True
        return (self._zero or self._page or self._first_read(key)).get(key, default)

    def __getitem__(self, key: str) -> Any:
        self.accessed = True
        reads = self._zero or self._page or self._first_read(key)
        if (value := reads.get(key, NO_VALUE)) is NO_VALUE:
            raise KeyError(key)
        return value

    def __contains__(self, key: object) -> bool:
        self.accessed = True
        return (self._zero or self._page or self._first_read(key)).has(key)

    def has_key(self, key: Any) -> bool:
        return key in self

    def __setitem__(self, key: str, value: Any) -> None:
        self.accessed = True
        self.zero.assign(key, value)
        self.modified = True

    def update(self, dict_: Any) -> None:  # type: ignore[override]
        self.accessed = True
        self.zero.update(dict(dict_))
        self.modified = True

    def setdefault(self, key: str, value: Any) -> Any:  # type: ignore[override]
        self.modified = key not in self or self.modified
        return self.zero.setdefault(key, value)

    def __delitem__(self, key: str) -> None:
        self.pop(key)

    def pop(self, key: str, default: Any = NO_VALUE) -> Any:
        self.accessed = True
        # Django's messages pop their key on every page, and it is seldom there.
        if default is not NO_VALUE and self._page and self._page.get(key, NO_VALUE) is NO_VALUE:
            return default
        value = self.zero.remove(key) if default is NO_VALUE else self.zero.take(key)
        self.modified = value is not NO_VALUE or key in self.zero.draft.assigned or self.modified
        return default if value is NO_VALUE else value

    def clear(self) -> None:
        self.zero.clear()
        self.accessed = self.modified = True

    def _get_session(self, no_load: bool = False) -> SessionDict:
        """For the rest of SessionBase, and for packages that go behind it."""
        self.accessed = True
        values = self.__dict__.get("_dict")
        if values is None or values.zero is not self.zero or not self.zero.draft.is_mirrored:
            values = self._dict = SessionDict()
            values.zero = self.zero
            values.fill()
        return values

    _session = property(_get_session)

    async def _aget_session(self, no_load: bool = False) -> SessionDict:
        await self.zero.aload(_in_thread)
        return self._get_session()

    @property
    def _session_cache(self) -> SessionDict:
        """SessionBase has this only once it has loaded."""
        if not self._is_loaded:
            raise AttributeError("_session_cache")
        return self._get_session()

    @_session_cache.setter
    def _session_cache(self, values: Mapping[str, Any]) -> None:
        self.zero.restore(dict(values))
        if not self.zero.rules.drop_in:
            self.zero.save()

    @_session_cache.deleter
    def _session_cache(self) -> None:
        self.zero.reopen()

    # SessionBase: the key

    @property
    def session_key(self) -> str | None:
        if self._page or (session := self._opened) is None:
            return self._given
        if session.dropped and (self._exchange or session.identity.last_live):
            return session.reserve_id().cookie  # As in Django, a key that has died in use stays.
        return self.zero.key

    @property
    def _session_key(self) -> str | None:
        return self.session_key

    @_session_key.setter
    def _session_key(self, key: str | None) -> None:
        """Turn to another key's session, as packages do that take the key from a header."""
        key = key if self._validate_session_key(key) else None  # type: ignore[attr-defined]
        if key != self.session_key:
            if self._zero is not None:
                self._zero.close()
            self._given, self._zero, self._page = key, self._alone(key), None
            if exchange := self.find_request():
                self._zero.session.attach(exchange.visit, from_cookie=False)
                self._zero.move_to(exchange)

    def exists(self, session_key: str | None) -> bool:
        """Looking does not count as use."""
        return self._alone(session_key).session.load() is not None

    def flush(self) -> None:
        self._flush(_is_password_check())

    async def aflush(self) -> None:
        if _is_password_check():
            await _in_thread(self._flush, True)
        else:
            await _in_thread(self.flush)

    def _flush(self, for_stale_password: bool) -> None:
        self.find_request()
        session = self.zero.session
        session.end_for_stale_password() if for_stale_password else session.end()
        self.accessed = self.modified = True

    def cycle_key(self) -> None:
        """An anonymous session's new key goes in one commit with the login that usually follows."""
        exchange = self.find_request()
        self.zero.load()
        self.accessed = self.modified = True
        session = self.zero.session
        if session.credentials.can_send_cookie():
            session.plan_rotation()
            session.plan_start()
        if exchange is None:
            self.save()
        elif session.identity.live and session.user is not None:
            session.carry_out()  # The password may have changed, which other requests will notice.

    @classmethod
    def clear_expired(cls) -> None:
        while get_runtime().store.purge(1000):
            pass

    # SessionBase: the rest

    @cached_property
    def serializer(self) -> Any:
        """Only ``encode`` and ``decode`` use it."""
        return import_string(settings.SESSION_SERIALIZER)

    def __repr__(self) -> str:
        values = SessionDict()
        values.zero = self.zero
        return f"<{type(self).__module__}.{type(self).__name__} {values!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        values = dict(self.zero.draft.whole()) if self._is_loaded else None
        return type(self), (self.session_key,), (values, self.accessed, self.modified)

    def __setstate__(self, state: tuple[dict[str, Any] | None, bool, bool]) -> None:
        """A copy is another store of the same session, which has what this one had not saved."""
        values, self.accessed, self.modified = state
        if values is not None and self.zero.rules.drop_in:
            self.zero.restore(values)

    aget = _after_loading("get", in_thread=False)
    ahas_key = _after_loading("has_key", in_thread=False)
    aget_expiry_age = _after_loading("get_expiry_age", in_thread=False)
    aget_expiry_date = _after_loading("get_expiry_date", in_thread=False)
    aset = _after_loading("__setitem__", in_thread=True)
    apop = _after_loading("pop", in_thread=True)
    asetdefault = _after_loading("setdefault", in_thread=True)
    aupdate = _after_loading("update", in_thread=True)
    adelete_test_cookie = _after_loading("delete_test_cookie", in_thread=True)
    aset_expiry = _after_loading("set_expiry", in_thread=True)
    acycle_key = _after_loading("cycle_key", in_thread=True)


def _is_password_check() -> bool:
    """Whether a flush comes from ``get_user``, which has found the hash of an older password.

    Nothing else tells it from a logout, and unlike a logout it must not end a session that has been
    given a new key: that is how ``update_session_auth_hash`` keeps its own browser logged in.
    """
    frame: Any = sys._getframe(1)
    while frame.f_code.co_name in ("flush", "aflush") and frame.f_back:
        frame = frame.f_back
    return frame.f_code.co_name in ("get_user", "aget_user") and frame.f_globals.get(
        "__name__"
    ) in ("django.contrib.auth", "channels.auth")
