"""What every store promises."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from zero_middleware.stores import Change, Outcome, RedisStore
from zero_middleware.stores.base import PEEK_BYTES, PEEK_RECORDS

from ..support.processes import wait_for


def test_missing_records_are_none(store):
    assert list(store.read("b", ["x", ""])) == [None, None]
    assert store.read_all("b") == {}
    assert store.keys("b", "") == []
    assert list(store.buckets()) == []


@pytest.mark.parametrize("key", ["", "a/b", "文", "*[?]\\", "' OR 1=1 --", "\U0010ffff", "{x}"])
@pytest.mark.parametrize("value", [b"", b"\0\xff\r\n", b"x" * 100_000], ids=len)
def test_any_key_holds_any_bytes(store, key, value):
    assert store.commit("b", Change({key: value}, expect={key: None})) is Outcome.DONE
    assert list(store.read("b", [key])) == [value]
    assert store.read_all("b") == {key: value}
    assert store.keys("b", "") == store.keys("b", key) == [key]
    assert store.commit("b", Change({key: b"next"}, expect={key: value})) is Outcome.DONE


def test_reads_500_keys_in_order(store):
    records = {str(n): b"%d" % n for n in range(500)}
    store.commit("b", Change(dict(records)))
    assert list(store.read("b", list(records))) == list(records.values())


def test_buckets_are_apart(store):
    store.commit("b", Change({"k": b"1"}))
    store.commit("b:keys", Change({"k": b"2"}))
    store.commit("b", Change(clear=""))
    assert list(store.buckets()) == [("b:keys", None)]


def test_clear_takes_a_prefix_and_comes_before_put(store):
    store.commit("b", Change({"a": b"1", "a/x": b"2", "a/y": b"3", "ab": b"4"}))
    store.commit("b", Change({"a/y": b"5"}, clear="a/"))
    assert store.read_all("b") == {"a": b"1", "a/y": b"5", "ab": b"4"}


@pytest.mark.parametrize(
    ("condition", "outcome"),
    [
        ({"expect": {"a": b"other"}}, Outcome.CONFLICT),
        ({"expect": {"a": None}}, Outcome.CONFLICT),
        ({"expect": {"z": b""}}, Outcome.CONFLICT),
        ({"max_records": 1}, Outcome.FULL),
        ({"locks": [("", "nobody")]}, Outcome.LOCK_LOST),
    ],
)
def test_a_failed_condition_writes_nothing(store, condition, outcome):
    store.commit("b", Change({"a": b"1"}))
    assert store.commit("b", Change({"a": b"2", "n": b"3"}, clear="", **condition)) is outcome
    assert store.read_all("b") == {"a": b"1"}


def test_a_full_bucket_still_takes_replacements(store):
    store.commit("b", Change({"a": b"1", "b": b"1"}))
    assert store.commit("b", Change({"a": b"2", "b": None}, max_records=1)) is Outcome.DONE


def test_racing_swaps_each_count_once(store):
    def increment(_):
        while True:
            (old,) = store.read("b", ["n"])
            change = Change({"n": b"%d" % (int(old or 0) + 1)}, expect={"n": old})
            if store.commit("b", change) is Outcome.DONE:
                return

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(increment, range(100)))
    assert store.read_all("b") == {"n": b"100"}


@pytest.mark.parametrize(
    ("name", "free"),
    [("", False), ("a/", False), ("a/b/", False), ("a/b/c/", False), ("a/c/", True)],
)
def test_locks_conflict_along_a_path(store, name, free):
    assert store.acquire("b", "a/b/", "one")
    assert store.acquire("other", name, "two")
    assert store.acquire("b", name, "two") is free


def test_only_the_holder_releases(store):
    assert store.acquire("b", "a b/", "one")
    assert store.acquire("b", "", "one")
    store.release("b", "", "one")
    store.release("b", "a b/", "two")
    assert not store.acquire("b", "a b/", "two")
    assert store.commit("b", Change({"k": b""}, locks=[("a b/", "one")])) is Outcome.DONE
    store.release("b", "a b/", "one")
    assert store.acquire("b", "a b/", "two")
    assert store.commit("b", Change({"k": b""}, locks=[("a b/", "one")])) is Outcome.LOCK_LOST


def test_ttl_only_grows_and_survives_a_clear(store):
    store.commit("b", Change({"k": b"1"}, ttl=1000))
    store.commit("b", Change({"k": b"2"}, ttl=10))
    store.commit("b", Change({"j": b"3"}, clear=""))
    store.commit("b", Change({"j": None, "i": b"4"}))
    assert dict(store.buckets()) == {"b": pytest.approx(1000, abs=60)}


def test_expired_buckets_go_in_bounded_steps(store, clock):
    store.commit("old", Change({str(n): b"" for n in range(25)}, ttl=0.01))
    store.commit("young", Change({"k": b""}, ttl=1000))
    store.commit("lasting", Change({"k": b""}))
    clock.advance(1)
    if not isinstance(store, RedisStore):
        assert [store.purge(10) for _ in range(4)] == [10, 10, 5, 0]
    wait_for(lambda: not store.read_all("old") and not store.keys("old", ""))
    assert sorted(dict(store.buckets())) == ["lasting", "young"]


def test_works_on_after_sync_and_close(store):
    store.commit("b", Change({"k": b"1"}))
    store.sync("b")
    store.close()
    assert store.read_all("b") == {"k": b"1"}


def test_peek_gives_what_was_asked_for_whatever_its_size(store):
    assert store.peek("b", ["k"])[0] == {}
    records = {"": b"", "文": b"\0\xff", "large": b"x" * (PEEK_BYTES + 1)}
    store.commit("b", Change(dict(records)))
    assert store.peek("b", [*records, "missing"])[0] == records


def test_peek_brings_small_records_along_and_only_names_large_ones(store):
    assert store.peek("b", ["k"]) == ({}, True)
    small = {"": b"state", "empty": b"", "edge": b"x" * PEEK_BYTES}
    store.commit("b", Change({**small, "large": b"x" * (PEEK_BYTES + 1)}))
    assert store.peek("b", ["", "missing"]) == ({**small, "large": None}, True)
    store.commit("b", Change({"large": b"shrunk", "edge": b"x" * (PEEK_BYTES + 1), "empty": None}))
    assert store.peek("b", [""]) == ({"": b"state", "large": b"shrunk", "edge": None}, True)


def test_peek_leaves_the_rest_of_a_crowded_bucket(store):
    records = {str(n): b"%d" % n for n in range(PEEK_RECORDS)}
    store.commit("b", Change(dict(records)))
    assert store.peek("b", ["7"]) == (records, True)
    store.commit("b", Change({"one more": b""}))
    assert store.peek("b", ["7", "missing"]) == ({"7": b"7"}, False)


@pytest.mark.parametrize(
    ("start", "count", "keys"),
    [
        ("", 2, "Ba"),
        ("a", 2, "ac"),
        ("b", 3, "céB"),
        ("文", 1, "B"),
        ("c", 9, "céBa"),
        ("a", 0, ""),
    ],
)
def test_records_from_goes_round_in_key_order(store, start, count, keys):
    assert store.records_from("b", start, count) == {}
    store.commit("b", Change({key: key.encode() for key in "caéB"}))
    found = store.records_from("b", start, count)
    assert list(found.items()) == [(key, key.encode()) for key in keys]


@pytest.mark.parametrize(
    ("prefix", "names"),
    [
        ("", ["", "a", "a!", "a0", "b", "文"]),
        ("a/", ["x", "x.y", "z"]),
        ("a/x/", ["1", "2"]),
        ("b/", ["\U0010ffff"]),
        ("c/", []),
    ],
)
def test_children_names_each_once_in_order(store, prefix, names):
    keys = ["", "a", "a!", "a/x", "a/x.y", "a/x/1", "a/x/2/deep", "a/z/1", "a0", "文/1"]
    store.commit("b", Change(dict.fromkeys([*keys, "b/\U0010ffff/1"], b"")))
    assert store.children("b", prefix) == names


def test_a_lock_from_the_queue_is_a_lock_like_any_other(store):
    assert [store.queue("b", "a/", "one") for _ in range(2)] == [0, 0]
    assert store.queue("b", "c/", "two") == store.queue("other", "a/", "two") == 0
    assert not store.acquire("b", "a/x/", "two")
    assert store.queue("b", "a/", "two") == 1
    assert store.commit("b", Change(locks=[("a/", "one")])) is Outcome.DONE
    assert store.commit("b", Change(locks=[("a/", "two")])) is Outcome.LOCK_LOST
    store.release("b", "a/", "one")
    assert store.queue("b", "a/", "two") == 0


def test_waiters_are_served_in_order(store):
    line = ["m", "z", "a", "q"]
    assert [store.queue("b", "k/", holder) for holder in line] == [0, 1, 2, 3]
    for _ in range(6):
        store.release("b", "k/", line[0])
        line.append(line.pop(0))
        assert all(store.queue("b", "k/", holder) for holder in reversed(line[1:]))
        assert [store.queue("b", "k/", holder) for holder in line] == [0, 1, 2, 3]


def test_release_leaves_the_line(store):
    assert [store.queue("b", "k/", holder) for holder in "abc"] == [0, 1, 2]
    store.release("b", "k/", "b")
    assert [store.queue("b", "k/", holder) for holder in "acb"] == [0, 1, 2]


def test_narrow_locks_do_not_starve_a_wide_one(store):
    assert store.queue("b", "a/1/", "first") == 0
    assert store.queue("b", "a/", "wide") == 1
    assert store.queue("b", "a/2/", "late") == 1
    assert store.queue("b", "c/", "beside") == 0
    store.release("b", "a/1/", "first")
    assert store.queue("b", "a/2/", "late") == 1
    assert store.queue("b", "a/", "wide") == 0


@pytest.mark.parametrize("wanted", ["a/2/", "a/1/x/", "a/", ""])
def test_a_holder_goes_before_those_who_wait_for_it(store, wanted):
    assert store.queue("b", "a/1/", "holder") == 0
    assert store.queue("b", "a/", "wide") == 1
    assert store.queue("b", wanted, "holder") == 0


def test_acquire_takes_no_notice_of_the_line(store):
    assert [store.queue("b", "k/", holder) > 0 for holder in "abc"] == [False, True, True]
    store.release("b", "k/", "a")
    assert store.acquire("b", "k/", "c")
    assert [store.queue("b", "k/", holder) for holder in "cb"] == [0, 1]
    for holder in "cb":
        store.release("b", "k/", holder)
    assert store.queue("b", "k/", "d") == 0


def test_examining_a_working_store_finds_no_error_and_changes_nothing(store):
    store.commit("b", Change({"k": b"1"}))
    assert [finding for finding in store.examine() if finding.level == "error"] == []
    assert list(store.buckets()) == [("b", None)]
