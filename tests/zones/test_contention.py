"""Conditional writes that meet conflicts."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from zero_middleware import LockTimeout, ZeroMiddleware
from zero_middleware.stores import MemoryStore, Outcome
from zero_middleware.zones import contention

from ..support.processes import wait_for
from ..support.stores import CountingStore


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(contention, "_PATIENCE", 0)
    monkeypatch.setattr(contention, "_crowds", {})


@pytest.fixture
def zero(store):
    with closing(ZeroMiddleware(None, store=CountingStore(store), secret_key="s")) as zero:
        yield zero


def add_one(zero, before=lambda: None):
    with zero.context() as gc:
        return gc.update("/app/n", lambda n: (before(), n + 1)[1], 0)


def overwrite(zero, times):
    """A function that spoils the first attempts in which it is called."""
    values = iter(range(100, 100 + times))

    def spoil():
        if value := next(values, None):
            with zero.context() as gc:
                gc.zput("/app/n", value)

    return spoil


def test_without_a_conflict_there_is_one_read_and_one_write(zero):
    add_one(zero, overwrite(zero, 1))
    calls = zero._runtime.store.calls
    calls.clear()
    assert add_one(zero) == 102
    assert calls == ["read", "commit"]


def test_a_turn_is_not_held_up_by_the_applications_locks(zero, monkeypatch):
    monkeypatch.setattr(contention, "_STALL", 3600)
    monkeypatch.setattr(contention.Contest, "_sleep", lambda *args: pytest.fail("it waited"))
    with zero.context() as other, other.lock("/app"), other.lock("/storage"):
        assert add_one(zero, overwrite(zero, 1)) == 101


def test_costly_writers_waste_little_once_they_have_met(zero, monkeypatch):
    monkeypatch.setattr(contention, "_COSTLY", 0)
    monkeypatch.setattr(contention, "_MEMORY", 3600)
    attempts = []

    def compute():
        attempts.append(1)
        time.sleep(0.002)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: add_one(zero, compute), range(80)))
    assert sorted(results) == list(range(1, 81))
    assert len(attempts) < 80 * 1.5


def test_of_a_crowd_in_one_process_only_the_foremost_keeps_asking(zero, monkeypatch):
    monkeypatch.setattr(contention, "_STALL", 3600)
    store, crowd, askers = zero._runtime.store, 20, []
    sleep = contention.Contest._sleep
    monkeypatch.setattr(
        contention.Contest, "_sleep", lambda self, about: (askers.append(self), sleep(self, about))
    )

    def write(attempt):
        return contention.Contest(store, "b", "k", 60).take_turn(attempt)

    def hold(_):
        writes.extend(pool.submit(write, lambda _: Outcome.DONE) for _ in range(crowd))
        wait_for(lambda: store.calls.count("queue") > crowd * 3)
        assert len(set(askers)) == 1

    with ThreadPoolExecutor(crowd) as pool:
        writes = []
        write(hold)
    assert [each.result() for each in writes] == [Outcome.DONE] * crowd


def test_a_slow_writer_gets_past_a_quick_one_that_always_wins(zero, store):
    calls = zero._runtime.store.calls
    rivals = []

    def let_a_quick_one_try():
        lines_joined = calls.count("queue")
        rivals.append(rival := pool.submit(add_one, zero))
        wait_for(lambda: rival.done() or calls.count("queue") > lines_joined)
        with zero.context() as gc:
            assert gc.zlist_all("/app", False) == gc.zlist("/app", False) == ["n"]

    with ThreadPoolExecutor(1) as pool:
        assert add_one(zero, let_a_quick_one_try) == 3
    assert [rival.result() for rival in rivals] == [1, 2, 4]
    assert store.keys("zero:zone:app", "") == ["n"]


def test_a_function_that_raises_in_its_turn_leaves_nothing_behind(zero, store):
    spoil, left = overwrite(zero, 2), iter([1, 1, 0])
    with pytest.raises(ZeroDivisionError):
        add_one(zero, lambda: (spoil(), 1 / next(left)))
    assert store.keys("zero:zone:app", "") == ["n"]
    assert zero._runtime.store.calls.count("release") == 1


def test_a_writer_frozen_in_its_turn_only_delays_the_others(zero, store, monkeypatch):
    monkeypatch.setattr(contention, "_STALL", 0.01)
    spoil, frozen, thaw = overwrite(zero, 2), threading.Event(), threading.Event()
    steps = iter([spoil, spoil, lambda: (frozen.set(), thaw.wait(30))])
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(add_one, zero, lambda: next(steps, spoil)())
        assert frozen.wait(30)
        assert add_one(zero) == 102
        assert store.keys("zero:zone:app", "") == ["n"]
        thaw.set()
    assert slow.result() == 103


@pytest.mark.parametrize("last", [None, Outcome.DONE, Outcome.FULL])
def test_contend_returns_the_first_result_that_is_no_conflict(gc, last):
    results = iter([Outcome.CONFLICT] * 3 + [last])
    assert gc._scope.zone("user").contend("k", lambda: next(results)) is last


def test_endless_conflicts_end_in_a_timeout():
    zero = ZeroMiddleware(None, store=MemoryStore(), lock_timeout=0.1)
    with zero.context() as gc, pytest.raises(LockTimeout, match=r"/app/n.*kept changing"):
        add_one(zero, lambda: gc.zput("/app/n", gc.zget("/app/n", 0) + 1))
