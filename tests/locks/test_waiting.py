"""How one process paces its waiters."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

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
