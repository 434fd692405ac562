"""What a call costs, in statements, in steps of SQLite's virtual machine and in bytes read."""

import re
from contextlib import closing
from pathlib import Path

import pytest

from zero_middleware.stores import Change, Outcome, SQLiteStore


@pytest.fixture
def store(tmp_path):
    with closing(SQLiteStore(tmp_path / "zero.db")) as store:
        yield store


def statements(store, call):
    seen = []
    store._file.run(lambda db: db.set_trace_callback(seen.append))
    call()
    return len(seen)


def steps(store, call):
    seen = []
    store._file.run(lambda db: db.set_progress_handler(lambda: seen.append(1), 1))
    call()
    store._file.run(lambda db: db.set_progress_handler(None, 1))
    return len(seen)


def fill(store, template, count):
    store.commit("b", Change({template.format(n): b"x" for n in range(count)}))


def test_a_usual_request_is_one_statement_to_read_and_one_to_write(store):
    fill(store, "{}", 20)
    assert statements(store, lambda: store.peek("b", ["", "3"])) == 1
    put = {"1": b"a", "2": b"b", "new": b"c"}
    change = Change(put, expect={"1": b"x", "new": None}, max_records=100)
    assert statements(store, lambda: store.commit("b", change)) == 1
    assert store.read("b", list(put)) == (b"a", b"b", b"c")


@pytest.mark.parametrize("size", [3, 127, 128, 129, 300])
@pytest.mark.parametrize("room", [0, 1, 2])
def test_the_limit_on_records_is_exact_on_either_path(store, size, room):
    fill(store, "{}", size)
    change = Change({"0": b"y", "new": b"y", "newer": b"y"}, max_records=size + room)
    assert store.commit("b", change) is (Outcome.DONE if room == 2 else Outcome.FULL)
    assert len(store.read_all("b")) == (size + 2 if room == 2 else size)


@pytest.mark.parametrize(
    "call",
    [
        lambda store: store.peek("b", ["", "a/1"]),
        lambda store: store.records_from("b", "a/5", 4),
        lambda store: store.children("b", ""),
        lambda store: store.commit("b", Change({"a/1": b"", "a/2": b""}, max_records=9999)),
    ],
    ids=["peek", "records_from", "children", "commit"],
)
def test_cost_does_not_grow_with_the_bucket(store, call):
    fill(store, "a/{}", 200)
    call(store)
    small = steps(store, lambda: call(store))
    fill(store, "a/{}", 5000)
    assert steps(store, lambda: call(store)) == small


@pytest.mark.parametrize("take", ["acquire", "queue"])
def test_a_lock_does_not_read_the_locks_and_lines_beside_it(store, take):
    def lock():
        getattr(store, take)("b", "rows/5x/", "me")
        store.release("b", "rows/5x/", "me")

    def crowd(count):
        for n in range(count):
            assert [store.queue("b", f"rows/{n}/", holder) for holder in "ab"] == [0, 1]
        lock()
        return steps(store, lock)

    few = crowd(10)
    assert crowd(300) < few * 1.5


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's counters")
def test_peek_does_not_read_large_values_from_the_disk(store):
    def bytes_read():
        return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1])

    store.commit("b", Change({"a": b"1", "large": bytes(4 << 20), "z": b"2"}))
    store.close()
    before = bytes_read()
    assert store.peek("b", ["a"]) == ({"a": b"1", "large": None, "z": b"2"}, True)
    assert bytes_read() - before < 1 << 20


def test_a_transaction_checks_its_conditions_together(store):
    def renewal(conditions):
        expect = {str(n): b"x" for n in range(conditions)}
        change = Change({"0": b"x", "gone": None}, ttl=60, expect=expect, max_records=100)
        return statements(store, lambda: store.commit("b", change))

    fill(store, "{}", 20)
    assert renewal(12) == renewal(1)
    assert statements(store, lambda: store.records_from("b", "5", 8)) == 1


@pytest.mark.parametrize("changed", [0, 15, 16, 39])
def test_each_of_many_conditions_counts(store, changed):
    fill(store, "{}", 40)
    expect = {str(n): b"x" for n in range(40)}
    stale = Change({"k": b""}, expect=expect | {str(changed): None})
    assert store.commit("b", stale) is Outcome.CONFLICT
    assert store.commit("b", Change({"k": b""}, expect=expect)) is Outcome.DONE


def test_many_buckets_share_a_transaction(store):
    changes = [(str(n), Change({"k": b""}, ttl=60)) for n in range(150)]
    seen = []
    store._file.run(lambda db: db.set_trace_callback(seen.append))
    assert store.commit_each(changes) == [Outcome.DONE] * 150
    assert store.read_each([bucket for bucket, _ in changes], "k") == [b""] * 150
    assert seen.count("COMMIT") == 4
