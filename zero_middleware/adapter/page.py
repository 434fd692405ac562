"""The framework's session for as long as a request has only read it."""

import weakref
from typing import Any, Protocol

from ..errors import StoreError
from ..lifecycle.exchange import Exchange
from ..sessions import lifetime
from ..sessions.glance import Glance
from ..sessions.lifetime import UNLIMITED, Term
from ..sessions.marks import IN_TURN, in_use, is_marked
from ..types import NO_VALUE
from .draft import IMMUTABLE, TESTED
from .encoding import is_name, key_of
from .merge import MERGEABLE

_SAFE = frozenset({"GET", "HEAD", "OPTIONS"})


class Reads(Protocol):
    """What a ``Page`` and a ``FrameworkSession`` have in common."""

    def get(self, name: Any, default: Any = None) -> Any: ...

    def has(self, name: Any) -> bool: ...

    def is_empty(self, but_for: str | None = None) -> bool: ...


class Page:
    """Reads straight from a glance, so that a page runs through little code.

    For anything else the plugin's session object makes its ``zero``, the ``FrameworkSession``,
    which takes over what has been read here.
    """

    __slots__ = ("_decode", "_owner", "glance", "offered", "records", "values")

    def __init__(self, exchange: Exchange, owner: Any, glance: Glance) -> None:
        assert glance.records is not None
        self.glance = glance
        self.records = glance.records
        #: What each name that was asked for has, ``NO_VALUE`` too, and the defaults given instead.
        self.values: dict[str, Any] = {}
        self.offered: dict[Any, object] = {}
        self._decode = exchange.runtime.codecs["user"].decode
        self._owner = weakref.ref(owner)

    @classmethod
    def open(cls, exchange: Exchange, owner: Any, name: Any) -> "Page | None":
        """None unless the request needs no turn, and its session is an ordinary one."""
        visit, runtime = exchange.visit, exchange.runtime
        source = visit.source
        if exchange.opened_session or exchange.held_locks or type(name) is not str:
            return None
        if (
            source.environ.get("REQUEST_METHOD") not in _SAFE
            or not runtime.directories.rules.drop_in
        ):
            return None
        # With our own idle timeout, any use may renew the session.
        if runtime.settings.idle_timeout < UNLIMITED or (
            IN_TURN in in_use and is_marked(visit, IN_TURN)
        ):
            return None
        glance = exchange.glance(name if name.isidentifier() else key_of(name))
        if glance.records is None or (glance.state and not glance.state.renewed):
            return None
        if None in glance.records.values() and source.is_async:
            return None  # A large value must not be fetched later, on the event loop.
        page = exchange.page = cls(exchange, owner, glance)
        return page

    def hand_over(self) -> Any:
        """The ``FrameworkSession``, which does all from now on."""
        owner = self._owner()
        return None if owner is None else owner.zero

    def get(self, name: Any, default: Any = None) -> Any:
        if name in self.values:
            value = self.values[name]
        elif type(name) is not str:
            return self.hand_over().get(name, default)
        elif (key := name if name.isidentifier() else key_of(name)) not in self.records:
            value = self.values[name] = NO_VALUE
        elif (record := self.records[key]) is None:  # It is large, and has yet to be fetched.
            return self.hand_over().get(name, default)
        else:
            try:
                value = self.values[name] = self._decode(record)
            except StoreError:
                return self.hand_over().get(name, default)
        if value is not NO_VALUE:
            return value
        if default is TESTED or (default is not None and isinstance(default, MERGEABLE)):
            self.offered[name] = default
        return default

    def has(self, name: Any) -> bool:
        return self.get(name, TESTED) is not TESTED

    def is_empty(self, but_for: str | None = None) -> bool:
        for key in reversed(self.records):
            if key != but_for and (key.isidentifier() or is_name(key)):
                return False
        return True

    def needs_saving(self, term: Term, exchange: Exchange) -> bool:
        """For a framework that saves with every request: whether there is anything to write."""
        id, state = self.glance.id, self.glance.state
        if id is None or state is None or id.resigned != id.cookie:
            return True
        arrived, now = exchange.visit.arrived, exchange.runtime.settings.clock()
        if lifetime.renewal_is_due(state, term, now, True):
            return True
        if state.persistent and lifetime.was_just_renewed(state, arrived):
            return True
        encode = exchange.runtime.rules.encoding.encode_if_changed  # type: ignore[attr-defined]
        return any(
            type(value) not in IMMUTABLE and encode(value, self.records[key_of(name)])
            for name, value in self.values.items()
            if value is not NO_VALUE
        )
