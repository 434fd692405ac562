"""Three-way merging of two requests' edits to one value. Nothing here does I/O."""

import pickle
from collections import defaultdict
from collections.abc import Hashable
from difflib import SequenceMatcher
from typing import Any, NamedTuple

from ..types import NO_VALUE

MERGEABLE: tuple[Any, ...] = (dict, list, set)
_SCALARS = frozenset({str, int, bool, bytes, type(None)})
#: Past this many pairs of items, a rearranged list is not worth aligning.
_MOST_PAIRS = 1_000_000


class Conflict(Exception):
    """Both edits changed the same part of the value."""


def merge(base: Any, ours: Any, theirs: Any) -> Any:
    """``base`` with both edits. Any of the three may be ``NO_VALUE``, and none is changed."""
    kind = type(ours)
    if kind in MERGEABLE and type(theirs) is kind and (type(base) is kind or base is NO_VALUE):
        base = kind() if base is NO_VALUE else base
        if kind is set:
            return (theirs - (base - ours)) | (ours - base)
        return (_merge_maps if kind is dict else _merge_lists)(base, ours, theirs)
    before = _print(base)
    if _print(ours) == before:
        return theirs
    if _print(theirs) == before or ours is theirs is NO_VALUE:
        return ours
    raise Conflict


def _merge_maps(base: dict[Any, Any], ours: dict[Any, Any], theirs: dict[Any, Any]) -> Any:
    merged = {
        key: merge(*(each.get(key, NO_VALUE) for each in (base, ours, theirs)))
        for key in {**theirs, **ours}
    }
    return {key: value for key, value in merged.items() if value is not NO_VALUE}


class _Edit(NamedTuple):
    """What was done to a list, by the positions that it had."""

    removed: set[int]
    #: Those of the removed that have something else in their place.
    replaced: set[int]
    #: Those of the replaced that may still be there, edited.
    edited: set[int]
    #: What stands in place of each position, and what comes before each. The end is a position.
    instead: dict[int, Any]
    before: dict[int, list[Any]]
    added: set[Hashable]


def _merge_lists(base: list[Any], ours: list[Any], theirs: list[Any]) -> list[Any]:
    prints = [_print(item) for item in base]
    mine, other = _edit(base, prints, ours), _edit(base, prints, theirs)
    for index in mine.removed & other.removed:
        # Two versions of one item are never merged: a new qty looks just like a new product id.
        rewritten = index in mine.replaced and index in other.replaced
        edited = index in mine.edited or index in other.edited
        moved = prints[index] in mine.added or prints[index] in other.added
        if rewritten or edited or moved:
            raise Conflict
    merged: list[Any] = []
    for index in range(len(base) + 1):
        # The later request's items go last, or first where it was putting them in front.
        for edit in (mine, other) if index == 0 and base else (other, mine):
            merged += edit.before.get(index, ())
        merged += [edit.instead[index] for edit in (mine, other) if index in edit.instead]
        if index < len(base) and index not in mine.removed and index not in other.removed:
            merged.append(base[index])
    return merged


def _edit(base: list[Any], old: list[Hashable], items: list[Any]) -> _Edit:
    new = [_print(item) for item in items]
    edit = _Edit(set(), set(), set(), {}, defaultdict(list), set())
    for start, end, first, last in _differences(old, new):
        edit.removed.update(range(start, end))
        edit.added.update(new[first:last])
        if first < last:
            edit.replaced.update(range(start, end))
        if first < last and start < end:
            parts = {part for item in items[first:last] for part in _parts(item)}
            edit.edited.update(i for i in range(start, end) if _may_live_on(base[i], parts))
        for index in range(start, min(end, start + last - first)):
            # At the end of a list, a new item is an append unless it can be the old one, edited.
            if end == len(base) and type(base[index]) not in MERGEABLE:
                break
            if end < len(base) or _is_empty(items[first]):
                edit.edited.add(index)
            edit.instead[index] = items[first]
            first += 1
        edit.before[end] += items[first:last]
    return edit


def _may_live_on(item: Any, parts: set[Hashable]) -> bool:
    """Whether items with these ``parts`` could be ``item``, edited: any likeness counts."""
    return _is_empty(item) or not parts.isdisjoint(_parts(item))


def _is_empty(item: Any) -> bool:
    return type(item) in MERGEABLE and not item


def _parts(item: Any) -> set[Hashable]:
    """A container's entries. One that is a container too stands for any of its kind."""
    if type(item) not in MERGEABLE:
        return set()
    entries = item.items() if type(item) is dict else ((None, each) for each in item)
    return {(_print(k), type(v) if type(v) in MERGEABLE else _print(v)) for k, v in entries}


def _differences(old: list[Hashable], new: list[Hashable]) -> list[tuple[int, int, int, int]]:
    """Each says that ``old[a:b]`` became ``new[c:d]``. Removals and appends are tried first."""
    found, position, kept = [], 0, 0
    for item in new:
        try:
            index = old.index(item, position)
        except ValueError:
            break
        found += [(position, index, kept, kept)] * (index > position)
        position, kept = index + 1, kept + 1
    gone = {item for start, end, _, _ in found for item in old[start:end]} | {*old[position:]}
    if gone.isdisjoint(new[kept:]):
        return [*found, (position, len(old), kept, len(new))]
    if len(old) * len(new) > _MOST_PAIRS:
        raise Conflict
    steps = SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
    return [(a, b, c, d) for tag, a, b, c, d in steps if tag != "equal"]


def _print(value: Any) -> Hashable:
    """Equal only for values of the same types throughout, so that 1 is not True."""
    kind: Any = type(value)
    if kind in _SCALARS or value is NO_VALUE:
        return kind, value
    if kind is dict:
        return kind, frozenset((_print(key), _print(item)) for key, item in value.items())
    if kind is list or kind is tuple:
        return kind, tuple(map(_print, value))
    if kind is set or kind is frozenset:
        return kind, frozenset(map(_print, value))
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
            spare[_print(item)].append(item)
        target[:] = [found.pop() if (found := spare[_print(item)]) else item for item in value]
        return target
    if kind is dict:
        value = {key: become(target.get(key), item) for key, item in value.items()}
    target.clear()
    target.update(value)
    return target
