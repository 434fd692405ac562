import os
import signal
import socket
import socketserver
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from zero_middleware import ConfigError, LockLost, StoreError, ZeroMiddleware
from zero_middleware.stores import Change, RedisStore

from ..support.processes import RedisServer, python, wait_for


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
    store.acquire("b", "", "one")
    ttls = [redis_server.client.ttl(key) for key in redis_server.client.scan_iter("zero:{b}*")]
    assert len(ttls) == 4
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


def test_a_frozen_server_times_out_and_no_reply_goes_astray(tmp_path):
    with RedisServer(tmp_path) as server:
        store = RedisStore(f"{server.url}?socket_timeout=0.2")
        store.commit("b", Change({"a": b"A", "b": b"B"}))
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(StoreError, match="Timeout"):
            store.read("b", ["a"])
        server.process.send_signal(signal.SIGCONT)
        assert store.read("b", ["b"]) == [b"B"]
        store.close()


def test_a_server_out_of_memory_refuses_the_whole_write(tmp_path):
    with RedisServer(tmp_path) as server, closing(RedisStore(server.url)) as store:
        store.commit("b", Change({"a": b"old"}))
        server.client.config_set("maxmemory", 1)
        with pytest.raises(StoreError, match="maxmemory"):
            store.commit("b", Change({"b": b"new"}, clear=""))
        assert store.read_all("b") == {"a": b"old"}


def test_a_sentinel_client_follows_a_failover(tmp_path_factory):
    folder = tmp_path_factory.mktemp
    with (
        RedisServer(folder("primary"), "--repl-diskless-sync-delay", "0") as primary,
        RedisServer(folder("replica"), "--replicaof", "127.0.0.1", str(primary.port)) as replica,
    ):
        wait_for(
            lambda: primary.client.info("replication").get("slave0", {}).get("state") == "online"
        )
        config = folder("sentinel") / "sentinel.conf"
        config.write_text(f"sentinel monitor zero 127.0.0.1 {primary.port} 1\n")
        with RedisServer(config.parent, str(config), "--sentinel") as watcher:
            sentinel = redis.Sentinel([("127.0.0.1", watcher.port)])
            client = sentinel.master_for("zero")
            with client, ZeroMiddleware(None, store=client).context() as gc:
                gc.zpost("/app/list", [1])
                gc.zpost("/app#save", True)
                assert replica.client.hexists("zero:{zero:zone:app}", "list")
                wait_for(lambda: watcher.client.execute_command("SENTINEL", "FAILOVER", "zero"))
                wait_for(lambda: sentinel.discover_master("zero")[1] == replica.port)
                primary.stop()
                gc.zpost("/app/list", [2])
                assert gc.zget("/app/list") == [1, 2]
            sentinel.sentinels[0].close()
