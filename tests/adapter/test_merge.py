"""The three-way merge, on values alone."""

from contextlib import suppress
from copy import deepcopy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from zero_middleware.adapter.merge import Conflict, become, merge
from zero_middleware.types import NO_VALUE

# Few enough that items repeat, and with some that are equal but of different types.
scalars = st.sampled_from([0, 1, True, 1.0, "a", "", None, (1,)])
keys = st.sampled_from("abc")
values = st.recursive(
    scalars | st.sets(st.integers(0, 3)),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner),
    max_leaves=8,
)
lists = st.lists(values, max_size=5)
flat_lists = st.lists(scalars, max_size=8)
maps = st.dictionaries(keys, values)


def exactly(value):
    """Tells 1 from True and from 1.0, at any depth."""
    if isinstance(value, dict):
        return {key: exactly(item) for key, item in value.items()}
    return [exactly(item) for item in value] if isinstance(value, list) else (type(value), value)


def alike(count):
    return st.one_of(st.tuples(*[kind] * count) for kind in (values, lists, flat_lists, maps))


@given(alike(2))
def test_an_unopposed_edit_is_kept_exactly_or_is_a_conflict(pair):
    base, edited = pair
    for ours, theirs in (edited, deepcopy(base)), (deepcopy(base), edited):
        with suppress(Conflict):
            assert exactly(merge(base, ours, theirs)) == exactly(edited)


@given(alike(3))
def test_merging_changes_none_of_its_arguments(three):
    before = exactly(list(three))
    with suppress(Conflict):
        merge(*three)
    assert exactly(list(three)) == before


@given(maps, maps, maps, maps, st.lists(keys, max_size=3))
def test_adding_and_deleting_entries_commute_at_any_depth(left, new_left, right, new_right, path):
    new_left = {key: left.get(key, value) for key, value in new_left.items()}
    new_right = {key: right.get(key, value) for key, value in new_right.items()}

    def whole(left, right):
        value = {(side, k): v for side, half in enumerate((left, right)) for k, v in half.items()}
        for key in path:
            value = {key: value}
        return value

    base, one, other = whole(left, right), whole(new_left, right), whole(left, new_right)
    both = exactly(whole(new_left, new_right))
    assert exactly(merge(base, one, other)) == exactly(merge(base, other, one)) == both


@given(*[st.sets(st.integers(0, 6))] * 3)
def test_a_set_gets_both_requests_additions_and_removals(base, one, other):
    both = {n for n in range(7) if (n in one and n in other) or (n in one | other) > (n in base)}
    assert merge(base, one, other) == merge(base, other, one) == both


@given(lists, lists, st.lists(lists, max_size=4))
def test_appends_are_neither_lost_nor_doubled_however_often_a_commit_is_retried(base, mine, others):
    stored, ours = base, base + mine
    for added in others:
        stored = stored + [("theirs", item) for item in added]
        assert exactly(merge(base, ours, stored)) == exactly(stored + mine)


def test_equal_additions_count_once():
    assert merge(["a"], ["a", "b", "b", "c"], ["a", "b"]) == ["a", "b", "b", "c"]


def test_what_is_added_to_a_list_outlives_its_removal():
    assert merge(["a"], NO_VALUE, ["a", "b"]) == merge(["a"], ["a", "b"], NO_VALUE) == ["b"]


@given(st.sets(st.integers(0, 5)), st.sets(st.integers(0, 4)), st.sampled_from([str, dict]))
def test_removals_and_an_append_all_apply(mine, theirs, kind):
    def items(ids):
        return [str(id) if kind is str else {"id": id} for id in sorted(ids)]

    ids, mine = set(range(6)), mine - theirs
    base, one, other = items(ids), items(ids - mine), items(ids - theirs | {9})
    assert merge(base, one, other) == merge(base, other, one) == items(ids - mine - theirs | {9})


def line(id, qty=1, note=""):
    return {"id": id, "qty": qty, "note": note}


CONFLICTS = {
    "one leaf": ({"n": 1}, {"n": 2}, {"n": 3}),
    "one leaf, to the same value": ({"n": 1}, {"n": 2}, {"n": 2}),
    "a new entry": ({}, {"n": 1}, {"n": 2}),
    "an entry removed and edited": ({"a": {"n": 1}}, {}, {"a": {"n": 1, "m": 2}}),
    "an entry replaced, and another added": ({"who": "a"}, {"who": "b"}, {"who": "a", "ok": 1}),
    "the same, deeper down": ({"x": {"who": 1}}, {"x": {"who": 2}}, {"x": {"who": 1}, "ok": 1}),
    "the same entry deleted": ({"a": 1}, {}, {"b": 2}),
    "a dict removed and edited": ({"a": 1}, NO_VALUE, {"a": 1, "b": 2}),
    "the same item removed": ([1, 2], [2], [2, 3]),
    "two positions": ([0, 0, 0], [1, 0, 0], [0, 0, 1]),
    "the last item replaced, and one appended": ([1, 2], [1, 9], [1, 2, 3]),
    "two lines edited": ([line(1), line(2)], [line(1, 2), line(2)], [line(1), line(2, 2)]),
    "a sort": ([2, 1], [1, 2], [2, 1, 3]),
    "a change of type": ([1], {"a": 1}, [1, 2]),
    "one position": ([1, 2], [3, 2], [4, 2]),
    "an item moved and removed": ([1, 2, 3], [2, 3, 1], [2, 3]),
    "a line edited and exchanged": ([line(1)], [line(1, note="gift")], [line(2)]),
    "two fields of a line": ([line(1)], [line(1, note="gift")], [line(1, qty=2)]),
    "a line edited and removed": ([line(1)], [line(1, qty=2)], []),
    "the same, as its neighbour goes": ([line(1), line(2)], [line(2, qty=2)], [line(1)]),
    "a line edited deep down and removed": ([{"a": {"n": 1}}], [{"a": {"n": 2}}], []),
    "a line filled and removed": ([{}], [{"id": 1}], []),
    "a line emptied and removed": ([{"id": 1}], [{}], []),
}


@pytest.mark.parametrize(("base", "one", "other"), CONFLICTS.values(), ids=CONFLICTS)
def test_edits_that_overlap_conflict_in_either_order(base, one, other):
    for ours, theirs in (one, other), (other, one):
        with pytest.raises(Conflict):
            merge(base, ours, theirs)


def test_containers_that_both_requests_made_are_joined():
    assert merge(NO_VALUE, {"a": [1]}, {"a": [2], "b": 3}) == {"a": [2, 1], "b": 3}


def test_the_later_of_two_items_put_in_front_goes_first():
    assert merge([0], ["later", 0], ["earlier", 0]) == ["later", "earlier", 0]


def test_a_long_list_merges_appends_but_is_not_aligned_once_rearranged():
    base = list(range(2000))
    assert merge(base, [*base[1:], "a"], [*base, "b"]) == [*base[1:], "b", "a"]
    with pytest.raises(Conflict):
        merge(base, base[::-1], [*base, "b"])


@given(alike(2))
def test_become_gives_the_value_exactly(pair):
    target, value = pair
    assert exactly(become(target, deepcopy(value))) == exactly(value)


def test_become_keeps_references_good():
    target = {"cart": (cart := [first := line(1)])}
    assert become(target, {"cart": [line(0), line(1)]}) is target
    assert target["cart"] is cart
    assert cart[1] is first
