"""The line for a lock, where it depends on processes and on the file."""

import random
import sqlite3
from contextlib import closing

import pytest

from zero_middleware.stores import MemoryStore, SQLiteStore
from zero_middleware.stores.sqlite.locks import SILENCE, Attempt

from ..support.processes import python
from ..support.sqlite import sql


@pytest.fixture
def store(tmp_path):
    with closing(SQLiteStore(tmp_path / "zero.db")) as store:
        yield store


def test_a_killed_waiter_holds_up_nobody_and_leaves_nothing(store):
    code = """
import sys
from zero_middleware.stores import SQLiteStore
store = SQLiteStore(sys.argv[1])
print(store.queue("b", "k/", "child"), flush=True)
input()
"""
    assert store.queue("b", "k/", "first") == 0
    with python(code, store.path) as child:
        assert child.stdout.readline() == "1\n"
        store.release("b", "k/", "first")
        assert store.queue("b", "k/", "last") == 1
        child.kill()
    assert store.queue("b", "k/", "last") == 0
    assert sql(store.path, "SELECT * FROM zero_waiters") == []


def test_a_waiter_that_falls_silent_is_passed_over_and_keeps_its_place(store):
    assert [store.queue("b", "k/", holder) for holder in "abcd"] == [0, 1, 2, 3]
    sql(store.path, f"UPDATE zero_waiters SET seen = seen - {SILENCE} WHERE holder = 'b'")
    store.release("b", "k/", "a")
    assert [store.queue("b", "k/", holder) for holder in "cbd"] == [0, 1, 2]


def test_a_worker_that_knows_of_no_line_excludes_and_is_excluded(store):
    """Such a worker reads and writes ``zero_locks`` alone, and its file has no other table."""
    with closing(SQLiteStore(store.path)) as old:
        assert old.acquire("b", "a/", "old")
        sql(store.path, "DROP TABLE zero_waiters")
        assert store.queue("b", "a/x/", "new") == 1
        assert sql(store.path, "SELECT holder FROM zero_locks") == [("old",)]
        sql(store.path, "DELETE FROM zero_locks")
        assert store.queue("b", "a/x/", "new") == 0
        assert sql(store.path, "SELECT name, holder FROM zero_locks") == [("a/x/", "new")]
    assert sql(store.path, "SELECT value FROM zero_meta WHERE name = 'format'") == [(1,)]


def test_any_names_stand_in_line_as_they_do_in_memory(store):
    chance, model = random.Random(1), MemoryStore()
    for _ in range(60):
        names = ["".join(chance.choices("a/文", k=chance.randrange(5))) for _ in range(6)]
        for _ in range(25):
            method = chance.choice(["queue", "queue", "acquire", "release"])
            arguments = str(names), chance.choice(names), chance.choice("wxyz")
            assert getattr(store, method)(*arguments) == getattr(model, method)(*arguments)


def test_dead_waiters_behind_a_dead_holder_are_all_passed_over(store):
    others = [SQLiteStore(store.path) for _ in range(3)]
    assert [other.queue("b", "k/", str(n)) for n, other in enumerate(others)] == [0, 1, 2]
    assert store.queue("b", "k/", "last") == 3
    for other in others:
        other.close()
    assert store.queue("b", "k/", "last") == 0


@pytest.mark.parametrize(("method", "refusal"), [("acquire", False), ("queue", 1)])
def test_a_lock_taken_between_the_look_and_the_write_is_seen(store, monkeypatch, method, refusal):
    take = Attempt._take

    def overtaken(attempt, db):
        monkeypatch.undo()
        assert other.acquire("b", "k/", "quick")
        take(attempt, db)

    with closing(SQLiteStore(store.path)) as other:
        other.read("b", ["k"])
        monkeypatch.setattr(Attempt, "_take", overtaken)
        assert getattr(store, method)("b", "k/", "slow") == refusal
        assert sql(store.path, "SELECT holder FROM zero_locks") == [("quick",)]


def test_a_waiter_asks_again_while_another_process_is_writing(store):
    assert [store.queue("b", "k/", holder) for holder in "ab"] == [0, 1]
    with closing(sqlite3.connect(store.path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert not store.acquire("b", "k/", "c")
        assert store.queue("b", "k/", "b") == 1
