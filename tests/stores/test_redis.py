import os
import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress
from functools import partial

import pytest
import redis
from redis.backoff import NoBackoff
from redis.cache import CacheConfig
from redis.retry import Retry

from zero_middleware import ConfigError, StoreError, ZeroMiddleware
from zero_middleware.stores import Change, Outcome, RedisStore, Store
from zero_middleware.stores.base import PEEK_BYTES

from ..support.processes import python


@pytest.fixture
def store(redis_server):
    with closing(RedisStore(redis_server.url)) as store:
        yield store


def test_a_newer_format_is_refused(redis_server, store):
    redis_server.client.set("zero:format", 2)
    with pytest.raises(StoreError, match="format version 2"):
        store.read("b", ["k"])


def test_a_client_that_decodes_is_refused():
    with pytest.raises(ConfigError, match="decode_responses=False"):
        RedisStore(redis.Redis(decode_responses=True))


def test_nothing_uses_keys_and_locks_leave_nothing(redis_server, store):
    redis_server.client.config_resetstat()
    with ZeroMiddleware(None, store=store).context() as gc:
        for number in range(50):
            with gc.lock(f"/app/{number}"):
                gc.zput(f"/app/a/{number}", 1)
        gc.zdump("/")
        gc.zpost("/app#invalidate", True)
    list(store.buckets())
    assert "cmdstat_keys" not in redis_server.client.info("commandstats")
    left = [key for key in redis_server.client.scan_iter() if key != b"zero:format"]
    assert [b":receipt:" in key and redis_server.client.ttl(key) > 0 for key in left] == [True]


def test_every_key_of_an_expiring_bucket_has_a_ttl(redis_server, store):
    store.commit("b", Change({"": b"state"}, ttl=100))
    store.commit("b", Change({"k": b"1"}))
    assert [store.queue("b", "", holder) for holder in ("one", "two")] == [0, 1]
    ttls = [redis_server.client.ttl(key) for key in redis_server.client.scan_iter("zero:{b}*")]
    assert len(ttls) == 8
    assert min(ttls) > 0


@contextmanager
def losing_one_reply(port):
    """A proxy that passes on a command with b"lose" in it, then hangs up in place of the reply."""
    lost = []

    class Proxy(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as upstream, suppress(OSError):
                threading.Thread(target=self.answer, args=[upstream], daemon=True).start()
                while data := self.request.recv(65536):
                    self.losing = b"lose" in data and not lost
                    upstream.sendall(data)
                upstream.shutdown(socket.SHUT_RDWR)

        def answer(self, upstream):
            with suppress(OSError):
                while data := upstream.recv(65536):
                    if self.losing:
                        lost.append(data)
                        return self.request.shutdown(socket.SHUT_RDWR)
                    self.request.sendall(data)
            return None

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Proxy) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_address[1], lost
        server.shutdown()


@pytest.mark.parametrize("own_client", [False, True])
def test_a_retry_after_a_lost_reply_appends_once(redis_server, own_client):
    with losing_one_reply(redis_server.port) as (port, lost):
        retries = {"retry": Retry(NoBackoff(), 3), "retry_on_error": [redis.ConnectionError]}
        client = redis.Redis("127.0.0.1", port, **retries)
        zero = ZeroMiddleware(None, store=client if own_client else f"redis://127.0.0.1:{port}")
        with client, closing(zero), zero.context() as gc:
            gc.zpost("/app/list", ["first"])
            gc.zpost("/app/list", ["lose"])
            assert lost == [b":0\r\n"]
            assert gc.zget("/app/list") == ["first", "lose"]


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_forked_childs_commit_is_not_taken_for_a_repeat(redis_server, store):
    code = """
import os, sys
from zero_middleware.stores import Change, RedisStore
store = RedisStore(sys.argv[1])
store.commit("b", Change({"before": b""}))
child = os.fork()
store.commit("b", Change({"parent" if child else "child": b""}))
os.wait() if child else os._exit(0)
"""
    python(code, redis_server.url).communicate()
    assert store.keys("b", "") == ["before", "child", "parent"]


def commands_run_by(server, action):
    """How many commands ``action`` has Redis run, those of scripts too."""
    server.client.config_resetstat()
    action()
    stats = server.client.info("commandstats")
    return {name[8:]: stat["calls"] for name, stat in stats.items() if "config" not in name}


def test_peek_is_one_trip_and_the_server_loads_no_large_record(redis_server, store):
    store.commit("b", Change({"": b"state", "small": b"1", "large": b"x" * 1_000_000}))
    store.peek("b", [""])
    ran = commands_run_by(redis_server, lambda: store.peek("b", [""]))
    assert ran == {"evalsha": 1, "hlen": 1, "memory|usage": 1, "hkeys": 1, "hstrlen": 3, "hget": 2}


