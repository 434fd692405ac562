"""What a request has read from and done to a framework's session, and writing that."""

from collections.abc import Collection, Iterable
from typing import Any

from ..errors import ConfigError, ZeroError, blame
from ..sessions.session import Session
from ..sessions.state import HIDDEN
from ..stores import Change, Outcome
from ..types import NO_VALUE
from ..uri import quote, unquote
from ..zones.scope import Scope
from ..zones.user import UserZone
from .dictlike import DictLike
from .held import Held
from .values import Values

#: The record that lists the keys in the order in which they were added.
ORDER = f"{HIDDEN}order"


def key_of(name: str) -> str:
    return quote(name) or HIDDEN


def name_of(key: str) -> str:
    return "" if key == HIDDEN else unquote(key)


class Changes(DictLike):
    """Watches the values that have been handed out, and merges them when they are saved."""

    #: Keys that never outlive the request, and so never reach the store.
    transient: tuple[str, ...] = ()
    #: Whether the session is to be emptied before the other changes apply.
    _cleared = False
    _saving = False
    _departures = 0

    def __init__(self, scope: Scope, values: Values) -> None:
        # The json module takes a dict with no entries of its own for empty, without asking it.
        dict.__setitem__(self, "", None)
        self.scope = scope
        self._values = values
        self._held: dict[Any, Held] = {}
        #: By name, the record last read. Another request may have removed it since.
        self._last: dict[Any, bytes] = {}

    @property
    def core(self) -> Session:
        session = self.scope.opened_session or self.scope.session()
        if session.life.departures != self._departures and not self._saving:
            self._departures = session.life.departures
            self.forget()
        return session

    @property
    def _zone(self) -> UserZone:
        zone = self.scope.zones.get("user") or self.scope.zone("user")
        if not isinstance(zone, UserZone):
            raise ConfigError("the framework's session needs the built-in /user zone")
        return zone

    def _hold(self, name: Any, held: Held) -> None:
        if not self._held:
            self.scope.defer(self)
        self._held[name] = held

    def forget(self, keep: Collection[Any] = ()) -> None:
        """Let go of the values handed out so far, and of what has not been saved."""
        held = self._held.items()
        self._held = {name: each for name, each in held if name in keep or name in self.transient}
        self._last, self._cleared = {}, False

    # What /user asks

    def would_save(self) -> bool:
        """Whether the framework would save the session if the response were made now."""
        return True

    def settle(self, key: str | None = None) -> None:
        if self.would_save() and not self._saving:
            self.save()

    def unsaved(self, key: str | None = None) -> tuple[bool, dict[str, bytes | None]]:
        if self._saving or not self.would_save():
            return False, {}
        _ = self.core
        found = self._collect(self._held if key is None else [name_of(key)])
        return self._cleared, {k: v[2] for k, v in found.items() if key in (None, k)}

    def release(self, keys: Collection[str] | None) -> None:
        if keys is None:
            return self.forget()
        for name in map(name_of, keys):
            self._last.pop(name, None)
            if name not in self.transient:
                self._held.pop(name, None)
        return None

    # Saving

    def _collect(self, names: Iterable[Any]) -> dict[str, tuple[Any, Held, bytes | None]]:
        """By key, each value that needs writing, with its name and its record."""
        found: dict[str, tuple[Any, Held, bytes | None]] = {}
        for name in list(names):
            if (held := self._held.get(name)) is None or name in self.transient:
                continue
            key = key_of(name if isinstance(name, str) else self._values.name(name))
            try:
                if held.value is NO_VALUE:
                    if held.due:
                        found.setdefault(key, (name, held, None))
                elif (record := held.edited(self._values)) is not None:
                    found[key] = name, held, record
            except ZeroError as error:
                blame(error, f"/user/{key}")
                raise
        return found

    def save(self, names: Iterable[Any] | None = None) -> bool:
        """Write the changes in one commit, with whatever the session has planned.

        False means that they were dropped. The request can still read them.
        """
        session = self.core
        found = self._collect(self._held if names is None else names)
        self._saving = True
        try:
            if not found and not self._cleared:
                return session.carry_out()
            if self._write(session, found) is None:
                return False
        except ZeroError as error:
            # The write may have happened. Trying it again for the error page could double it.
            self._saved(found)
            blame(error, f"/user/{next(iter(found))}" if len(found) == 1 else "/user")
            raise
        finally:
            self._saving = False
            if session.life.departures != self._departures:
                self._departures = session.life.departures
                self.forget(keep=[name for name, _, _ in found.values()])
        self._saved(found)
        return True

    def _saved(self, found: dict[str, tuple[Any, Held, bytes | None]]) -> None:
        self._cleared = False
        for name, held, record in found.values():
            if record is None:
                self._held.pop(name, None)
            else:
                held.base, held.due, held.default, held.taken = record, False, NO_VALUE, None

    def _write(
        self, session: Session, found: dict[str, tuple[Any, Held, bytes | None]]
    ) -> Outcome | None:
        zone, values = self._zone, self._values
        clear = "" if self._cleared else None
        merging = [key for key, (_, held, _) in found.items() if held.merges and not self._cleared]

        def attempt() -> Outcome | None:
            change = Change({key: record for key, (_, _, record) in found.items()}, clear)
            for key in merging:
                _, held, record = found[key]
                stored = change.expect[key] = session.read(key)
                change.put[key] = held.onto(key, record, stored, values)
            return zone.commit(self._completed(change))

        return zone.contend(min(merging), attempt) if merging else attempt()

    def _completed(self, change: Change) -> Change:
        """A chance to add to a change before it is committed."""
        return change

    def _take(self, key: str) -> bytes | None:
        """Remove a record now, and return it if this request was the one to remove it."""
        session, zone = self.core, self._zone
        record: bytes | None = None

        def attempt() -> Outcome | None:
            nonlocal record
            if (record := session.read(key, bool(self.scope.held_locks))) is None:
                return Outcome.DONE
            return zone.commit(Change({key: None}, expect={key: record}))

        try:
            return None if zone.contend(key, attempt) is None else record
        except ZeroError as error:
            blame(error, f"/user/{key}")
            raise
