"""Our stores keep the published contract and more, and the contract tells right from wrong."""

import dataclasses
import time
import typing

import pytest

from zero_middleware import stores
from zero_middleware.stores import (
    PEEK_BYTES,
    PEEK_RECORDS,
    Change,
    MemoryStore,
    Outcome,
    RedisStore,
    Store,
)
from zero_middleware.testing import StoreContract

from ..support.processes import wait_for


class Released(Store):
    """A user's own store, with only the methods that it must have."""

    def __init__(self):
        self.inner = MemoryStore()

    def read(self, bucket, keys):
        return self.inner.read(bucket, keys)

    def read_all(self, bucket):
        return self.inner.read_all(bucket)

    def keys(self, bucket, prefix):
        return self.inner.keys(bucket, prefix)

    def commit(self, bucket, change):
        return self.inner.commit(bucket, change)

    def acquire(self, bucket, name, holder):
        return self.inner.acquire(bucket, name, holder)

    def release(self, bucket, name, holder):
        self.inner.release(bucket, name, holder)

    def buckets(self):
        return self.inner.buckets()


class TestOurStores(StoreContract):
    @pytest.fixture
    def let_time_pass(self, clock):
        return clock.advance


class TestOnlyTheRequiredMethods(StoreContract):
    @pytest.fixture
    def store(self):
        return Released()


@pytest.mark.parametrize(
    ("ignored", "test"),
    [
        ({"expect": {}}, StoreContract.test_conditions_are_checked_in_order),
        ({"locks": ()}, StoreContract.test_conditions_are_checked_in_order),
        ({"max_records": None}, StoreContract.test_conditions_are_checked_in_order),
        ({"clear": None}, StoreContract.test_clear_takes_a_prefix_and_comes_before_put),
        ({"ttl": None}, StoreContract.test_ttl_only_grows_and_survives_a_clear),
    ],
)
def test_a_store_that_ignores_part_of_a_change_fails(ignored, test):
    class Careless(Released):
        def commit(self, bucket, change):
            return super().commit(bucket, dataclasses.replace(change, **ignored))

    with pytest.raises(AssertionError):
        test(StoreContract(), Careless())


def test_a_store_that_gives_everyone_the_turn_fails():
    class Generous(Released):
        def take_turn(self, bucket, holder, seconds):
            return 0

    with pytest.raises(AssertionError):
        StoreContract().test_each_bucket_has_one_turn(Generous())


def test_every_class_in_the_signatures_of_a_store_is_public():
    def named(hint):
        return {hint}.union(*map(named, typing.get_args(hint)))

    methods = [each for name, each in vars(Store).items() if not name.startswith("_")]
    hints = [hint for method in methods for hint in typing.get_type_hints(method).values()]
    classes = set().union(*map(named, hints))
    ours = {each.__name__ for each in classes if "zero" in getattr(each, "__module__", "")}
    assert "Finding" in ours
    assert ours <= set(stores.__all__)


def test_a_waiter_on_the_default_line_mostly_just_reads(monkeypatch):
    store, commits = Released(), []
    monkeypatch.setattr(time, "time", lambda: 1000.0)
    assert [store.take_turn("b", holder, 60) for holder in "ab"] == [0, 1]
    store.commit = lambda *arguments: commits.append(arguments) or Outcome.DONE
    assert [store.take_turn("b", holder, 60) for holder in "abab"] == [0, 1, 0, 1]
    assert commits == []


def test_a_default_line_that_everyone_walked_away_from_expires():
    store = Released()
    store.take_turn("b", "dead", 2)
    assert [ttl for _, ttl in store.buckets()] == [pytest.approx(3, abs=1)]


def test_memory_forgets_turns_that_were_never_ended():
    store = MemoryStore()
    assert store.take_turn("kept", "a", 60) == 0
    for number in range(1000):
        store.take_turn(str(number), "a", 0)
    assert len(store._turns._lines) < 10
    assert store.take_turn("kept", "b", 60) == 1
    assert list(store.buckets()) == []


def test_expired_buckets_go_in_bounded_steps(store, clock):
    store.commit("old", Change({str(n): b"" for n in range(25)}, ttl=0.01))
    store.commit("young", Change({"k": b""}, ttl=1000))
    store.commit("lasting", Change({"k": b""}))
    clock.advance(1)
    if not isinstance(store, RedisStore):
        assert [store.purge(10) for _ in range(4)] == [10, 10, 5, 0]
    wait_for(lambda: not store.read_all("old") and not store.keys("old", ""))
    assert sorted(dict(store.buckets())) == ["lasting", "young"]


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
