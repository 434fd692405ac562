"""A Redis that is frozen, busy or replaced."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import pytest
import redis

from zero_middleware import StoreError, ZeroMiddleware
from zero_middleware.stores import Change, Outcome, RedisStore

from ..support import own_redis
from ..support.processes import RedisServer, free_port, python, wait_for

server, store = own_redis.server, own_redis.store


def errors(server, code):
    return server.client.info("errorstats").get(f"errorstat_{code}", {}).get("count", 0)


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


@pytest.mark.parametrize("stale", ["yes", "no"], ids=["READONLY", "MASTERDOWN"])
@pytest.mark.parametrize("pool", [None, redis.ConnectionPool, redis.BlockingConnectionPool])
def test_a_demoted_primary_is_left_for_the_new_one(server, redis_server, monkeypatch, pool, stale):
    target, resolve = [server.port], socket.getaddrinfo

    def moving_name(host, port, *args):
        return resolve(host, target[0] if port == server.port else port, *args)

    monkeypatch.setattr(socket, "getaddrinfo", moving_name)
    client = pool and redis.Redis.from_pool(pool.from_url(server.url))
    with closing(RedisStore(client or server.url)) as store:
        store.commit("b", Change({"k": b"old"}))
        server.client.config_set("replica-serve-stale-data", stale)
        server.client.replicaof("127.0.0.1", free_port())
        target[0] = redis_server.port
        assert store.commit("b", Change({"n": b"1"}, expect={"n": None})) is Outcome.DONE
        assert store.read_all("b") == {"n": b"1"}
    if client:
        client.close()


def test_a_server_that_stays_a_replica_is_given_up_on(server):
    server.client.replicaof("127.0.0.1", free_port())
    store = RedisStore(f"{server.url}?socket_timeout=0.5")
    with closing(store), pytest.raises(StoreError, match="read only replica"):
        store.commit("b", Change({"k": b""}))


def test_a_busy_server_is_waited_for(server, store):
    def spin():
        with suppress(redis.ResponseError):
            server.client.eval("while true do end", 0)

    def is_busy():
        try:
            return not server.client.ping()
        except redis.ResponseError:
            return True

    server.client.config_set("lua-time-limit", 10)
    with ThreadPoolExecutor(2) as pool:
        pool.submit(spin)
        wait_for(is_busy)
        write = pool.submit(store.commit, "b", Change({"k": b""}, expect={"k": None}))
        with pytest.raises(TimeoutError):
            write.result(0.3)
        server.client.script_kill()
        assert write.result(30) is Outcome.DONE


def test_a_loading_server_is_waited_for(tmp_path):
    slow = "--key-load-delay", "10000", "--loading-process-events-interval-bytes", "1024"
    with RedisServer(tmp_path, *slow, "--enable-debug-command", "yes") as server:
        store = RedisStore(f"{server.url}?socket_timeout=30")
        store.commit("b", Change({"k": b"kept"}))
        server.client.config_set("rdbcompression", "no")
        server.client.mset({str(number): "x" * 2000 for number in range(50)})
        with closing(store), ThreadPoolExecutor(1) as pool:
            reloaded = pool.submit(server.client.execute_command, "DEBUG", "RELOAD")
            while not reloaded.done():
                assert store.read("b", ["k"]) == [b"kept"]
        assert errors(server, "LOADING")


@pytest.mark.parametrize("own_client", [False, True])
def test_a_failover_by_sentinel_is_followed(tmp_path_factory, own_client):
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
            url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{watcher.port}/zero"
            zero = ZeroMiddleware(None, store=client if own_client else url)
            with client, closing(zero), zero.context() as gc:
                gc.zpost("/app/list", [1])
                gc.zpost("/app#save", True)
                assert replica.client.hexists("zero:{zero:zone:app}", "list")
                wait_for(lambda: watcher.client.execute_command("SENTINEL", "FAILOVER", "zero"))
                wait_for(lambda: sentinel.discover_master("zero")[1] == replica.port)
                primary.stop()
                gc.zpost("/app/list", [2])
                assert gc.zget("/app/list") == [1, 2]
            sentinel.sentinels[0].close()


def test_a_burst_shares_a_bounded_number_of_connections(server):
    store = RedisStore(f"{server.url}?max_connections=3&socket_timeout=30")
    with closing(store), ThreadPoolExecutor(40) as pool:
        server.client.config_resetstat()
        server.client.client_pause(200)
        assert list(pool.map(lambda _: store.read("b", ["k"]), range(200))) == [[None]] * 200
        assert server.client.info("stats")["total_connections_received"] <= 3
    wait_for(lambda: server.client.info("clients")["connected_clients"] == 1)


def test_the_wait_for_a_connection_is_bounded_too(server):
    store = RedisStore(f"{server.url}?max_connections=1&timeout=0.05&socket_timeout=30")
    with closing(store), ThreadPoolExecutor(1) as pool:
        store.read("b", ["k"])
        server.client.client_pause(30_000, all=False)
        write = pool.submit(store.commit, "b", Change({"k": b"1"}))
        wait_for(lambda: server.client.info("clients")["blocked_clients"])
        with pytest.raises(StoreError, match="max_connections"):
            store.read("b", ["k"])
        server.client.client_unpause()
        write.result(30)
        assert store.read("b", ["k"]) == [b"1"]


def test_greenlets_that_are_killed_give_their_connections_back(server):
    code = """
