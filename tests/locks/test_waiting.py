"""How one process paces its waiters."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from zero_middleware.locks.waiting import AsyncWait, Wait, Waiters


def crowd(*aheads):
    """Waiters that asked together, and were told these."""
    waiters, waits = Waiters(), [Wait(600) for _ in aheads]
    for wait, ahead in zip(waits, aheads, strict=True):
        waiters.join(wait, "lock", ahead)
    return waiters, waits


def test_only_the_first_hurries_when_the_store_has_no_line():
    waiters, waits = crowd(*[1] * 100)
    assert waiters.pause(waits[0]) < 0.02
    assert waiters.pause(waits[-1]) > 0.3


def test_the_next_in_the_stores_order_is_woken_when_the_first_has_gone():
    waiters, (third, first, second) = crowd(3, 1, 2)
    with ThreadPoolExecutor(1) as pool:
        for gone, following in (first, second), (second, third):
            sleeping = pool.submit(following.sleep, 60)
            waiters.leave(gone)
            sleeping.result(30)


def test_a_release_in_another_thread_wakes_a_task():
    async def sleep():
        waiters, wait = Waiters(), AsyncWait(600)
        waiters.join(wait, "lock", 1)
        sleeping = asyncio.create_task(wait.asleep(60))
        await asyncio.to_thread(waiters.wake, "lock")
        await asyncio.wait_for(sleeping, 30)

    asyncio.run(sleep())


def was_woken(wait):
    return wait._bell.acquire(blocking=False)


def test_the_next_is_woken_by_the_release_and_not_by_the_win():
    waiters, waits = Waiters(), []
    for ahead in 1, 2, 3:
        waits.append(Wait(600))
        waiters.join(waits[-1], "lock", ahead)
    first, *others = waits
    waiters.win(first)
    assert [was_woken(wait) for wait in others] == [False, False]
    waiters.wake("lock")
    assert [was_woken(wait) for wait in others] == [True, False]


def test_two_that_joined_together_are_both_woken():
    waiters, waits = crowd(1, 1, 1)
    waiters.wake("lock")
    assert [was_woken(wait) for wait in waits] == [True, True, False]


@pytest.mark.parametrize(("pace", "pause"), [(0.0004, 0.003), (5, 0.01)])
def test_a_waiter_sleeps_through_most_of_the_turns_before_its_own(monkeypatch, clock, pace, pause):
    monkeypatch.setattr(time, "monotonic", clock)
    waiters, (earlier,) = crowd(4)
    clock.advance(4 * pace)
    waiters.win(earlier)
    waiters.join(wait := Wait(600), "lock", 11)
    assert waiters.pause(wait) == pytest.approx(pause, rel=0.25)
