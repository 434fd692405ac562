"""What every store promises, as tests. Import it from ``zero_middleware.testing``."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pytest

from .base import PEEK_BYTES, PEEK_RECORDS, Change, Outcome, Store

#: The seconds of a turn that must not lapse during a test.
_LONG = 60.0


class StoreContract:
    """Subclass it as ``TestSomething``, with a ``store`` fixture that gives an empty store."""

    @pytest.fixture
    def let_time_pass(self) -> Callable[[float], object]:
        """Ages the store's buckets by some seconds. Override it if the store has its own clock."""
        return time.sleep

    # Records

    def test_missing_records_are_none(self, store: Store) -> None:
        assert list(store.read("b", ["x", ""])) == [None, None]
        assert store.read_all("b") == {}
        assert store.keys("b", "") == []
        assert list(store.buckets()) == []

    @pytest.mark.parametrize("key", ["", "a/b", "文", "*[?]\\", "' OR 1=1 --", "\U0010ffff", "{x}"])
    @pytest.mark.parametrize("value", [b"", b"\0\xff\r\n", b"x" * 100_000], ids=len)
    def test_any_key_holds_any_bytes(self, store: Store, key: str, value: bytes) -> None:
        assert store.commit("b", Change({key: value}, expect={key: None})) is Outcome.DONE
        assert list(store.read("b", [key])) == [value]
        assert store.read_all("b") == {key: value}
        assert store.keys("b", "") == store.keys("b", key) == [key]
        assert store.commit("b", Change({key: b"next"}, expect={key: value})) is Outcome.DONE

    def test_reads_500_keys_in_order(self, store: Store) -> None:
        records = {str(n): b"%d" % n for n in range(500)}
        store.commit("b", Change(dict(records)))
        assert list(store.read("b", list(records))) == list(records.values())

    def test_buckets_are_apart(self, store: Store) -> None:
        store.commit("b", Change({"k": b"1"}))
        store.commit("b:keys", Change({"k": b"2"}))
        store.commit("b", Change(clear=""))
        assert list(store.buckets()) == [("b:keys", None)]

    def test_clear_takes_a_prefix_and_comes_before_put(self, store: Store) -> None:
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
    def test_a_failed_condition_writes_nothing(
        self, store: Store, condition: dict[str, Any], outcome: Outcome
    ) -> None:
        store.commit("b", Change({"a": b"1"}))
        assert store.commit("b", Change({"a": b"2", "n": b"3"}, clear="", **condition)) is outcome
        assert store.read_all("b") == {"a": b"1"}

    def test_a_full_bucket_still_takes_replacements(self, store: Store) -> None:
        store.commit("b", Change({"a": b"1", "b": b"1"}))
        assert store.commit("b", Change({"a": b"2", "b": None}, max_records=1)) is Outcome.DONE

    def test_racing_swaps_each_count_once(self, store: Store) -> None:
        def increment(_: int) -> None:
            while True:
                (old,) = store.read("b", ["n"])
                change = Change({"n": b"%d" % (int(old or 0) + 1)}, expect={"n": old})
                if store.commit("b", change) is Outcome.DONE:
                    return

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(increment, range(100)))
        assert store.read_all("b") == {"n": b"100"}

    def test_ttl_only_grows_and_survives_a_clear(self, store: Store) -> None:
        store.commit("b", Change({"k": b"1"}, ttl=1000))
        store.commit("b", Change({"k": b"2"}, ttl=10))
        store.commit("b", Change({"j": b"3"}, clear=""))
        store.commit("b", Change({"j": None, "i": b"4"}))
        assert dict(store.buckets()) == {"b": pytest.approx(1000, abs=60)}

    def test_conditions_are_checked_in_order(self, store: Store) -> None:
        change = Change({"k": b""}, locks=[("", "one")], expect={"k": b"old"}, max_records=0)
        assert store.commit("b", change) is Outcome.LOCK_LOST
        assert store.acquire("b", "", "one")
        assert store.commit("b", change) is Outcome.CONFLICT
        change.expect = {"k": None}
        assert store.commit("b", change) is Outcome.FULL
        change.max_records = 1
        assert store.commit("b", change) is Outcome.DONE

    def test_an_expired_bucket_is_not_listed_and_purging_spares_the_rest(
        self, store: Store, let_time_pass: Callable[[float], object]
    ) -> None:
        for bucket, ttl in ("old", 0.01), ("young", 1000), ("lasting", None):
            store.commit(bucket, Change({"k": b""}, ttl=ttl))
        let_time_pass(0.05)
        _wait_for(lambda: "old" not in dict(store.buckets()))
        assert store.purge(10) <= 1
        assert sorted(dict(store.buckets())) == ["lasting", "young"]

    def test_a_bucket_that_has_been_empty_forgets_its_ttl(self, store: Store) -> None:
        store.commit("b", Change({"k": b"1"}, ttl=1000))
        store.commit("b", Change({"k": None}))
        store.commit("b", Change({"k": b"2"}))
        assert list(store.buckets()) == [("b", None)]

    def test_works_on_after_sync_and_close(self, store: Store) -> None:
        store.commit("b", Change({"k": b"1"}))
        store.sync("b")
        store.close()
        assert store.read_all("b") == {"k": b"1"}

    def test_examining_a_working_store_finds_no_error_and_changes_nothing(
        self, store: Store
    ) -> None:
        store.commit("b", Change({"k": b"1"}))
        assert [finding for finding in store.examine() if finding.level == "error"] == []
        assert list(store.buckets()) == [("b", None)]

    # Shortcuts

    def test_peek_gives_what_was_asked_for_whatever_its_size(self, store: Store) -> None:
        assert store.peek("b", ["k"])[0] == {}
        records = {"": b"", "文": b"\0\xff", "large": b"x" * (PEEK_BYTES + 1)}
        store.commit("b", Change(dict(records)))
        assert store.peek("b", [*records, "missing"])[0] == records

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
    def test_records_from_goes_round_in_key_order(
        self, store: Store, start: str, count: int, keys: str
    ) -> None:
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
    def test_children_names_each_once_in_order(
        self, store: Store, prefix: str, names: list[str]
    ) -> None:
        keys = ["", "a", "a!", "a/x", "a/x.y", "a/x/1", "a/x/2/deep", "a/z/1", "a0", "文/1"]
        store.commit("b", Change(dict.fromkeys([*keys, "b/\U0010ffff/1"], b"")))
        assert store.children("b", prefix) == names

    @pytest.mark.parametrize("size", [3, PEEK_RECORDS + 1])
    def test_peek_claims_to_name_every_key_only_if_it_does(self, store: Store, size: int) -> None:
        records = {str(n): b"%d" % n for n in range(1, size)} | {"large": bytes(PEEK_BYTES + 1)}
        store.commit("b", Change(dict(records)))
        found, is_complete = store.peek("b", ["1"])
        assert found["1"] == b"1"
        assert not is_complete or found.keys() == records.keys()
        assert found.pop("large", None) in (None, records["large"])
        assert found.items() <= records.items()

    def test_each_of_many_buckets_has_its_own_outcome_and_record(self, store: Store) -> None:
        assert store.commit_each([]) == []
        assert store.read_each([], "k") == []
        numbers = range(250)
        changes = [
            (f"b{n}", Change({"k": b"%d" % n}, expect={"k": None if n % 3 else b"other"}))
            for n in numbers
        ]
        outcomes = store.commit_each(changes)
        assert outcomes == [Outcome.DONE if n % 3 else Outcome.CONFLICT for n in numbers]
        records = store.read_each([*(bucket for bucket, _ in changes), "b1"], "k")
        assert records == [*(b"%d" % n if n % 3 else None for n in numbers), b"1"]

    # Locks

    @pytest.mark.parametrize(
        ("name", "free"),
        [("", False), ("a/", False), ("a/b/", False), ("a/b/c/", False), ("a/c/", True)],
    )
    def test_locks_conflict_along_a_path(self, store: Store, name: str, free: bool) -> None:
        assert store.acquire("b", "a/b/", "one")
        assert store.acquire("other", name, "two")
        assert store.acquire("b", name, "two") is free

    def test_only_the_holder_releases(self, store: Store) -> None:
        assert store.acquire("b", "a b/", "one")
        assert store.acquire("b", "", "one")
        store.release("b", "", "one")
        store.release("b", "a b/", "two")
        assert not store.acquire("b", "a b/", "two")
        assert store.commit("b", Change({"k": b""}, locks=[("a b/", "one")])) is Outcome.DONE
        store.release("b", "a b/", "one")
        assert store.acquire("b", "a b/", "two")
        assert store.commit("b", Change({"k": b""}, locks=[("a b/", "one")])) is Outcome.LOCK_LOST

    def test_a_lock_from_the_queue_is_a_lock_like_any_other(self, store: Store) -> None:
        assert [store.queue("b", "a/", "one") for _ in range(2)] == [0, 0]
        assert store.queue("b", "c/", "two") == store.queue("other", "a/", "two") == 0
        assert not store.acquire("b", "a/x/", "two")
        assert store.queue("b", "a/", "two") == 1
        assert store.commit("b", Change(locks=[("a/", "one")])) is Outcome.DONE
        assert store.commit("b", Change(locks=[("a/", "two")])) is Outcome.LOCK_LOST
        store.release("b", "a/", "one")
        assert store.queue("b", "a/", "two") == 0

    def test_waiters_are_served_in_order(self, store: Store) -> None:
        _needs_its_own_queue(store)
        line = ["m", "z", "a", "q"]
        assert [store.queue("b", "k/", holder) for holder in line] == [0, 1, 2, 3]
        for _ in range(6):
            store.release("b", "k/", line[0])
            line.append(line.pop(0))
            assert all(store.queue("b", "k/", holder) for holder in reversed(line[1:]))
            assert [store.queue("b", "k/", holder) for holder in line] == [0, 1, 2, 3]

    def test_release_leaves_the_line(self, store: Store) -> None:
        _needs_its_own_queue(store)
        assert [store.queue("b", "k/", holder) for holder in "abc"] == [0, 1, 2]
        store.release("b", "k/", "b")
        assert [store.queue("b", "k/", holder) for holder in "acb"] == [0, 1, 2]

    def test_narrow_locks_do_not_starve_a_wide_one(self, store: Store) -> None:
        _needs_its_own_queue(store)
        assert store.queue("b", "a/1/", "first") == 0
        assert store.queue("b", "a/", "wide") == 1
        assert store.queue("b", "a/2/", "late") == 1
        assert store.queue("b", "c/", "beside") == 0
        store.release("b", "a/1/", "first")
        assert store.queue("b", "a/2/", "late") == 1
        assert store.queue("b", "a/", "wide") == 0

    @pytest.mark.parametrize("wanted", ["a/2/", "a/1/x/", "a/", ""])
    def test_a_holder_goes_before_those_who_wait_for_it(self, store: Store, wanted: str) -> None:
        assert store.queue("b", "a/1/", "holder") == 0
        assert store.queue("b", "a/", "wide") == 1
        assert store.queue("b", wanted, "holder") == 0

    def test_acquire_takes_no_notice_of_the_line(self, store: Store) -> None:
        assert [store.queue("b", "k/", holder) > 0 for holder in "abc"] == [False, True, True]
        store.release("b", "k/", "a")
        assert store.acquire("b", "k/", "c")
        assert [store.queue("b", "k/", holder) for holder in "cb"] == [0, 1]
        for holder in "cb":
            store.release("b", "k/", holder)
        assert store.queue("b", "k/", "d") == 0

    # Turns

    def test_each_bucket_has_one_turn(self, store: Store) -> None:
        assert _ask(store, "aba") == [0, 1, 0]
        assert [store.take_turn(f"b{n}", "b", _LONG) for n in range(100)] == [0] * 100

    def test_turns_go_in_order_of_arrival(self, store: Store) -> None:
        line = "mzaq"
        assert _ask(store, line) == [0, 1, 2, 3]
        for _ in range(5):
            store.end_turn("b", line[0])
            line = line[1:] + line[0]
            assert all(_ask(store, line[:0:-1]))
            assert _ask(store, line) == [0, 1, 2, 3]

    def test_end_turn_gives_up_only_the_holders_own_turn_or_place(self, store: Store) -> None:
        store.end_turn("b", "a")
        assert _ask(store, "abc") == [0, 1, 2]
        store.end_turn("b", "b")
        store.end_turn("b", "stranger")
        store.end_turn("other", "a")
        assert _ask(store, "cba") == [1, 2, 0]

    def test_a_turn_lapses_and_its_holder_cannot_end_the_next(self, store: Store) -> None:
        start = time.monotonic()
        assert store.take_turn("b", "slow", 0.2) == 0
        while _ask(store, "b") != [0]:
            store.take_turn("b", "slow", 0.2)  # Asking again must not prolong it.
            assert time.monotonic() - start < 5
            time.sleep(0.02)
        assert time.monotonic() - start > 0.15
        store.end_turn("b", "slow")
        assert _ask(store, "cb") == [1, 0]

    def test_a_turn_is_timed_from_when_it_was_taken(self, store: Store) -> None:
        assert _ask(store, "a") == [0]
        assert store.take_turn("b", "b", 0.01) == 1
        time.sleep(0.03)
        assert _ask(store, "c") == [2]
        store.end_turn("b", "a")
        assert _ask(store, "b") == [0]
        time.sleep(0.03)
        assert _ask(store, "c") == [1]

    def test_only_a_waiter_who_stops_asking_is_passed_over(self, store: Store) -> None:
        assert _ask(store, "abcd") == [0, 1, 2, 3]
        _wait_for(lambda: _ask(store, "dc") == [2, 1], seconds=5)
        store.end_turn("b", "a")
        assert _ask(store, "dc") == [1, 0]

    def test_a_turn_holds_up_nothing_else_and_is_no_record(self, store: Store) -> None:
        assert _ask(store, "ab") == [0, 1]
        assert store.acquire("b", "", "other")
        assert store.commit("b", Change({"k": b""}, max_records=1)) is Outcome.DONE
        assert store.read_all("b") == store.peek("b", ["k"])[0] == {"k": b""}
        store.commit("b", Change(clear=""))
        assert _ask(store, "ba") == [1, 0]
        for holder in "ab":
            store.end_turn("b", holder)
        assert list(store.buckets()) == []

    def test_peek_in_turn_reads_only_for_whoever_has_the_turn(self, store: Store) -> None:
        store.commit("b", Change({"k": b"1", "large": bytes(PEEK_BYTES + 1), "more": b""}))
        for keys in ["k"], ["large", "missing"]:
            assert store.peek_in_turn("b", keys, "a", _LONG) == store.peek("b", keys)
            assert store.peek_in_turn("b", keys, "b", _LONG) == 1
        assert store.peek_in_turn("empty", ["k"], "b", _LONG) == store.peek("empty", ["k"])

    def test_a_commit_ends_the_turn_only_if_it_is_done(self, store: Store) -> None:
        assert _ask(store, "ab") == [0, 1]
        refused = Change({"k": b"1"}, expect={"k": b"other"})
        assert store.commit_and_end_turn("b", refused, "a") is Outcome.CONFLICT
        assert _ask(store, "b") == [1]
        assert store.commit_and_end_turn("b", Change({"k": b"2"}), "a") is Outcome.DONE
        assert store.peek_in_turn("b", ["k"], "b", _LONG) == store.peek("b", ["k"])
        assert store.read_all("b") == {"k": b"2"}

    def test_a_commit_needs_no_turn_and_leaves_the_line(self, store: Store) -> None:
        assert _ask(store, "abc") == [0, 1, 2]
        for holder in "b", "stranger":
            assert store.commit_and_end_turn("b", Change({holder: b""}), holder) is Outcome.DONE
        assert store.keys("b", "") == ["b", "stranger"]
        assert _ask(store, "ca") == [1, 0]

    def test_writers_in_turn_need_no_condition(self, store: Store) -> None:
        def increment(number: int) -> None:
            while isinstance(peeked := store.peek_in_turn("b", ["n"], str(number), _LONG), int):
                time.sleep(0.001)
            change = Change({"n": b"%d" % (int(peeked[0].get("n") or 0) + 1)})
            time.sleep(0.001)
            store.commit_and_end_turn("b", change, str(number))

        with ThreadPoolExecutor(6) as pool:
            list(pool.map(increment, range(48)))
        assert store.read_all("b") == {"n": b"48"}


def _ask(store: Store, holders: str) -> list[int]:
    """Each letter asks for the turn of the bucket ``b``."""
    return [store.take_turn("b", holder, _LONG) for holder in holders]


def _wait_for(condition: Callable[[], bool], seconds: float = 10) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"it did not happen within {seconds:g} seconds"
        time.sleep(0.02)


def _needs_its_own_queue(store: Store) -> None:
    if type(store).queue is Store.queue:
        pytest.skip("this store keeps no line for its locks, which is allowed")