from gevent import monkey
monkey.patch_all()
import gevent, sys
from zero_middleware.stores import Change, RedisStore
store = RedisStore(sys.argv[1] + "?max_connections=2&socket_timeout=20", lease=0.04)
store.commit("b", Change({str(n): b"%d" % n for n in range(30)}))
store.acquire("b", "", "one")
for _ in range(10):
    readers = [gevent.spawn(store.read, "b", [str(n)]) for n in range(30)]
    gevent.sleep(0)
    gevent.killall(readers[::2])
    assert [reader.get() for reader in readers[1::2]] == [[b"%d" % n] for n in range(1, 30, 2)]
gevent.sleep(0.1)
store.close()
print("done")
"""
    assert python(code, server.url).communicate()[0] == "done\n"


def test_save_fails_on_any_answer_to_waitaof_but_not_supported(tmp_path):
    stand_in = "--rename-command", "WAITAOF", "", "--rename-command", "LSET", "WAITAOF"
    with RedisServer(tmp_path) as server:
        has_it = server.client.info("server")["redis_version"] >= "7.2"
    with (
        RedisServer(tmp_path, "--appendonly", "yes", *stand_in[0 if has_it else 3 :]) as server,
        closing(RedisStore(server.url)) as store,
        pytest.raises(StoreError, match="no such key"),
    ):
        store.sync("b")


def test_a_cluster_is_found_again_at_a_new_address(tmp_path_factory, monkeypatch):
    name, target, resolve = free_port(), [], socket.getaddrinfo

    def moving_name(host, port, *args):
        return resolve(host, target[-1] if port == name else port, *args)

    def is_the_second():
        with suppress(StoreError):
            return store.read_all("b") == {}
        return False

    monkeypatch.setattr(socket, "getaddrinfo", moving_name)
    options = ["--cluster-enabled", "yes", "--cluster-announce-ip", "127.0.0.1", "--cluster-port"]
    with ExitStack() as stack:
        store = stack.enter_context(closing(RedisStore(f"redis+cluster://127.0.0.1:{name}")))
        folders = [tmp_path_factory.mktemp("node") for _ in range(2)]
        nodes = [RedisServer(folder, *options, str(free_port())) for folder in folders]
        for node in nodes:
            stack.enter_context(node).client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        for node in nodes:
            wait_for(lambda node=node: node.client.cluster("INFO")["cluster_state"] == "ok")
        target.append(nodes[0].port)
        store.commit("b", Change({"k": b"first"}))
        nodes[0].stop()
        target.append(nodes[1].port)
        wait_for(is_the_second)
