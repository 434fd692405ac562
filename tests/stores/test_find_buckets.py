"""``Store.find_buckets``: each store's own, and the default that a user's store gets."""

from functools import partial

import pytest

from zero_middleware.stores import Change, Store


@pytest.fixture(params=["own", "default"])
def find(request, store):
    return store.find_buckets if request.param == "own" else partial(Store.find_buckets, store)


def fill(store, names):
    store.commit_each([(name, Change({"a": b"", "b": b""})) for name in names])


def pages(find, prefix, count):
    found, cursor = [], ""
    while cursor is not None:
        names, cursor = find(prefix, cursor, count)
        found.append(names)
    return found


def test_the_cursors_lead_to_each_bucket_with_the_prefix_and_no_other(store, find):
    wanted = ["", "文", *map(str, range(120))]
    fill(store, ["o", "p", "p9", "p;", "q:1", "xp:1", *(f"p:{name}" for name in wanted)])
    found = pages(find, "p:", 10)
    assert sorted(name for page in found for name in page) == sorted(wanted)
    assert max(map(len, found)) <= 30


def test_a_prefix_is_no_pattern(store, find):
    fill(store, ["a*[b]%_\\?1", "axb1", "a*bxx\\?2"])
    assert find("a*[b]%_\\?", "", 10) == (["1"], None)
    assert find("none", "", 10) == ([], None)


def test_a_bucket_that_goes_between_two_calls_hides_no_other(store, find):
    fill(store, [f"p:{n}" for n in range(60)])
    seen, cursor = set(), ""
    while cursor is not None:
        names, cursor = find("p:", cursor, 7)
        seen.update(names)
        store.commit_each([(f"p:{name}", Change(clear="")) for name in names])
    assert seen == set(map(str, range(60)))


@pytest.mark.parametrize("cursor", ["zz", "-1", "9" * 40, "²", "' OR 1=1 --", "\U0010ffff"])
def test_any_text_is_a_cursor(store, find, cursor):
    fill(store, ["o", "p:1", "q"])
    assert set(find("p:", cursor, 10)[0]) <= {"1"}
