"""Turns, and the calls on many buckets, through each way of reaching Redis."""

import time
from contextlib import closing, contextmanager

import pytest
import redis

from zero_middleware import StoreError
from zero_middleware.stores import Change, Outcome, RedisStore

from ..support import own_redis
from ..support.processes import free_port, wait_for
from .test_redis import commands_run_by, losing_one_reply

server = own_redis.server
FOUND = {"k": b"1"}, True


@pytest.fixture(params=["url", "client", "cluster url", "cluster client"])
def client_and_store(request):
    if "cluster" in request.param:
        client = request.getfixturevalue("cluster")
        url = f"redis+cluster://127.0.0.1:{client.get_primaries()[0].port}"
    else:
        shared = request.getfixturevalue("redis_server")
        client, url = shared.client, shared.url
    with closing(RedisStore(url if "url" in request.param else client)) as store:
        store.commit("b", Change({"k": b"1"}))
        yield client, store


@pytest.fixture
def store(client_and_store):
    return client_and_store[1]


@pytest.fixture
def plain(redis_server):
    with closing(RedisStore(redis_server.url)) as store:
        store.commit("b", Change({"k": b"1"}))
        yield store


@contextmanager
def counting_trips(monkeypatch):
    trips, send = [], redis.Connection.send_packed_command
    with monkeypatch.context() as patch:
        patch.setattr(
            redis.Connection,
            "send_packed_command",
            lambda *args, **kwargs: trips.append(send(*args, **kwargs)),
        )
        yield trips


def test_turns_go_in_order_of_arrival_and_leave_no_key(client_and_store):
    client, store = client_and_store
    line = ["m", "z", "文", "q"]
    assert [store.take_turn("b", holder, 60) for holder in line] == [0, 1, 2, 3]
    assert store.take_turn("other", "z", 60) == 0
    for _ in range(5):
        assert store.commit_and_end_turn("b", Change(), line[0]) is Outcome.DONE
        line.append(line.pop(0))
        assert [store.peek_in_turn("b", ["k"], each, 60) for each in line[:0:-1]] == [3, 2, 1]
        assert store.peek_in_turn("b", ["k"], line[0], 60) == FOUND
    store.end_turn("b", line.pop(1))
    store.end_turn("b", "a stranger")
    assert [store.take_turn("b", holder, 60) for holder in line] == [0, 1, 2]
    for holder in line:
        store.end_turn("b", holder)
    assert not client.exists("zero:{b}:turn")


def test_a_form_is_two_trips(store, monkeypatch):
    def form():
        assert store.peek_in_turn("b", ["k"], "one", 60) == FOUND
        assert store.commit_and_end_turn("b", Change({"k": b"1"}), "one") is Outcome.DONE

    form()
    with counting_trips(monkeypatch) as trips:
        form()
    assert len(trips) == 2
    assert store.take_turn("b", "two", 60) == 0


def test_only_a_commit_that_is_done_ends_the_turn_and_only_its_own(plain):
    plain.take_turn("b", "one", 60)
    assert plain.commit_and_end_turn("b", Change(expect={"k": None}), "one") is Outcome.CONFLICT
    assert plain.commit_and_end_turn("b", Change({"k": b"2"}), "two") is Outcome.DONE
    assert plain.commit("b", Change(clear="")) is Outcome.DONE
    assert plain.take_turn("b", "two", 60) == 1


@pytest.mark.parametrize("waiters", [[], ["two"]])
def test_a_turn_lapses_though_its_holder_asks_again(redis_server, plain, waiters):
    plain.take_turn("b", "one", 0.05)
    for holder in waiters:
        plain.take_turn("b", holder, 60)
    plain.take_turn("b", "one", 0.05 if waiters else 60)
    wait_for(lambda: plain.take_turn("b", "two", 60) == 0, 5)
    plain.end_turn("b", "one")
    assert plain.take_turn("b", "three", 60) == 1
    assert 50 < redis_server.client.ttl("zero:{b}:turn") <= 60


