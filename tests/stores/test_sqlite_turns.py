"""Turns, where they depend on processes and on the board."""

import shutil
import signal
import sqlite3
import stat
import time
from contextlib import closing

import pytest

from zero_middleware import StoreError
from zero_middleware.stores import Change, SQLiteStore
from zero_middleware.stores.sqlite import board

from ..support.processes import python, wait_for
from ..support.sqlite import posix

OPEN = """
import os, sys, time
from zero_middleware.stores import SQLiteStore
store = SQLiteStore(sys.argv[1])
"""


@pytest.fixture
def store(tmp_path):
    with closing(SQLiteStore(tmp_path / "data" / "zero.db")) as store:
        yield store


@pytest.fixture
def other(store):
    """It has its own lane, as another process would."""
    with closing(SQLiteStore(store.path)) as other:
        yield other


def folder(store):
    return store.path.with_name("zero.db-turns")


def test_a_turn_needs_no_transaction_and_is_no_record(store):
    store.commit("b", Change({"k": b"1"}))
    with closing(sqlite3.connect(store.path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert store.peek_in_turn("b", ["k"], "a", 60) == ({"k": b"1"}, True)
        assert store.take_turn("b", "b", 60) == 1
        store.end_turn("b", "a")
        assert store.take_turn("b", "b", 60) == 0
    assert list(store.buckets()) == [("b", None)]


def test_the_order_holds_across_lanes(store, other):
    line = [(other, "a"), (store, "b"), (other, "c"), (store, "d")]
    while line:
        assert [each.take_turn("b", name, 60) for each, name in line] == list(range(len(line)))
        each, name = line.pop(0)
        each.end_turn("b", name)


def test_of_two_who_find_the_way_clear_at_once_only_one_goes(store, other, monkeypatch):
    post, answers = board.Board.post, []

    def overtaken(self, slot, place):
        monkeypatch.undo()
        answers.append(other.take_turn("b", "quick", 60))
        post(self, slot, place)

    monkeypatch.setattr(board.Board, "post", overtaken)
    assert (store.take_turn("b", "slow", 60), answers) == (1, [0])
    assert store.take_turn("b", "slow", 60) == 1
    other.end_turn("b", "quick")
    assert store.take_turn("b", "slow", 60) == 0


def test_processes_and_threads_never_have_the_turn_together(store):
    code = """
from concurrent.futures import ThreadPoolExecutor
def work(holder):
    for _ in range(150):
        while store.take_turn("b", holder, 60):
            time.sleep(0.0001)
        os.mkdir(sys.argv[1] + "-inside")
        os.rmdir(sys.argv[1] + "-inside")
        store.end_turn("b", holder)
print(flush=True)
input()
print(len(list(ThreadPoolExecutor(2).map(work, "ab"))))
"""
    workers = [python(OPEN + code, store.path) for _ in range(3)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        print(file=worker.stdin, flush=True)
    assert [worker.communicate()[0] for worker in workers] == ["2\n"] * 3


@posix
@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_process_stopped_at_any_point_holds_up_nobody_for_long(store, fate):
    code = """
print(store.take_turn("b", "child", 0.2), flush=True)
while True:
    store.end_turn("b", "child")
    store.take_turn("b", "child", 0.2)
"""
    store.take_turn("warm", "parent", 60)
    with python(OPEN + code, store.path) as child:
        try:
            assert child.stdout.readline() == "0\n"
            child.send_signal(getattr(signal, fate))
            assert store.take_turn("another", "parent", 60) == 0
            wait_for(lambda: store.take_turn("b", "parent", 60) == 0, seconds=5)
        finally:
            child.kill()


@posix
def test_a_forked_child_neither_ends_nor_overwrites_its_parents_turns(store):
    code = """
store.take_turn("b", "one", 60)
if os.fork() == 0:
    store.end_turn("b", "one")
    print(store.take_turn("b", "two", 60), store.take_turn("c", "two", 60), flush=True)
    store.end_turn("b", "two")
    os._exit(0)
os.wait()
print([store.take_turn(bucket, "three", 60) for bucket in "dbc"])
"""
    assert python(OPEN + code, store.path).communicate()[0] == "1 0\n[0, 1, 1]\n"


def test_a_crowd_takes_more_lanes_and_nothing_piles_up(store):
    assert [store.take_turn(str(n), "a", 60) for n in range(100)] == [0] * 100
    assert [store.take_turn(str(n), "b", 60) for n in range(100)] == [1] * 100
    files = sorted(folder(store).iterdir())
    store.close()
    assert not any(store.take_turn(str(n), "never ended", 0) for n in range(2000))
    assert sorted(folder(store).iterdir()) == files


def test_on_a_full_board_a_newcomer_waits_for_a_slot(store, monkeypatch):
    monkeypatch.setattr(board, "LANES", 1)
    assert not any(store.take_turn(str(n), "a", 60) for n in range(board.LANE_SLOTS))
    assert store.take_turn("b", "a", 60) == 1
    store.end_turn("0", "a")
    assert store.take_turn("b", "a", 60) == 0


def test_a_clock_that_is_set_back_does_not_prolong_a_turn(store, monkeypatch):
    assert store.take_turn("b", "a", 2) == 0
    earlier = time.time() - 3600
    monkeypatch.setattr(time, "time", lambda: earlier)
    assert store.take_turn("b", "b", 2) == 0


@posix
@pytest.mark.parametrize("whole", [False, True])
def test_workers_meet_again_after_their_files_are_removed(store, other, whole):
    assert store.take_turn("b", "a", 60) == 0
    shutil.rmtree(store.path.parent if whole else folder(store))
    assert other.take_turn("c", "a", 60) == 0
    wait_for(lambda: store.take_turn("c", "b", 0) == 1)


@posix
@pytest.mark.parametrize(("mode", "folder_mode"), [(0o600, 0o700), (0o660, 0o770)])
def test_the_board_is_as_private_as_the_store(store, mode, folder_mode):
    store.read("b", ["k"])
    store.path.chmod(mode)
    store.take_turn("b", "a", 60)
    assert stat.S_IMODE(folder(store).stat().st_mode) == folder_mode
    assert {stat.S_IMODE(file.stat().st_mode) for file in folder(store).iterdir()} == {mode}


def test_a_board_that_cannot_be_made_is_a_store_error(store):
    store.read("b", ["k"])
    folder(store).write_text("")
    with pytest.raises(StoreError, match=r"zero\.db-turns"):
        store.take_turn("b", "a", 60)
