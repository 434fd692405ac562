"""The values that a view sees, which remember what it read and changed. Nothing here writes."""

import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgpack

from ..errors import ZeroError, blame
from ..sessions.session import Session
from ..sessions.state import ORDER
from ..types import NO_VALUE
from .conflicts import Edit, How
from .encoding import is_name, key_of, name_of
from .merge import MERGEABLE, Conflict, become, merge
from .rules import FrameworkRules

IMMUTABLE = frozenset({str, int, float, bool, bytes, type(None)})
#: In ``Draft._offered``: the view has asked with ``in``, so any container starts from nothing.
TESTED = object()


class Draft:
    """Each value is decoded when it is first asked for. Names are as the view gives them."""

    def __init__(self, session: Session, rules: FrameworkRules) -> None:
        self._session = session
        self._rules = rules
        self._encoding = rules.encoding
        self.values: dict[Any, Any] = {}
        #: For each name that has been looked up, the record that its value started from.
        self.base: dict[Any, bytes | None] = {}
        #: The names that the view has read or tested, and those that it has ever assigned.
        self.read: set[Any] = set()
        self.written: set[Any] = set()
        #: The names that it has assigned or removed since the last save.
        self.assigned: dict[Any, How] = {}
        #: Whether it has gone through the whole session, and whether it has emptied it unsaved.
        self.walked = self.cleared = False
        #: For each name that was missing, the default that the view got instead.
        self._offered: dict[Any, object] = {}
        #: Of the assigned names, those that were new, which a dict lists last.
        self._added: list[Any] = []
        #: Whether ``values`` has every name, in order, and the dict that must hold the same.
        self._is_whole = False
        self._mirror: weakref.ref[dict[Any, Any]] | None = None

    def take_over(
        self, values: dict[str, Any], offered: dict[Any, object], records: dict[str, bytes | None]
    ) -> None:
        """Start from what a ``Page`` has read in ``records``."""
        self.values = {name: value for name, value in values.items() if value is not NO_VALUE}
        self.base = {name: records.get(key_of(name)) for name in values}
        self.read, self._offered = set(values), offered

    # Reading

    def get(self, name: Any) -> Any:
        """The value, or ``NO_VALUE``."""
        if name not in self.base:
            self._decode(name)
        self.read.add(name)
        return self.values.get(name, NO_VALUE)

    def glance(self, name: Any) -> Any:
        """``get`` for our own use, which does not count as the view's reading."""
        if name not in self.base:
            self._decode(name)
        return self.values.get(name, NO_VALUE)

    def offer(self, name: Any, default: object) -> None:
        """The view found ``name`` missing, and may go on to put a container there."""
        self._offered[name] = default

    def _stored(self, name: Any) -> bytes | None:
        if self._is_whole or name in self._rules.transient:
            return None
        if type(name) is str or self._survives(name):
            return self._session.read(key_of(name))
        return None

    def storable(self, names: set[Any]) -> Iterable[Any]:
        """Those of these names that a stored value can have."""
        names = names.difference(self._rules.transient)
        return names if set(map(type, names)) <= {str} else filter(self._survives, names)

    def _survives(self, name: Any) -> bool:
        """Whether the serializer gives this name back. Most turn the name 7 into "7"."""
        if isinstance(name, str):
            return True
        try:
            return not isinstance(self._encoding.stored_name(name), str)
        except (TypeError, ValueError):
            return False

    def _decode(self, name: Any) -> None:
        try:
            record = self._stored(name)
            if record is not None and (value := self._encoding.decode(record)) is not NO_VALUE:
                self.values[name] = value
        except ZeroError as error:
            blame(error, f"/user/{key_of(name)}")
            raise
        self.base[name] = record

    def names(self) -> list[Any]:
        """In the order in which the framework's own session would list them."""
        if self._is_whole:
            return list(self.values)
        stored = [key for key in self._session.names() if is_name(key)]
        stored.sort(key=lambda key: key if key[0] == "#" else name_of(key))
        if len(stored) > 1 and self._rules.keeps_order() and (order := self._session.read(ORDER)):
            ranks = {key: rank for rank, key in enumerate(msgpack.unpackb(order))}
            stored.sort(key=lambda key: ranks.get(key, len(ranks)))
        added = dict.fromkeys(self._added)
        names = [name for name in map(name_of, stored) if name not in added]
        names = [*dict.fromkeys([*names, *(n for n in self.values if n not in added)]), *added]
        return [name for name in names if name in self.values or name not in self.base]

    def is_empty(self, but_for: str | None) -> bool:
        if self.values if but_for is None else self.values.keys() - {but_for}:
            return False
        if self._is_whole:
            return True
        snapshot = self._session.reader.snapshot
        for key in reversed(snapshot.records if snapshot.complete else [*self._session.names()]):
            if key != but_for and is_name(key) and name_of(key) not in self.base:
                return False
        return True

    def whole(self) -> dict[Any, Any]:
        """Every value, in order."""
        if not self._is_whole:
            names = self.names()
            unseen = [name for name in names if name not in self.base]
            self._session.read_many([key_of(name) for name in unseen])
            for name in unseen:
                self._decode(name)
            self.values = {name: self.values[name] for name in names if name in self.values}
            self._is_whole = True
        return self.values

    def mirror_in(self, mirror: dict[Any, Any]) -> None:
        """Keep the values in the entries of ``mirror`` too, where code written in C looks."""
        values = self.whole()
        dict.clear(mirror)
        dict.update(mirror, values)
        self._mirror = weakref.ref(mirror)

    @property
    def is_mirrored(self) -> bool:
        return self._mirror is not None

    # Changing

    def _set(self, name: Any, value: Any) -> None:
        mirror = self._mirror() if self._mirror else None
        if value is NO_VALUE:
            self.values.pop(name, None)
            if mirror is not None:
                dict.pop(mirror, name, None)
        else:
            self.values[name] = value
            if mirror is not None:
                dict.__setitem__(mirror, name, value)

    def assign(self, name: Any, value: Any, how: How | None = None) -> None:
        """Give ``name`` a value, or with ``NO_VALUE`` remove it."""
        if name in self.base:
            is_there = name in self.values
        else:  # Not decoded, so that an assignment can replace a record that is corrupt.
            is_there = (record := self._stored(name)) is not None
            self.base[name] = record
        self.assigned[name] = how or self._how(name, value, is_there)
        self.written.add(name)
        if not is_there and value is not NO_VALUE:
            self._added = [*(each for each in self._added if each != name), name]
        self._set(name, value)

    def _how(self, name: Any, value: Any, is_there: bool) -> How:
        if value is NO_VALUE:
            return How.REMOVED
        if type(value) in IMMUTABLE:
            return How.REPLACED
        earlier = self.assigned.get(name, How.EDITED)
        if is_there:
            return earlier if self.values.get(name) is value else How.REPLACED
        offered = self._offered.get(name)
        is_start = name in self.read and isinstance(value, MERGEABLE)
        starts_empty = is_start and (not value or offered is TESTED or offered is value)
        return earlier if starts_empty else How.REPLACED

    def clear(self) -> None:
        transient = {name: self.base[name] for name in self._rules.transient if name in self.base}
        for name in list(self.values):
            self._set(name, NO_VALUE)
        self.base, self.assigned, self._added = transient, {}, []
        self.cleared = self.walked = self._is_whole = True

    def edits(self, names: Iterable[Any] | None = None) -> dict[Any, Edit]:
        """What a save would write, of these names or of all."""
        encoding, values, assigned, found = self._encoding, self.values, self.assigned, {}
        for name in {**values, **assigned} if names is None else names:
            if name not in assigned and type(values.get(name)) in IMMUTABLE:
                continue
            if name in self._rules.transient:
                continue
            value, how = values.get(name, NO_VALUE), assigned.get(name)
            try:
                if value is NO_VALUE:
                    found[name] = Edit(None, How.REMOVED)
                elif (base := self.base[name]) is None or how not in (None, How.EDITED):
                    found[name] = Edit(encoding.encode(value), how or How.EDITED)
                elif record := encoding.encode_if_changed(value, base):
                    found[name] = Edit(record, How.EDITED)
            except ZeroError as error:
                blame(error, f"/user/{self._encoding.key(name)}")
                raise
        return found if set(map(type, found)) <= {str} else self._without_false_removals(found)

    def _without_false_removals(self, edits: dict[Any, Edit]) -> dict[Any, Edit]:
        """The names 7 and "7" may share a key, and removing one must not take the other's value."""
        stored = {self._encoding.key(name) for name, edit in edits.items() if edit.record}
        return {
            name: edit
            for name, edit in edits.items()
            if edit.record or (self.base[name] and self._encoding.key(name) not in stored)
        }

    def order(self) -> bytes | None:
        """The record of the keys' order, if new names call for one. Adding is never a conflict."""
        snapshot = self._session.reader.snapshot
        if not (self._added and self._rules.keeps_order() and snapshot.complete):
            return None
        names = [name for name in self.names() if name not in self._rules.transient]
        # The names 7 and "7" may have one key.
        keys = [*dict.fromkeys(map(self._encoding.key, names))]
        record: bytes = msgpack.packb(keys)
        return record if ORDER in snapshot.records or keys != sorted(keys) else None

    # Following the store

    def saved(self, records: dict[Any, bytes | None]) -> None:
        """The store now has ``records`` for these names."""
        self.base.update(records)
        for name in records:
            self.assigned.pop(name, None)
        if self._added:
            self._added = [name for name in self._added if name not in records]
        self.cleared = False

    def merged(self, name: Any, record: bytes | None) -> None:
        """What was saved has another request's changes too, so the view's object gets them."""
        self.base[name] = record
        self._become(name, record)

    def _become(self, name: Any, record: bytes | None) -> None:
        value = NO_VALUE if record is None else self._encoding.decode(record)
        self._set(name, become(self.values.get(name), value))

    def refresh(self, name: Any, record: bytes | None) -> bool:
        """Bring in what is stored now. False if the view's own change stands in the way."""
        if self.cleared or name in self._rules.transient:
            return False
        if name not in self.base and not self._is_whole:
            return True
        if record == (base := self.base.setdefault(name, None)):
            return True
        edit = None
        with suppress(TypeError, ValueError):  # Scratch edits, which could never have been saved.
            edit = self.edits([name]).get(name)
        if edit is None:
            self._become(name, record)
            self.assigned.pop(name, None)
        elif edit.how is How.EDITED and base and record:
            decode = self._encoding.decode
            try:
                merged = merge(decode(base), self.values[name], decode(record))
            except Conflict:
                return False
            self._set(name, become(self.values[name], merged))
        else:
            return False
        self.base[name] = record
        return True

    def forget(self, names: Iterable[Any] | None = None) -> None:
        """Let go of these values, or of all, so that they are read from the session again."""
        if names is None:
            names = [*self.base, *self.values]
            self.read, self.written, self.walked, self.cleared = set(), set(), False, False
        for name in names:
            if name not in self._rules.transient:
                self._set(name, NO_VALUE)
                self.base.pop(name, None)
                self.assigned.pop(name, None)
        self._added = [name for name in self._added if name in self.values]
        self._is_whole = self.cleared
        if self._mirror and (mirror := self._mirror()) is not None:
            self.mirror_in(mirror)
