"""Merges two requests' edits to one value, in time that grows in step with its size. No I/O.

Only additions and removals merge. Replacing an entry or an item may have depended on the rest of
the value, and values alone cannot tell.
"""

import pickle
from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

from ..types import NO_VALUE

MERGEABLE: tuple[Any, ...] = (dict, list, set)
_SCALARS = frozenset({str, int, bool, bytes, type(None)})


class Conflict(Exception):
    """The two edits do not merge."""


def merge(base: Any, ours: Any, theirs: Any) -> Any:
    """``base`` with both edits. Any of the three may be ``NO_VALUE``, and none is changed."""
    kinds = {type(each) for each in (base, ours, theirs) if each is not NO_VALUE}
    if len(kinds) != 1 or (kind := kinds.pop()) not in MERGEABLE:
        raise Conflict
    base = kind() if base is NO_VALUE else base
    if ours is NO_VALUE or theirs is NO_VALUE:
        # What is added to a list outlives its removal, as with flashed messages.
        if kind is not list or ours is theirs:
            raise Conflict
        edit = _list_edit(base, theirs if ours is NO_VALUE else ours)
        return [*edit.front, *edit.back] or NO_VALUE
    if kind is set:
        return (theirs - (base - ours)) | (ours - base)
    return (_merge_dicts if kind is dict else _merge_lists)(base, ours, theirs)


def _merge_dicts(base: dict[Any, Any], ours: dict[Any, Any], theirs: dict[Any, Any]) -> Any:
    entries = (
        (key, _merge_entry(*(each.get(key, NO_VALUE) for each in (base, ours, theirs))))
        for key in {**theirs, **ours, **base}
    )
    return {key: value for key, value in entries if value is not NO_VALUE}


def _merge_entry(base: Any, ours: Any, theirs: Any) -> Any:
    if type(base) not in MERGEABLE or ours is NO_VALUE or theirs is NO_VALUE:
        for one, other in (ours, theirs), (theirs, ours):
            if are_equal(other, base) and (base is NO_VALUE or one is NO_VALUE):
                return one  # One added or deleted the entry, and the other left it alone.
        if are_equal(ours, base) and are_equal(theirs, base):
            return base
    return merge(base, ours, theirs)


class _ListEdit(NamedTuple):
    front: list[Any]
    #: By the positions that the items had.
    removed: set[int]
    back: list[Any]


def _merge_lists(base: list[Any], ours: list[Any], theirs: list[Any]) -> list[Any]:
    mine, other = _list_edit(base, ours), _list_edit(base, theirs)
    if not mine.removed.isdisjoint(other.removed):
        raise Conflict
    twice = Counter(map(_fingerprint, (*other.front, *other.back)))

    def once(items: list[Any]) -> list[Any]:
        """Equal additions count once, as from a double click."""
        kept = []
        for item in items:
            twice[mark := _fingerprint(item)] -= 1
            kept += [item] * (twice[mark] < 0)
        return kept

    gone = mine.removed | other.removed
    rest = [item for index, item in enumerate(base) if index not in gone]
    return [*once(mine.front), *other.front, *rest, *other.back, *once(mine.back)]


def _list_edit(base: list[Any], items: list[Any]) -> _ListEdit:
    """What turned ``base`` into ``items``, if that can only have been additions and removals."""
    old, new = [*map(_fingerprint, base)], [*map(_fingerprint, items)]
    if new[: len(old)] == old:
        return _ListEdit([], set(), items[len(old) :])
    if new[-len(old) :] == old:
        return _ListEdit(items[: -len(old)], set(), [])
    known = set(old)
    kept = [index for index, mark in enumerate(new) if mark in known]
    start, end = (kept[0], kept[-1] + 1) if kept else (0, 0)
    removed, position = set(), start
    for index, mark in enumerate(old):
        if position < end and new[position] == mark:
            position += 1
        else:
            removed.add(index)
    front, back = items[:start], items[end:]
    # A new item where an old one has gone may be that one, replaced. Among repeated items, any
    # of them may be the one that has gone.
    replaced = (front and 0 in removed) or (back and len(old) - 1 in removed)
    if position < end or replaced or (removed and (front or back) and len(known) < len(old)):
        raise Conflict
    return _ListEdit(front, removed, back)


def are_equal(one: Any, other: Any) -> bool:
    """Equal, and of the same types throughout, so that 1 is not True."""
    return type(one) is type(other) and _fingerprint(one) == _fingerprint(other)


def _fingerprint(value: Any) -> Hashable:
    kind: Any = type(value)
    if kind in _SCALARS or value is NO_VALUE:
        return kind, value
    if kind is dict:
        return kind, frozenset((_fingerprint(k), _fingerprint(item)) for k, item in value.items())
    if kind is list or kind is tuple:
        return kind, tuple(map(_fingerprint, value))
    if kind is set or kind is frozenset:
        return kind, frozenset(map(_fingerprint, value))
    try:
        return kind, pickle.dumps(value)  # Never loaded: an object need not have ``__eq__``.
    except Exception:
        return kind, repr(value)


def become(target: Any, value: Any) -> Any:
    """``value``, made where it can be by changing ``target``, so references to that stay good."""
    kind = type(value)
    if kind not in MERGEABLE or not isinstance(target, kind):
        return value
    if kind is list:
        spare = defaultdict(list)
        for item in reversed(target):
            spare[_fingerprint(item)].append(item)
        target[:] = [same.pop() if (same := spare[_fingerprint(each)]) else each for each in value]
        return target
    if kind is dict:
        value = {key: become(target.get(key), item) for key, item in value.items()}
    target.clear()
    target.update(value)
    return target
