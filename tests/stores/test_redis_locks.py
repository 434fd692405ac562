import random
import signal
import time
from contextlib import closing

import pytest

from zero_middleware import LockLost, ZeroMiddleware
from zero_middleware.stores import RedisStore

from ..support.processes import python, wait_for
from ..support.stores import overlap
from .test_redis import commands_run_by


@pytest.fixture
def store(redis_server):
    with closing(RedisStore(redis_server.url)) as store:
        yield store


HOLDER = """
import sys
if sys.argv[2] == "gevent":
    from gevent import monkey
    monkey.patch_all()
import os
from zero_middleware import LockLost, ZeroMiddleware
from zero_middleware.stores import RedisStore
with ZeroMiddleware(None, store=RedisStore(sys.argv[1], lease=0.6)).context() as gc:
    with gc.lock("/app/n"):
        print("held", flush=True)
        os.read(0, 1)  # Blocks every greenlet too.
        try:
            print(gc.zput("/app/n", 1))
        except LockLost:
            print("lost")
"""


@pytest.mark.parametrize("kind", ["threads", "gevent"])
def test_a_live_holder_keeps_its_lock_past_the_lease(redis_server, store, kind):
    with python(HOLDER, redis_server.url, kind) as child:
        child.stdout.readline()
        until = time.monotonic() + 1.5  # The lease runs on the server's clock.
        wait_for(lambda: store.acquire("zero:zone:app", "n/", "x") or time.monotonic() > until)
        assert child.communicate("\n")[0] == "True\n"


@pytest.mark.parametrize(("halt", "output"), [(signal.SIGKILL, ""), (signal.SIGSTOP, "lost\n")])
def test_a_dead_or_frozen_holder_loses_its_lock(redis_server, store, halt, output):
    with python(HOLDER, redis_server.url, "threads") as child:
        child.stdout.readline()
        child.send_signal(halt)
        wait_for(lambda: store.acquire("zero:zone:app", "n/", "x"))
        child.send_signal(signal.SIGCONT)
        assert child.communicate("\n")[0] == output
    assert store.read_all("zero:zone:app") == {}


def test_a_lost_lock_also_stops_writes_to_other_zones(redis_server, store):
    with ZeroMiddleware(None, store=store).context() as gc, gc.lock("/app/n"):
        redis_server.client.delete("zero:{zero:zone:app}:locks")
        with pytest.raises(LockLost, match="/storage/k"):
            gc.zput("/storage/k", 1)
        assert "/storage/k" not in gc


WAITER = """
import sys
from zero_middleware.stores import RedisStore
store = RedisStore(sys.argv[1], lease=0.6)
print(store.queue("b", "n/", "waiter"), flush=True)
sys.stdin.read()
"""


def test_a_place_lasts_past_the_lease_and_ends_with_its_process(redis_server, store):
    store.acquire("b", "n/", "holder")
    with python(WAITER, redis_server.url) as child:
        assert child.stdout.readline() == "1\n"
        store.release("b", "n/", "holder")
        until = time.monotonic() + 1.5
        wait_for(lambda: not store.queue("b", "n/", "next") or time.monotonic() > until)
        assert store.queue("b", "n/", "next") == 1
        child.kill()
    wait_for(lambda: store.queue("b", "n/", "next") == 0)
    store.release("b", "n/", "next")
    assert redis_server.client.keys() == [b"zero:format"]


def test_a_lock_costs_no_more_for_other_locks_or_a_longer_line(redis_server):
    def cost(size):
        for number in range(size):
            store.queue("b", f"rows/{number}/", "other")
            store.queue("b", "rows/0/", f"waiter{number}")

        def take_and_wait():
            assert store.queue("b", "rows/7x/", "one") == 0
            assert store.queue("b", "rows/0/", "one") == size + 1
            store.release("b", "rows/7x/", "one")
            store.release("b", "rows/0/", "one")

        return sum(commands_run_by(redis_server, take_and_wait).values())

    with closing(RedisStore(redis_server.url, lease=600)) as store:
        assert cost(10) * 1.2 > cost(300)


def test_dead_holders_locks_go_though_nobody_wants_them(redis_server, store):
    store.acquire("b", "busy/", "one")
    for number in range(20):
        store.acquire("b", f"{number}/", "dead")
        redis_server.client.hset("zero:{b}:locks", f"dead {number}/", 1)
        store._leases.discard("b", f"{number}/", "dead")
    wait_for(
        lambda: (
            store.acquire("b", "busy/", "one")
            and not any(b"dead" in field for field in redis_server.client.hkeys("zero:{b}:locks"))
        )
    )


class Released:
    """Takes locks as release 0.1 does: by the hash alone, deleting what has lapsed."""

    def __init__(self, client):
        self.client = client

    def acquire(self, bucket, name, holder):
        key, now = f"zero:{{{bucket}}}:locks", self.client.time()[0] * 1000
        for field, end in self.client.hgetall(key).items():
            other_holder, _, other = field.decode().partition(" ")
            if int(end) <= now:
                self.client.hdel(key, field)
            elif other_holder != holder and (name.startswith(other) or other.startswith(name)):
                return False
        self.client.hset(key, f"{holder} {name}", now + 600_000)
        return self.client.expire(key, 600)

    def release(self, bucket, name, holder):
        self.client.hdel(f"zero:{{{bucket}}}:locks", f"{holder} {name}")


def test_workers_of_release_0_1_and_ours_exclude_each_other(redis_server, store):
    chance, held = random.Random(0), set()
    workers = {"old1": Released(redis_server.client), "new1": store, "new2": store}
    workers["old2"] = workers["old1"]
    for _ in range(600):
        holder, name = (
            chance.choice(list(workers)),
            chance.choice(["a/", "a/1/", "a/2/", "b/", "c/"]),
        )
        if held and chance.random() < 0.35:
            name, holder = chance.choice(sorted(held))
            workers[holder].release("b", name, holder)
            held.remove((name, holder))
        elif chance.random() < 0.05:  # It expires when only they renew.
            redis_server.client.delete("zero:{b}:locks:index")
        else:
            free = not any(h != holder and overlap(n, name) for n, h in held)
            assert workers[holder].acquire("b", name, holder) is free
            held |= {(name, holder)} if free else set()


def test_under_gevent_a_greenlet_renews_over_the_apps_own_client(redis_server):
    code = """
from gevent import monkey
monkey.patch_all()
import sys, time, redis
from zero_middleware.stores import RedisStore
store = RedisStore(redis.Redis.from_url(sys.argv[1]), lease=0.4)
store.acquire("b", "", "earlier")
store.release("b", "", "earlier")
time.sleep(0.15)
store.acquire("b", "", "one")
time.sleep(0.6)
print(store.acquire("b", "", "two"))
"""
    assert python(code, redis_server.url).communicate()[0] == "False\n"
