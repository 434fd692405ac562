import gc
import os
import queue
import sys
import threading
import time
import weakref

import pytest

from zero_middleware import StoreError
from zero_middleware.stores.leases import Leases

from ..support.processes import python, wait_for


def test_renews_what_was_added_and_not_discarded():
    rounds = queue.Queue()
    leases = Leases(rounds.put, 0.02)
    leases.add("b", "kept/", "one")
    leases.add("b", "gone/", "one")
    leases.discard("b", "gone/", "one")
    wait_for(lambda: rounds.get(timeout=30) == [("b", "kept/", "one")])
    leases.clear()


def test_goes_on_after_a_failure(caplog):
    failures = [StoreError("down"), KeyError("bug")]

    def renew(_):
        if failures:
            raise failures.pop()

    leases = Leases(renew, 0.02)
    leases.add("b", "", "one")
    wait_for(lambda: "was not renewed: down" in caplog.text)
    assert "KeyError: 'bug'" in caplog.text


def test_the_thread_does_not_keep_its_owner_alive():
    leases = Leases(len, 0.02)
    leases.add("b", "", "one")
    reference = weakref.ref(leases)
    del leases
    wait_for(lambda: gc.collect() >= 0 and reference() is None)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_forked_child_renews_its_own_leases_alone():
    code = """
import os, queue
from zero_middleware.stores.leases import Leases
rounds = queue.SimpleQueue()
leases = Leases(lambda held: rounds.put(held), 0.2)
leases.add("b", "", "parent")
if os.fork():
    os.wait()
else:
    rounds = queue.SimpleQueue()
    leases.add("b", "", "child")
    print(*(lease.holder for lease in rounds.get(timeout=30)))
"""
    assert python(code).communicate()[0] == "child\n"


def test_the_thread_goes_back_to_work_after_a_rest():
    rounds = queue.Queue()
    leases = Leases(rounds.put, 0.004)
    for holder in map(str, range(20)):
        leases.add("b", "", holder)
        while rounds.get(timeout=30) != [("b", "", holder)]:
            pass
        leases.discard("b", "", holder)
        time.sleep(int(holder) / 10_000)  # Before, as and after the thread goes to rest.


def test_a_resting_thread_ends_with_its_owner():
    threads = queue.Queue()
    leases = Leases(lambda _: threads.put(threading.get_ident()), 0.004)
    leases.add("b", "", "one")
    thread = threads.get(timeout=30)
    leases.clear()
    wait_for(lambda: sys._current_frames()[thread].f_code.co_name == "_run")
    del leases
    wait_for(lambda: thread not in sys._current_frames())