def test_a_waiter_keeps_its_place_only_while_it_asks(plain):
    assert [plain.take_turn("b", holder, 60) for holder in ("one", "gone", "asks")] == [0, 1, 2]
    until = time.monotonic() + 1  # Places run on the server's clock.
    while time.monotonic() < until:
        ahead = [plain.take_turn("b", holder, 60) for holder in ("last", "asks")]
        time.sleep(0.02)
    assert ahead == [2, 1]


def test_a_poll_reads_no_record(redis_server, plain):
    for holder in "one", "two":
        plain.peek_in_turn("b", ["k"], holder, 60)
    ran = commands_run_by(redis_server, lambda: plain.peek_in_turn("b", ["k"], "two", 60))
    assert ran.keys() == {"evalsha", "set", "get", "time"}


def test_a_repeat_after_a_lost_reply_is_harmless(redis_server, plain):
    def losing(call):
        with losing_one_reply(redis_server.port) as (port, lost):
            with closing(RedisStore(f"redis://127.0.0.1:{port}")) as store:
                result = call(store)
            assert lost
        return result

    plain.peek_in_turn("other", ["k"], "loads the script", 60)
    assert losing(lambda store: store.peek_in_turn("b", ["k"], "lose", 60)) == FOUND
    assert losing(lambda store: store.peek_in_turn("b", ["k"], "lose too", 60)) == 1
    change = Change({"k": b"2"}, expect={"k": b"1"})
    assert losing(lambda store: store.commit_and_end_turn("b", change, "lose")) is Outcome.DONE
    assert [plain.take_turn("b", holder, 60) for holder in ("lose too", "next")] == [0, 1]
    changes = [(name, Change({"lose": b""}, expect={"lose": None})) for name in "xyz"]
    assert losing(lambda store: store.commit_each(changes)) == [Outcome.DONE] * 3


@pytest.mark.parametrize("state", ["full", "read-only"])
def test_a_server_that_takes_no_writes_still_gives_the_records(server, state):
    with closing(RedisStore(server.url)) as store:
        store.commit("b", Change({"k": b"1"}))
        assert [store.take_turn("b", holder, 60) for holder in ("one", "two")] == [0, 1]
        if state == "full":
            server.client.config_set("maxmemory", 1)
        else:
            server.client.replicaof("127.0.0.1", free_port())
        assert store.peek_in_turn("b", ["k"], "three", 60) == FOUND
        assert store.peek_in_turn("empty", ["k"], "three", 60) == ({}, True)
        for holder in "three", "one", "two":
            store.end_turn("b", holder)
        assert server.client.exists("zero:{b}:turn") == (state == "read-only")


def test_many_buckets_take_a_few_trips(client_and_store, monkeypatch):
    client, store = client_and_store
    buckets = [str(number) for number in range(1100)]
    changes = [(name, Change({"k": name.encode()}, expect={"k": None})) for name in buckets]
    client.script_flush()
    with counting_trips(monkeypatch) as trips:
        outcomes = store.commit_each([*changes, ("b", Change(expect={"k": None}))])
        records = store.read_each([*buckets, "missing", "b"], "k")
    assert outcomes == [Outcome.DONE] * 1100 + [Outcome.CONFLICT]
    assert records == [*map(str.encode, buckets), None, b"1"]
    assert len(trips) < (50 if isinstance(client, redis.RedisCluster) else 12)
    assert store.commit_each([]) == store.read_each([], "k") == []


def test_changes_to_one_bucket_are_made_in_order(store):
    swaps = (b"1", b"2"), (b"1", b"3"), (b"2", b"4")
    changes = [("b", Change({"k": new}, expect={"k": old})) for old, new in swaps]
    assert store.commit_each(changes) == [Outcome.DONE, Outcome.CONFLICT, Outcome.DONE]
    assert store.read_all("b") == {"k": b"4"}


def test_a_refusal_among_many_changes_is_raised(server):
    with closing(RedisStore(server.url)) as store:
        store.commit("a", Change({"k": b"1"}))
        server.client.config_set("maxmemory", 1)
        with pytest.raises(StoreError, match="maxmemory"):
            store.commit_each([("a", Change({"k": None})), ("b", Change({"k": b"1"}))])
        assert store.read_each(["a", "b"], "k") == [None, None]
