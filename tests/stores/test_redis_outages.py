"""A Redis that stays frozen or read-only, and connections that cannot be used."""

import os
import signal
import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from zero_middleware import StoreError
from zero_middleware.stores import Change, Outcome, RedisStore
from zero_middleware.stores.redis import client as client_link
from zero_middleware.stores.redis import direct

from ..support import own_redis
from ..support.processes import free_port, python, wait_for
from .test_redis_failures import errors
from .test_redis_turns import counting_trips

server = own_redis.server


@pytest.fixture(params=["url", "client"])
def hasty(request, server, monkeypatch):
    """A store that waits 0.3 seconds for anything."""
    monkeypatch.setattr(client_link, "_PATIENCE", 0.3)
    url = f"{server.url}?socket_timeout=0.3"
    with (
        redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0)) as client,
        closing(RedisStore(url if request.param == "url" else client)) as store,
    ):
        store.commit("b", Change({"k": b"1"}))
        yield store


@contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def answers(store, bucket):
    with suppress(StoreError):
        return store.read(bucket, ["k"])
    return None


def test_a_server_that_stays_frozen_is_only_probed(server, hasty, monkeypatch):
    with frozen(server):
        assert [answers(hasty, "b"), answers(hasty, "b")] == [None, None]
        with counting_trips(monkeypatch) as trips:
            for _ in range(50):
                with pytest.raises(StoreError, match="Timeout"):
                    hasty.peek("b", ["k"])
        assert len(trips) < 10
    assert wait_for(lambda: answers(hasty, "b")) == [b"1"]


def test_a_frozen_node_does_not_fail_the_rest_of_a_cluster(cluster, request):
    ports = {name: cluster.get_node_from_key(name).port for name in "abc"}
    nodes = request.getfixturevalue("_cluster_nodes")
    (node,) = (node for node in nodes if node.port == ports["a"])
    url = f"redis+cluster://127.0.0.1:{ports['b']}?socket_timeout=0.15"
    with closing(RedisStore(url)) as store:
        store.commit("b", Change({"k": b"1"}))
        with frozen(node):
            assert [answers(store, name) for name in "aab"] == [None, None, [b"1"]]


def test_a_server_that_stays_read_only_is_waited_for_once(server, hasty):
    def refusals_of_writes(count):
        server.client.config_resetstat()
        for _ in range(count):
            with pytest.raises(StoreError, match="read only"):
                hasty.commit("b", Change({"k": b"2"}))
            assert hasty.peek("b", ["k"]) == ({"k": b"1"}, True)
        return errors(server, "READONLY")

    for _ in range(2):  # A later failover is waited for again.
        server.client.replicaof("127.0.0.1", free_port())
        assert refusals_of_writes(1) > 2
        refusals_of_writes(50)
        assert server.client.info("commandstats")["cmdstat_evalsha"]["calls"] < 110
        assert server.client.info("stats")["total_connections_received"] < 10
        server.client.replicaof("NO", "ONE")
        assert hasty.commit("b", Change({"k": b"1"})) is Outcome.DONE


@contextmanager
def firewall(port):
    """A proxy, and the set of connections that it knows. It drops the requests of any other."""
    known = set()

    class Proxy(socketserver.BaseRequestHandler):
        def handle(self):
            known.add(self)
            with socket.create_connection(("127.0.0.1", port)) as upstream, suppress(OSError):
                while data := self.request.recv(65536):
                    if self in known:
                        upstream.sendall(data)
                        self.request.sendall(upstream.recv(65536))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        yield proxy.server_address[1], known
        proxy.shutdown()


def test_an_idle_connection_that_was_dropped_is_replaced(redis_server, monkeypatch):
    with (
        firewall(redis_server.port) as (port, known),
        closing(RedisStore(f"redis://127.0.0.1:{port}?socket_timeout=0.3")) as store,
    ):
        store.commit("b", Change({"k": b"1"}))
        known.clear()
        assert answers(store, "b") is None  # It was not idle, so the server is taken to be slow.
        assert answers(store, "b") == [b"1"]
        known.clear()
        monkeypatch.setattr(direct, "_LONG_IDLE", 0)
        assert store.commit("b", Change({"k": b"2"}, expect={"k": b"1"})) is Outcome.DONE


FORKS = """
import os, sys, redis
from zero_middleware.stores import Change, RedisStore
url, kind, order = sys.argv[1:]
client = {
    "pool": lambda: redis.Redis.from_url(url),
    "blocking": lambda: redis.Redis.from_pool(redis.BlockingConnectionPool.from_url(url)),
    "single": lambda: redis.Redis.from_url(url, single_connection_client=True),
    "cluster": lambda: redis.RedisCluster.from_url(url),
}[kind]()
client.ping()
store = RedisStore(client) if order == "store first" else None
for user in "abc":
    if not os.fork():
        store = store or RedisStore(client)
        store.commit("b", Change({user: user.encode()}))
        seen = {store.read("b", [user])[0] for _ in range(200)}
        os._exit(seen != {user.encode()})
print([os.wait()[1] for _ in "abc"], bool(client.ping()))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.parametrize(
    ("kind", "order"),
    [
        *((kind, "store first") for kind in ("pool", "blocking", "single", "cluster")),
        ("single", "fork first"),
    ],
)
def test_workers_do_not_share_a_connection_opened_before_the_fork(request, kind, order):
    if kind == "cluster":
        port = request.getfixturevalue("cluster").get_primaries()[0].port
    else:
        port = request.getfixturevalue("redis_server").port
    child = python(FORKS, f"redis://127.0.0.1:{port}?socket_timeout=5", kind, order)
    assert child.communicate()[0] == "[0, 0, 0] True\n"
