"""Settles a conflict over a session's values: what a late save stores. Nothing here does I/O.

A save is late if the session has changed since the request read it. The four rules that are marked
below are those of the table in docs/sessions.md.
"""

import enum
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ..errors import StoreError
from ..types import NO_VALUE
from .encoding import Encoding
from .merge import MERGEABLE, Conflict, are_equal, merge
from .touches import Rivals

#: By key. None stands for a key that is not there.
Records = Mapping[str, bytes | None]


class How(enum.Enum):
    """How a request came by a value, which decides whether it can merge."""

    #: It edited the object that the session gave it, or a container put where there was none.
    EDITED = enum.auto()
    #: It removed the value, and perhaps then started another container.
    REMOVED = enum.auto()
    #: It gave ``setdefault`` a scalar.
    DEFAULTED = enum.auto()
    REPLACED = enum.auto()


class Edit(NamedTuple):
    #: None if the key is to go.
    record: bytes | None
    how: How


class Request(NamedTuple):
    """What a request read and did. Its ``last_wins_keys`` are left out."""

    #: The session as the request saw it.
    before: Records
    touched: Collection[str]
    edits: Mapping[str, Edit]
    #: The keys that ``pop(key, default)`` has given it.
    taken: Collection[str]
    logs_in_or_out: bool
    #: Whether it is a POST or the like.
    is_unsafe: bool


class Verdict(NamedTuple):
    #: What to store. None if the request gives way.
    put: dict[str, bytes | None] | None
    merged: Collection[str] = ()
    #: The keys at which a change is lost, whichever request made it.
    lost: Collection[str] = ()


def settle(request: Request, stored: Records, rivals: Rivals, encoding: Encoding) -> Verdict:
    """What to do with the request's edits, now that the session holds ``stored``."""
    edits, values = request.edits, _Values(encoding, request.before, stored)
    mine = {key: edit.record for key, edit in edits.items()}
    changed = values.changed()
    if not (stale := changed.intersection(request.touched)):
        return Verdict(mine)  # Rule 1: nothing that it touched has changed.

    merges = {key: stored[key] for key in stale - edits.keys() if values.refilled(key, request)}
    for key in stale & edits.keys():
        with suppress(Conflict, StoreError):
            merges[key] = _merged(key, edits[key], values, rivals)
    # Rule 2: only keys that it changes itself have changed. They all merge or none does, since a
    # cart that merged beside a total that did not would be out of step with it.
    if stale <= edits.keys() | merges.keys():
        if stale <= merges.keys():
            return Verdict(mine | merges, merges)
        return Verdict(mine, lost=stale & edits.keys())

    # Rule 3: no other request has acted on a key that this one changes without a merge.
    contested = (key for key in (*edits, *request.taken) if key not in merges)
    if not any(key in changed or rivals.have_touched(key) for key in contested):
        return Verdict(mine | merges, merges)

    # Rule 4: each acted on what the other was changing, so one of them wins whole.
    insists = request.is_unsafe or request.taken
    if not (
        request.logs_in_or_out
        or values.ends_a_value(mine)
        or (insists and not values.ends_a_value({key: stored[key] for key in changed}))
    ):
        return Verdict(None, lost=edits.keys())
    # What only ``request.gc`` has written is left alone, and what was popped stays popped.
    undone = {key for key in changed if key in stale or rivals.have_touched(key)}
    undone -= {key for key in rivals.taken if stored.get(key) is None}
    return Verdict({key: request.before.get(key) for key in undone} | mine, lost=undone)


def _merged(key: str, edit: Edit, values: "_Values", rivals: Rivals) -> bytes | None:
    base, ours = values.decode(values.before.get(key)), values.decode(edit.record)
    theirs = values.decode(values.stored[key])
    if edit.how is How.DEFAULTED or (edit.how is How.EDITED and base is NO_VALUE and not ours):
        return values.stored[key]  # It only made sure that something is there.
    if edit.record is None and values.stored[key] is None:
        return None
    if edit.how is How.REPLACED or (edit.record is not None and rivals.have_replaced(key)):
        raise Conflict
    # A list that was removed and started again is all additions, whatever it shares with the old.
    we_removed, they_removed = edit.how is How.REMOVED, key in rivals.removed
    if base is not NO_VALUE and (we_removed or they_removed):
        ours = ours if we_removed else merge(base, ours, NO_VALUE)
        theirs = theirs if they_removed or theirs is NO_VALUE else merge(base, NO_VALUE, theirs)
        base = NO_VALUE
        if ours is NO_VALUE and theirs is NO_VALUE:
            return None
    value = merge(base, ours, theirs)
    return None if value is NO_VALUE else values.encoding.encode_again(value)


class _Values(NamedTuple):
    """Looks into the records, since values are compared and not their bytes."""

    encoding: Encoding
    before: Records
    stored: Records

    def decode(self, record: bytes | None) -> Any:
        return NO_VALUE if record is None else self.encoding.decode(record)

    def changed(self) -> set[str]:
        return {key for key, now in self.stored.items() if self._differ(self.before.get(key), now)}

    def _differ(self, old: bytes | None, new: bytes | None) -> bool:
        try:
            return old != new and not (old and new and are_equal(*map(self.decode, (old, new))))
        except StoreError:
            return True

    def refilled(self, key: str, request: Request) -> bool:
        """Whether others have added to a list that the request took, which is theirs to keep."""
        return key in request.taken and type(self.decode(self.stored[key])) is list

    def ends_a_value(self, after: Records) -> bool:
        """Whether these records remove a scalar, or make it false, as a logout does.

        A counter that reaches zero counts too: we cannot tell it from a right that is withdrawn.
        """
        for key, record in after.items():
            try:
                old, new = self.decode(self.before.get(key)), self.decode(record)
            except StoreError:
                continue
            was_set = old is not NO_VALUE and not isinstance(old, MERGEABLE) and old
            if was_set and (new is NO_VALUE or not new):
                return True
        return False
