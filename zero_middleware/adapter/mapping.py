"""``/user`` as the mapping that Flask and Django call the session."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from ..context import GlobalContext
from ..errors import ZeroError, blame
from ..sessions.accounts import user_text
from ..sessions.session import Session
from ..sessions.state import HIDDEN
from ..types import NO_VALUE, copy_containers
from ..zones.scope import Scope
from ..zones.shared import Shared
from .changes import Changes, key_of, name_of
from .held import IMMUTABLE, Held
from .merge import MERGEABLE
from .values import Values


class SessionMapping(Changes):
    """``session[key]`` is ``/user/<key>``, and an assignment is written at once.

    A value that has been handed out is watched, and ``save`` merges what was done to it with what
    other requests have done.
    """

    #: The key under which the framework's login keeps the user's id.
    login_key = ""
    #: By name and identity, the containers that ``get`` gave for missing keys, and their copies.
    _defaults: Mapping[tuple[Any, int], tuple[Any, Any]] = {}

    @classmethod
    def alone(cls, runtime: Shared, values: Values, key: str | None) -> Self:
        """The session with this key, in a context that has nothing else of a request."""
        GlobalContext(scope := Scope(runtime))
        scope.use_session(Session(runtime.directory, key=key or ""))
        return cls(scope, values)

    def move_to(self, scope: Scope | None) -> None:
        """Carry on with the same session in another context or, with None, in one of its own."""
        session = self.scope.opened_session
        if scope is None:
            GlobalContext(scope := Scope(self.scope.runtime))
        if session is not None:
            scope.use_session(session)
        self.scope = scope
        scope.defer(self)

    # Reading

    def _name(self, name: Any) -> Any:
        return name if type(name) is str else str(name)

    def _value(self, name: Any) -> Any:
        """The value, or ``NO_VALUE``."""
        if name in self.transient:
            return self._held[name].value if name in self._held else NO_VALUE
        scope = self.scope
        session = scope.opened_session
        if session is None or session.life.departures != self._departures:
            session = self.core
        held = self._held.get(name)
        if held is not None and (held.taken or not held.merges):
            return held.value
        if self._cleared or not isinstance(name, str):
            return NO_VALUE if held is None else held.value
        key = name if name.isidentifier() else key_of(name)
        try:
            record = session.read(key, bool(scope.held_locks))
            if record is not None:
                self._last[name] = record
            if held is not None:
                return self._caught_up(name, held, record)
            if record is None:
                return NO_VALUE
            value = scope.runtime.codecs["user"].decode(record)
        except ZeroError as error:
            blame(error, f"/user/{key}")
            raise
        if type(value) not in IMMUTABLE:
            self._hold(name, Held(value, record))
        return value

    def _caught_up(self, name: str, held: Held, record: bytes | None) -> Any:
        if record != held.base and not self.core.dropped:
            held.catch_up(key_of(name), record, self._values)
            if held.value is NO_VALUE:
                del self._held[name]
        return held.value

    def get(self, name: Any, default: Any = None) -> Any:
        if type(name) is not str:
            name = self._name(name)
        value = self._value(name)
        if value is not NO_VALUE:
            return value
        if (
            default is not None
            and isinstance(default, MERGEABLE)
            and (name, id(default)) not in self._defaults
        ):
            copied = default, copy_containers(default) if default else type(default)()
            self._defaults = {**self._defaults, (name, id(default)): copied}
        return default

    def __getitem__(self, name: Any) -> Any:
        value = self._value(name if type(name) is str else self._name(name))
        if value is NO_VALUE:
            raise KeyError(name)
        return value

    def __contains__(self, name: object) -> bool:
        return self._value(name if type(name) is str else self._name(name)) is not NO_VALUE

    def _stored_names(self) -> list[Any]:
        """In no order. A key that has a slash is below the session's own."""
        if self._cleared:
            return []
        keys = self.core.names(bool(self.scope.held_locks))
        return [name_of(k) for k in keys if "/" not in k and (k[0] != HIDDEN or k == HIDDEN)]

    def _names(self, stored: list[Any]) -> list[Any]:
        held = self._held
        names = dict.fromkeys([*stored, *(name for name, each in held.items() if each.due)])
        return [name for name in names if name not in held or held[name].value is not NO_VALUE]

    def _in_order(self, stored: list[Any]) -> list[Any]:
        return sorted(stored)

    def __iter__(self) -> Iterator[Any]:
        stored = self._stored_names()
        unseen = [name for name in stored if name not in self._held]
        records = self.core.read_many([key_of(name) for name in unseen])
        self._last |= {name: each for name, each in zip(unseen, records, strict=True) if each}
        return iter(self._names(self._in_order(stored)))

    def __len__(self) -> int:
        return len(self._names(self._stored_names()))

    def __bool__(self) -> bool:
        return self._value(self.login_key) is not NO_VALUE or len(self) > 0

    def __repr__(self) -> str:
        """Caches key on this, so it differs between sessions, and with what they hold."""
        try:
            id = self.core.id
            return f"<{type(self).__name__} {id.handle + ' ' if id else ''}{self.copy()!r}>"
        except ZeroError:
            return object.__repr__(self)

    # Writing

    def _changed(self, names: list[Any]) -> None:
        """These keys have been assigned or deleted."""
        if names := [name for name in names if name not in self.transient]:
            try:
                self.save(names)
            except ZeroError:
                for name in names:
                    self._held.pop(name, None)
                raise

    def _check(self, name: Any) -> None:
        _ = self.scope.runtime.addresses[f"/user/{key_of(name) if name else ''}"]

    def _log_in(self, user: Any) -> None:
        """The framework is about to store another ``user``. The new id goes in the same commit."""
        visit = self.scope.visit
        if visit and not visit.can_start_session():
            # A remember-me cookie was noticed in mid-stream, too late for a session's cookie.
            self.transient = (*self.transient, self.login_key)
        else:
            self.core.plan_login(user_text(user))

    def _assign(self, name: Any, value: Any) -> None:
        if name not in self.transient:
            self._check(name)
            if name == self.login_key and self._value(name) != value:
                self._log_in(value)
            _ = self.core
        held = self._held.get(name)
        if held and held.value is value and held.merges and type(value) not in IMMUTABLE:
            held.due = True
        elif (found := self._defaults.get((name, id(value)))) and (not held or held.merges):
            self._hold(name, Held(value, None, True, found[1], held.taken if held else None))
            self._defaults = {k: v for k, v in self._defaults.items() if v is not found}
        else:
            self._hold(name, Held(value, None, True))

    def __setitem__(self, name: Any, value: Any) -> None:
        name = self._name(name)
        self._assign(name, value)
        self._changed([name])

    def update(self, other: Any = (), /, **values: Any) -> None:
        """One commit for all."""
        given = {self._name(name): value for name, value in dict(other, **values).items()}
        for name in sorted(given, key=lambda name: name != self.login_key):
            self._assign(name, given[name])
        self._changed(list(given))

    def setdefault(self, name: Any, default: Any = None) -> Any:
        """Whatever another request has stored meanwhile is kept."""
        name = self._name(name)
        if (value := self._value(name)) is not NO_VALUE:
            return value
        before = self._held.get(name)
        self._assign(name, default)
        if not before or before.merges:
            held = self._held[name]
            held.default, held.taken = copy_containers(default), before.taken if before else None
        self._changed([name])
        return self.get(name, default)

    def _remove(self, name: Any, taken: bytes | None = None) -> None:
        self._last.pop(name, None)
        self._hold(name, Held(NO_VALUE, None, True, taken=taken))
        self._changed([name])

    def __delitem__(self, name: Any) -> None:
        name = self._name(name)
        if name not in self and name not in self._last:
            raise KeyError(name)
        self._remove(name)

    def pop(self, name: Any, default: Any = NO_VALUE) -> Any:
        """With a default, a stored value goes to one request alone.

        Without, a key that this request has seen is still there for it.
        """
        name = self._name(name)
        value, held = self._value(name), self._held.get(name)
        if value is NO_VALUE:
            if default is NO_VALUE and name not in self._last:
                raise KeyError(name)
            return self._values.decode(self._last.pop(name)) if default is NO_VALUE else default
        if held and (held.base is None or self._cleared):
            if held.merges and not held.taken:  # Nothing that is stored has been seen.
                del self._held[name]
                self._last.pop(name, None)
            else:
                self._remove(name, held.taken)  # This request's own.
            return value
        return self._pop_stored(name, value, default)

    def _pop_stored(self, name: str, value: Any, default: Any) -> Any:
        seen, held = self._last[name], self._held.get(name)
        record = self._take(key_of(name))
        self._last.pop(name, None)
        self._hold(name, Held(NO_VALUE))
        if not self.core.dropped:
            del self._held[name]
        if record is None:
            return value if default is NO_VALUE else default
        if record == seen:
            return value
        if held is None:
            return self._values.decode(record)
        held.catch_up(key_of(name), record, self._values)
        return held.value

    def clear(self) -> None:
        self.forget()
        self._zone.delete_tree("")