def test_an_ordinary_bucket_is_read_with_one_plain_command(redis_server, store):
    store.commit("b", Change({"": b"state", "k": b"1"}))
    store.peek("b", [""])
    assert commands_run_by(redis_server, lambda: store.peek("b", [""])) == {"hgetall": 1}
    store.commit("b", Change({"k": None, "new": b"2"}))
    assert store.peek("b", [""]) == ({"": b"state", "new": b"2"}, True)


@pytest.mark.parametrize(("writer", "plain_reads"), [("this process", 0), ("another", 1)])
def test_a_bucket_that_has_grown_goes_back_to_the_script(redis_server, store, writer, plain_reads):
    store.commit("b", Change({"": b"state"}))
    store.peek("b", [""])
    with closing(RedisStore(redis_server.url)) as other:
        (other if writer == "another" else store).commit("b", Change({"k": b"x" * 500_000}))
    seen = []
    ran = commands_run_by(redis_server, lambda: seen.extend(store.peek("b", [""]) for _ in "123"))
    assert seen == [({"": b"state", "k": None}, True)] * 3
    assert ran.get("hgetall", 0) == plain_reads


@pytest.mark.parametrize(
    "call", [("peek", ["a/1"]), ("children", ""), ("records_from", "b/", 5)], ids=lambda c: c[0]
)
def test_a_look_costs_the_same_however_many_records_it_passes_over(redis_server, store, call):
    def cost(size):
        store.commit("b", Change({f"{top}/{n}": b"" for top in "abc" for n in range(size)}))
        look = partial(getattr(store, call[0]), "b", *call[1:])
        look()
        return commands_run_by(redis_server, look)

    assert cost(100) == cost(2000)


@pytest.mark.parametrize(("count", "length"), [(5, 200), (50, 200), (100, 1000)])
@pytest.mark.parametrize("large", [0, PEEK_BYTES + 1, 500_000])
def test_peek_leaves_out_only_what_is_large_in_a_bucket_of_any_size(store, count, length, large):
    small = {str(number): b"x" * length for number in range(count)}
    store.commit("b", Change({**small, "large": b"x" * large}))
    assert store.peek("b", ["0", ""]) == ({**small, "large": None if large else b""}, True)
    assert store.peek("b", ["0", "large"]) == ({**small, "large": b"x" * large}, True)


def test_a_form_takes_few_calls_however_many_keys_it_has(redis_server, store):
    old = {str(number): b"old" for number in range(30)}
    store.commit("b", Change(dict(old)))

    def form():
        store.peek_in_turn("b", ["0"], "one", 60)
        change = Change(dict(old), expect={**old, "absent": None}, max_records=100)
        assert store.commit_and_end_turn("b", change, "one") is Outcome.DONE

    form()
    assert sum(commands_run_by(redis_server, form).values()) == 12


def test_a_change_may_have_more_keys_than_lua_can_pass_at_once(store):
    old, new = ({f"{number:04}": value for number in range(9001)} for value in (b"old", b"new"))
    assert store.commit("b", Change(dict(old), expect=dict.fromkeys(old))) is Outcome.DONE
    assert store.commit("b", Change(dict(new), expect=old | {"9000": None})) is Outcome.CONFLICT
    assert store.commit("b", Change(dict(new), expect=old)) is Outcome.DONE
    assert (store.read_all("b"), store.keys("b", "")) == (new, list(new))


def test_commands_are_sent_alike_without_hiredis(redis_server):
    code = """
import sys
sys.modules["hiredis"] = None
from zero_middleware.stores import Change, RedisStore
store = RedisStore(sys.argv[1])
store.commit_each([("b", Change({"k": b"\\r\\n", "": b""}))])
print(store.peek_in_turn("b", ["k"], "one", 1) == ({"k": b"\\r\\n", "": b""}, True))
"""
    assert python(code, redis_server.url).communicate()[0] == "True\n"


def test_children_of_many_pages(store):
    keys = [f"p/{n}{below}" for n in range(40) for below in ("", "!", "/x", "/y/z")[: n % 5]]
    store.commit("b", Change(dict.fromkeys(keys, b"")))
    assert store.children("b", "p/") == Store.children(store, "b", "p/")


def test_a_client_with_a_cache_reads_fresh(redis_server, store, monkeypatch):
    # redis-py asks for Redis 7.4, though the tracking that it uses is in 6.
    monkeypatch.setattr(redis.connection.CacheProxyConnection, "MIN_ALLOWED_VERSION", "6.0.0")
    with redis.Redis.from_url(redis_server.url, protocol=3, cache_config=CacheConfig()) as client:
        cached = RedisStore(client)
        for value in b"1", b"2":
            store.commit("b", Change({"k": value}))
            assert client.get("the app's own") is None
            assert cached.read("b", ["k"]) == [value]
            assert cached.peek("b", ["k"]) == ({"k": value}, True)
            assert client.get("the app's own") is None
            cached.sync("b")
            assert list(cached.buckets()) == [("b", None)]
