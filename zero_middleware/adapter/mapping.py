"""``/user`` as the mapping that Flask and Django call the session."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any, Self

from ..context import GlobalContext
from ..errors import ConfigError, UnsupportedDataType, ZeroError, blame, blaming
from ..lifecycle.exchange import Exchange
from ..lifecycle.runtime import Runtime
from ..serializers import EXACT_TYPES
from ..sessions.accounts import user_text
from ..sessions.session import Session
from ..types import NO_VALUE
from ..uri import quote, unquote
from ..zones.scope import Scope
from ..zones.user import UserZone

_IMMUTABLE = frozenset({str, int, float, bool, bytes, type(None)})


class SessionMapping(MutableMapping[str, Any]):
    """``session[key]`` is ``/user/<key>``. Assignments are written through at once.

    A value that has been handed out is watched, and ``save_edits`` writes it if it was changed
    in place.
    """

    #: The key under which the framework's login keeps the user's id.
    login_key = ""
    #: Keys that never outlive the request, and so never reach the store.
    transient: tuple[str, ...] = ()

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        # By key: the record as this request last saw it, and the object that stands for it.
        self._seen: dict[str, tuple[bytes, Any]] = {}
        # Transient values, and writes that were dropped: code expects to read those back.
        self._local: dict[str, Any] = {}

    @classmethod
    def alone(cls, runtime: Runtime, key: str | None) -> Self:
        """The session with this key, in a context that has nothing else of a request."""
        GlobalContext(scope := Scope(runtime))
        cookies = f"{runtime.settings.cookie_name}={key}" if key else ""
        scope.use_session(Session(runtime.directory, cookies))
        return cls(scope)

    def move_to(self, exchange: Exchange) -> None:
        """Carry on in a request, which takes over the session if it is already open."""
        if (session := self.scope.opened_session) is not None and exchange is not self.scope:
            session.visit = exchange.visit
            exchange.use_session(session)
            exchange.defer(self.save_edits)
        self.scope = exchange

    @property
    def watches(self) -> bool:
        """Whether a value that could be edited in place has been handed out."""
        return any(type(value) not in _IMMUTABLE for _, value in self._seen.values())

    @property
    def _zone(self) -> UserZone:
        zone = self.scope.zones.get("user") or self.scope.zone("user")
        if not isinstance(zone, UserZone):
            raise ConfigError("the framework's session needs the built-in /user zone")
        return zone

    def __contains__(self, name: object) -> bool:
        if name in self._local or name in self.transient:
            return self._local.get(str(name), NO_VALUE) is not NO_VALUE
        return name != "" and self._zone.contains(quote(str(name)))

    def __getitem__(self, name: str) -> Any:
        value = self.get(name, NO_VALUE)
        if value is NO_VALUE:
            raise KeyError(name)
        return value

    def get(self, name: str, default: Any = None) -> Any:
        if name in self._local or name in self.transient or name == "":
            value = self._local.get(name, NO_VALUE)
            return default if value is NO_VALUE else value
        key, zone = quote(str(name)), self._zone
        try:
            record = zone.session.read(key, bool(self.scope.held_locks))
            if record is None:
                return default
            if key not in self._seen or self._seen[key][0] != record:
                self._watch(key, record, zone.codec.decode(record))
        except ZeroError as error:
            blame(error, f"/user/{key}")
            raise
        return self._seen[key][1]

    def _watch(self, key: str, record: bytes, value: Any) -> None:
        self._seen[key] = record, value
        if type(value) not in _IMMUTABLE:
            self.scope.defer(self.save_edits)

    def __setitem__(self, name: str, value: Any) -> None:
        # A remember-me cookie can be noticed in mid-stream, too late to give a session its cookie.
        visit = self.scope.visit
        too_late = name == self.login_key and visit and not visit.can_send_cookie()
        if name in self.transient or too_late:
            self._local[name] = value
            return
        uri = f"/user/{quote(str(name))}"
        key = self.scope.runtime.addresses[uri].key
        zone = self._zone
        try:
            record = self._encode(value)
            unchanged = self._is_stored(key, record)
            if not unchanged or self.scope.held_locks:
                if name == self.login_key and not unchanged:
                    # Before the write, or the old id would be logged in for a moment.
                    zone.session.login(user_text(value))
                if not zone.put_records({key: record}):
                    self._local[name] = value
                    return
        except ZeroError as error:
            blame(error, uri)
            raise
        self._local.pop(name, None)
        self._watch(key, record, value)

    def _is_stored(self, key: str, record: bytes) -> bool:
        """Whether this request has read ``key``, and last saw ``record`` there."""
        return key in self._seen and self._zone.session.read(key) == record

    def __delitem__(self, name: str) -> None:
        if name not in self:
            raise KeyError(name)
        self._local.pop(name, None)
        if name not in self.transient:
            key = quote(str(name))
            self._seen.pop(key, None)
            if not self._zone.put_records({key: None}):
                self._local[name] = NO_VALUE

    def __iter__(self) -> Iterator[str]:
        stored = (unquote(key) for key in self._zone.keys("") if "/" not in key)
        found = dict.fromkeys(stored) | self._local
        return iter([name for name, value in found.items() if value is not NO_VALUE])

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of /user>"

    def copy(self) -> dict[str, Any]:
        return dict(self)

    def clear(self) -> None:
        self.forget()
        self._zone.delete_tree("")

    def forget(self) -> None:
        """Let go of the values handed out so far."""
        self._seen.clear()
        self._local = {name: self._local[name] for name in self.transient if name in self._local}

    def edits(self) -> dict[str, bytes]:
        """The new records of the values that were changed in place."""
        edits = {}
        for key, (record, value) in list(self._seen.items()):
            if type(value) in _IMMUTABLE or not self._is_stored(key, record):
                continue
            with blaming(f"/user/{key}"):
                new = self._encode(value)
                # Equal values need not give equal records: sets, or another serializer's.
                if new != record and new != self._encode(self._zone.codec.decode(record)):
                    edits[key] = new
        return edits

    def save_edits(self) -> None:
        if edits := self.edits():
            # First, so that a write which fails is not tried again for the error page.
            self._seen |= {key: (record, self._seen[key][1]) for key, record in edits.items()}
            self._zone.put_records(dict(edits))

    def _encode(self, value: Any) -> bytes:
        codec = self._zone.codec
        try:
            return codec.encode(value)
        except UnsupportedDataType:
            return codec.encode(self._plain(value, self.scope.runtime.settings.max_depth))

    def _plain(self, value: Any, depth: int) -> Any:
        """What the frameworks' JSON would make of subclasses and lazy text."""
        if type(value) not in EXACT_TYPES:
            value = self.convert(value)
        if depth and isinstance(value, Mapping):
            return {self._plain(k, depth - 1): self._plain(v, depth - 1) for k, v in value.items()}
        if depth and isinstance(value, list | tuple):
            items = [self._plain(item, depth - 1) for item in value]
            return items if isinstance(value, list) else tuple(items)
        return value

    def convert(self, value: Any) -> Any:
        """Stand a storable value in for one of a type that the framework's session accepts."""
        if isinstance(value, str):
            return str.__str__(value)
        return next((kind(value) for kind in (int, float) if isinstance(value, kind)), value)
