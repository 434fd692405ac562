"""What every store promises."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from zero_middleware.stores import Change, Outcome, RedisStore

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
