"""The PostgreSQL store when the server, the network or a process fails."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from psycopg_pool import ConnectionPool

from zero_middleware import StoreError, ZeroMiddleware
from zero_middleware.stores import Change, Outcome, PostgresStore

from ..support.postgres import PostgresServer, Relay
from ..support.processes import python, wait_for
from ..support.sites import WSGISite

OURS = "FROM pg_stat_activity WHERE application_name = 'zero-middleware'"


@pytest.fixture
def relay(postgres_server):
    with Relay(postgres_server) as relay:
        yield relay


@pytest.fixture(scope="module")
def own_server():
    """One that may be stopped. Its log is written only when a commit asks for that."""
    with PostgresServer("wal_writer_delay=10s") as server:
        yield server


@pytest.mark.parametrize("users_pool", [False, True])
def test_a_commit_whose_reply_is_lost_is_applied_once(relay, users_pool):
    with ConnectionPool(relay.url, min_size=1) as pool:
        zero = ZeroMiddleware(None, store=pool if users_pool else relay.url)
        with closing(zero), zero.context() as gc:
            gc.zpost("/app/list", ["first"])
            relay.fates.append("unanswered")
            gc.zpost("/app/list", ["second"])
            assert relay.delivered.is_set()
            assert gc.zget("/app/list") == ["first", "second"]


@pytest.mark.parametrize(("found", "outcome"), [(b"1", Outcome.DONE), (b"0", Outcome.CONFLICT)])
def test_a_commit_that_arrives_after_its_repeat_does_nothing(
    postgres_server, relay, found, outcome
):
    with closing(PostgresStore(relay.url)) as store:
        store.commit("b", Change({"k": found}))
        relay.fates.append("delayed")
        assert store.commit("b", Change({"k": b"2"}, expect={"k": b"1"})) is outcome
        postgres_server.sql("UPDATE zero_records SET value = '1'")
        relay.deliver.set()
        assert relay.delivered.wait(30)
        assert store.read_all("b") == {"k": b"1"}


def test_a_server_that_does_not_answer_is_given_up_on(relay):
    with closing(PostgresStore(f"{relay.url}&timeout=1")) as store:
        store.commit("b", Change({"a": b"1", "b": b"2"}))
        relay.frozen = True
        with pytest.raises(StoreError, match="no answer in 1 s"):
            store.read("b", ["a"])
        relay.frozen = False
        assert store.read("b", ["b"]) == [b"2"]


def test_connections_are_bounded_and_callers_wait_for_one(postgres_server):
    store = PostgresStore(f"{postgres_server.url}?max_connections=3")
    with closing(store), ThreadPoolExecutor(20) as pool:
        store.read_all("b")
        with psycopg.connect(postgres_server.url) as blocker:
            blocker.execute("LOCK zero_records")
            reads = [pool.submit(store.read_all, "b") for _ in range(20)]
            blocked = f"SELECT count(*) >= 3 {OURS} AND wait_event_type = 'Lock'"
            wait_for(lambda: postgres_server.sql(blocked)[0][0])
        assert [read.result() for read in reads] == [{}] * 20
        assert postgres_server.sql(f"SELECT count(*) {OURS}") == [(3,)]
    wait_for(lambda: not postgres_server.sql(f"SELECT pid {OURS}"))


def test_requests_get_503_while_the_server_is_down_and_all_recover(own_server):
    site = WSGISite(store=own_server.url, secret_key="s")
    with closing(site.zero):
        browser = site.browser()
        browser(lambda gc: gc.zput("/user/k", 1))
        own_server.stop()
        try:
            for _ in range(3):
                assert browser(lambda gc: gc.user.k()).status_code == 503
            assert browser.value(lambda gc: "needs no store") == "needs no store"
            with site.zero.context() as gc, pytest.raises(StoreError, match="refused"):
                gc.zget("/app/k")
        finally:
            own_server.start()
        assert browser.value(lambda gc: gc.user.k()) == 1


@pytest.mark.parametrize("users_pool", [False, True])
def test_a_restart_between_calls_goes_unnoticed_and_keeps_locks(own_server, users_pool):
    bucket = f"b{users_pool}"
    with ConnectionPool(own_server.url, min_size=3) as pool:
        pool.wait()
        with closing(PostgresStore(pool if users_pool else own_server.url, lease=100)) as store:
            assert store.acquire(bucket, "k/", "me")
            own_server.stop()
            own_server.start()
            assert store.commit(bucket, Change({"k": b""}, locks=[("k/", "me")])) is Outcome.DONE


def test_save_outlasts_a_crash_with_synchronous_commit_off(own_server):
    store = PostgresStore(f"{own_server.url}?options=-csynchronous_commit%3Doff")
    with closing(store):
        store.commit("saved", Change({"k": b"1"}))
        store.sync("saved")
        own_server.stop()
        own_server.start()
        assert store.read_all("saved") == {"k": b"1"}


def test_a_connection_to_a_demoted_primary_is_replaced(postgres_server):
    with closing(PostgresStore(postgres_server.url)) as store:
        store.read_all("b")
        store.close()
        postgres_server.sql("ALTER ROLE zero IN DATABASE zero SET default_transaction_read_only=on")
        try:
            assert store.read_all("b") == {}
        finally:
            postgres_server.sql("ALTER ROLE zero IN DATABASE zero RESET ALL", database="postgres")
        assert store.commit("b", Change({"k": b""})) is Outcome.DONE


HOLDER = """
import sys
from zero_middleware.stores import Change, PostgresStore
store = PostgresStore(sys.argv[1], lease=1)
print(store.queue("b", "k/", "child"), flush=True)
input()
print(store.commit("b", Change({"k": b""}, locks=[("k/", "child")])).name)
"""


def test_a_lease_is_renewed_until_its_holder_freezes_and_is_then_fenced(postgres_server):
    lapses = "SELECT lapses FROM zero_locks"
    with closing(PostgresStore(postgres_server.url)) as store:
        with python(HOLDER, postgres_server.url) as child:
            try:
                assert child.stdout.readline() == "0\n"
                first = postgres_server.sql(lapses)
                wait_for(lambda: postgres_server.sql(lapses) > first)
                child.send_signal(signal.SIGSTOP)
                wait_for(lambda: store.queue("b", "k/", "rival") == 0)
            finally:
                child.send_signal(signal.SIGCONT)
            assert child.communicate("\n")[0] == "LOCK_LOST\n"
        assert store.read_all("b") == {}


def test_a_dead_waiter_loses_its_place(postgres_server):
    with closing(PostgresStore(postgres_server.url)) as store:
        assert store.queue("b", "k/", "first") == 0
        with python(HOLDER, postgres_server.url) as child:
            assert child.stdout.readline() == "1\n"
            child.kill()
        store.release("b", "k/", "first")
        wait_for(lambda: store.queue("b", "k/", "last") == 0)


FORKING = """
import os, sys
from psycopg_pool import ConnectionPool
from zero_middleware import StoreError
from zero_middleware.stores import Change, PostgresStore
url, kind = sys.argv[1:]
pool = ConnectionPool(url, open=False)
store = PostgresStore(url if kind == "url" else pool)
store.commit("b", Change({"before": b""}))
me = "parent" if os.fork() else "child"
try:
    for n in range(50):
        store.commit("b", Change({me: b"%d" % n}))
        assert store.read("b", [me]) == [b"%d" % n]
except StoreError as error:
    print(error, flush=True)
    os._exit(0)
if me == "parent":
    assert os.wait()[1] == 0
    store.commit("b", Change({"after": b""}))
    pool.close()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("kind", ["url", "pool"])
def test_a_forked_child_never_uses_its_parents_connections(postgres_server, kind):
    output = python(FORKING, postgres_server.url, kind).communicate()[0]
    expected = {"before": b"", "parent": b"49", "after": b""}
    with closing(PostgresStore(postgres_server.url)) as store:
        assert store.read_all("b") == expected | ({"child": b"49"} if kind == "url" else {})
    assert ("opened before this process forked" in output) is (kind == "pool")
