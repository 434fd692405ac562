"""Waiting in line, on every store."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from zero_middleware import LockTimeout, StoreError, ZeroMiddleware
from zero_middleware.locks import waiting
from zero_middleware.stores import MemoryStore

from ..support.processes import wait_for

APP, STORAGE = "zero:zone:app", "zero:zone:storage"


@pytest.fixture
def zero(store):
    return ZeroMiddleware(None, store=store, lock_timeout=60)


def ahead(store, name, bucket=APP):
    """How many a newcomer would find ahead of it."""
    count = store.queue(bucket, name, "newcomer")
    store.release(bucket, name, "newcomer")
    return count


def take_turn(zero, uri, mark=None):
    with zero.context() as gc, gc.lock(uri):
        gc.zpost("/app/order", [mark])


async def take_turn_async(zero, uri, mark=None):
    with zero.context() as gc:
        async with gc.lock(uri):
            await gc.azpost("/app/order", [mark])


def test_threads_and_tasks_are_served_in_order_and_the_holder_goes_last(zero, store):
    forms = [take_turn, lambda *args: asyncio.run(take_turn_async(*args))]
    with ThreadPoolExecutor(6) as pool, zero.context() as gc:
        with gc.lock("/app/n"):
            for number in range(6):
                pool.submit(forms[number % 2], zero, "/app/n", number)
                wait_for(lambda number=number: ahead(store, "n/") == number + 2)
            with gc.lock("/app/n"), gc.lock("/app/n/below"), gc.lock("/app"):
                gc.zput("/app/order", [])
        with gc.lock("/app/n"):
            assert gc.app.order() == list(range(6))


@pytest.mark.parametrize("form", ["sync", "async"])
def test_a_timeout_leaves_the_line(zero, store, form):
    store.acquire(APP, "n/", "holder")
    with zero.context() as gc:
        lock = gc.lock("/app/n", timeout=0.05)
        with pytest.raises(LockTimeout):
            lock.acquire() if form == "sync" else asyncio.run(lock.__aenter__())
        assert ahead(store, "n/") == 1


@pytest.mark.parametrize("times", [1, 5])
def test_a_cancelled_task_leaves_the_line(zero, store, times):
    async def cancel():
        task = asyncio.create_task(take_turn_async(zero, "/app/n"))
        await asyncio.to_thread(wait_for, lambda: ahead(store, "n/") == 2)
        for _ in range(times):
            task.cancel()
            await asyncio.sleep(0)
        await asyncio.wait([task])

    store.acquire(APP, "n/", "holder")
    asyncio.run(cancel())
    assert ahead(store, "n/") == 1


def test_a_task_that_gives_up_leaves_the_place_to_another_of_its_request(zero, store):
    with ThreadPoolExecutor(1) as pool, zero.context() as gc:
        store.acquire(APP, "n/", "holder")
        patient = pool.submit(gc.lock("/app/n").acquire)
        wait_for(lambda: ahead(store, "n/") == 2)
        assert store.queue(APP, "n/", "later") == 2
        with pytest.raises(LockTimeout):
            gc.lock("/app/n", timeout=0.02).acquire()
        assert store.queue(APP, "n/", "later") == 2
        store.release(APP, "n/", "holder")
        patient.result(30)


@pytest.mark.parametrize("timeout", [0, 0.02])
def test_nobody_times_out_on_a_free_lock(zero, store, timeout):
    store.acquire(APP, "a/1/", "holder")
    store.queue(APP, "a/", "wide")
    with zero.context() as gc, gc.lock("/app/a/2", timeout=timeout):
        assert not store.acquire(APP, "a/2/", "rival")


def test_a_holder_does_not_stand_behind_one_who_stands_behind_its_waiter(zero, store):
    with ThreadPoolExecutor(1) as pool, zero.context() as gc, gc.lock("/app/a/1"):
        assert store.queue(APP, "a/", "wide") == store.queue(APP, "a/2/", "narrow") == 1
        pool.submit(gc.lock("/app/a/2").acquire).result(30)


def test_lines_in_two_zones_make_no_deadlock(zero, store, monkeypatch):
    monkeypatch.setattr(waiting, "STALL", 0.02)
    together = threading.Barrier(3, timeout=30)

    def cross(first, second):
        with zero.context() as gc, gc.lock(first):
            together.wait()
            together.wait()
            gc.lock(second).acquire()
            together.wait()

    with ThreadPoolExecutor(2) as pool:
        pool.submit(cross, "/app/a", "/storage/b")
        pool.submit(cross, "/storage/a", "/app/b")
        together.wait()
        assert store.queue(APP, "", "wide") == store.queue(STORAGE, "", "wide") == 1
        together.wait()
        together.wait()


def test_a_view_that_blocks_its_event_loop_does_not_wait_for_that_loop(zero, store, monkeypatch):
    monkeypatch.setattr(waiting, "STALL", 0.02)

    async def both():
        task = asyncio.create_task(take_turn_async(zero, "/app/n", "task"))
        await asyncio.to_thread(wait_for, lambda: ahead(store, "n/") == 2)
        threading.Timer(0.3, store.release, [APP, "n/", "holder"]).start()
        take_turn(zero, "/app/n", "blocker")
        await task

    store.acquire(APP, "n/", "holder")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(asyncio.run, both()).result(30)


def test_a_store_that_fails_during_the_wait_is_told_to_drop_the_place():
    class Failing(MemoryStore):
        def queue(self, bucket, name, holder):
            if ahead_of_it := super().queue(bucket, name, holder):
                next(answers)
            return ahead_of_it

    def answering():
        yield
        raise StoreError("down")

    store, answers = Failing(), answering()
    store.acquire(APP, "n/", "holder")
    with pytest.raises(StoreError, match="/app/n"):
        take_turn(ZeroMiddleware(None, store=store), "/app/n")
    assert MemoryStore.queue(store, APP, "n/", "newcomer") == 1


def test_a_store_with_no_line_still_serves_everyone():
    class Released(MemoryStore):
        def acquire(self, bucket, name, holder):
            taken.append(super().acquire(bucket, name, holder))
            return taken[-1]

    taken = []
    zero = ZeroMiddleware(None, store=Released())
    with ThreadPoolExecutor(8) as pool, zero.context() as gc:
        with gc.lock("/app/n"):
            turns = [pool.submit(take_turn, zero, "/app/n", number) for number in range(8)]
            wait_for(lambda: taken.count(False) > 8)
        assert [turn.result(30) for turn in turns] == [None] * 8
        assert sorted(gc.app.order()) == list(range(8))


def test_a_crowd_in_one_process_leaves_the_store_to_those_at_the_front():
    """Polls from the back of the line would take the connections that the holder needs."""
    waiters, crowd = waiting.Waiters(), []
    for ahead in range(1, 501):
        crowd.append(waiting.Wait(60))
        waiters.join(crowd[-1], "lock", ahead)
    assert sum(1 / waiters.pause(wait) for wait in crowd[2:]) < 250  # Polls in a second.


def test_in_a_lull_the_foremost_wakes_those_who_asked_at_the_same_time(monkeypatch):
    """Replies can come in another order than the store's, so one of them may be next."""
    monkeypatch.setattr(waiting, "_LULL", 0)
    waiters, together, woken = waiting.Waiters(), [waiting.Wait(60) for _ in range(4)], []
    for wait in together:
        waiters.join(wait, "lock", 5)
    waiters.join(later := waiting.Wait(60), "lock", 9)
    for wait in *together, later:
        wait.wake = lambda wait=wait: woken.append(wait)
    for _ in range(6):
        waiters.pause(together[0])
    assert woken == together[1:] * 2
