"""The PostgreSQL store when the server, the network or a process fails."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg
import pytest
from psycopg_pool import ConnectionPool

from zero_middleware import StoreError, ZeroMiddleware
from zero_middleware.stores import Change, Outcome, PostgresStore
from zero_middleware.stores.postgres import connection, link, schema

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


INHERITING = """
import ctypes, os, sys
from psycopg_pool import ConnectionPool
url, order, how = sys.argv[1:]
pool = ConnectionPool(url, min_size=1, open=False)
def make():
    from zero_middleware.stores import PostgresStore
    return PostgresStore(pool)
store = make() if order == "store first" else None
pool.open(wait=True)
if (os.fork if how == "with hooks" else ctypes.PyDLL(None).fork)() == 0:
    try:
        print((store or make()).read_all("b"), flush=True)
    except Exception as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
print((store or make()).read_all("b"))
pool.close()
"""


@pytest.mark.skipif(not os.path.exists("/proc/self/task"), reason="needs Linux")
@pytest.mark.parametrize("how", ["with hooks", "as uWSGI does"])
@pytest.mark.parametrize("order", ["store first", "fork first"])
def test_a_pool_that_the_app_opened_before_a_fork_is_refused(postgres_server, order, how):
    child, parent = (
        python(INHERITING, postgres_server.url, order, how).communicate()[0].splitlines()
    )
    assert "opened before this process forked" in child
    assert parent == "{}"


def test_a_batch_whose_reply_is_lost_is_applied_once(relay):
    changes = [(name, Change({"k": b"1"}, expect={"k": None})) for name in "aab"]
    with closing(PostgresStore(relay.url)) as store:
        store.read_all("b")
        relay.fates.append("unanswered")
        assert store.commit_each(changes) == [Outcome.DONE, Outcome.CONFLICT, Outcome.DONE]
        assert relay.delivered.is_set()


def test_a_save_whose_reply_is_lost_ends_one_turn(relay):
    with closing(PostgresStore(relay.url)) as store:
        assert store.take_turn("b", "me", 60) == 0
        relay.fates.append("unanswered")
        change = Change({"k": b"1"}, expect={"k": None})
        assert store.commit_and_end_turn("b", change, "me") is Outcome.DONE
        assert relay.delivered.is_set()
        assert store.peek_in_turn("b", [], "next", 60) == ({"k": b"1"}, True)


def test_while_the_server_does_not_answer_it_is_only_probed(relay):
    with closing(PostgresStore(f"{relay.url}&timeout=0.3")) as store:
        store.read_all("b")
        relay.frozen = True
        for _ in range(2):
            with pytest.raises(StoreError):
                store.read_all("b")
        relay.sent.clear()
        for _ in range(20):
            with pytest.raises(StoreError, match="timeout"):
                store.read_all("b")
        assert relay.sent == []


@pytest.mark.parametrize("users_pool", [False, True])
def test_a_connection_that_a_firewall_forgot_is_replaced(relay, monkeypatch, users_pool):
    monkeypatch.setattr(connection, "_QUIET", 0)
    with (
        ConnectionPool(relay.url, min_size=1) as pool,
        closing(PostgresStore(pool if users_pool else relay.url)) as store,
    ):
        store.read_all("b")
        relay.era += 1
        assert store.commit("b", Change({"k": b""}, expect={"k": None})) is Outcome.DONE


def test_those_who_queue_for_a_database_that_is_waking_all_reach_it(relay):
    relay.awake.clear()
    store = PostgresStore(f"{relay.url}&timeout=1.5&max_connections=1")
    with closing(store), ThreadPoolExecutor(3) as pool:
        reads = [pool.submit(store.read_all, "b") for _ in range(3)]
        time.sleep(2.1)  # Past both the timeout and libpq's least connect_timeout.
        relay.awake.set()
        assert [read.result() for read in reads] == [{}] * 3


def test_a_read_only_server_gives_records_and_keeps_its_connections(postgres_server, monkeypatch):
    monkeypatch.setattr(link, "_READ_ONLY_FOR", 3600)
    with closing(PostgresStore(postgres_server.url)) as store:
        store.commit("b", Change({"k": b"1"}))
        assert store.take_turn("b", "earlier", 60) == 0
    read_only = f"{postgres_server.url}?options=-cdefault_transaction_read_only%3Don"
    with closing(PostgresStore(read_only)) as store:
        processes = set()
        for _ in range(5):
            assert store.peek_in_turn("b", [], "me", 60) == ({"k": b"1"}, True)
            with pytest.raises(StoreError, match="read-only"):
                store.commit_and_end_turn("b", Change({"k": b"2"}), "me")
            assert store.commit_and_end_turn("b", Change(), "me") is Outcome.DONE
            store.end_turn("b", "me")
            processes.update(postgres_server.sql(f"SELECT max(backend_start) {OURS}"))
        assert len(processes) == 1


@contextmanager
def standby_away(server):
    """Every commit that must be flushed waits, until it is cancelled."""

    def name_standbys(names):
        server.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        server.sql("SELECT pg_reload_conf()")
        wait_for(lambda: server.sql("SHOW synchronous_standby_names") == [(names,)])
        server.sql("CHECKPOINT")  # It is the checkpointer that tells the other processes.

    name_standbys("away")
    try:
        yield
    finally:
        name_standbys("")


@pytest.mark.skipif(not psycopg.capabilities.has_cancel_safe(), reason="needs libpq 17")
def test_commits_that_stall_fail_and_leave_nothing_on_the_server(own_server):
    with closing(PostgresStore(f"{own_server.url}?timeout=0.5")) as store:
        store.commit("stalled", Change({"k": b""}))
        with standby_away(own_server):
            for _ in range(3):
                with pytest.raises(StoreError, match="no answer"):
                    store.commit("stalled", Change({"k": b""}))
            assert own_server.sql(f"SELECT pid {OURS} AND wait_event = 'SyncRep'") == []
            assert store.read_all("stalled") == {"k": b""}


def test_a_turn_waits_for_no_flush_and_passes_only_with_the_commit(own_server):
    with closing(PostgresStore(own_server.url)) as store, ThreadPoolExecutor(1) as pool:
        store.commit("turn", Change({"k": b"old"}))
        with standby_away(own_server):
            assert store.peek_in_turn("turn", [], "first", 60) == ({"k": b"old"}, True)
            save = pool.submit(store.commit_and_end_turn, "turn", Change({"k": b"new"}), "first")
            wait_for(lambda: own_server.sql(f"SELECT pid {OURS} AND wait_event = 'SyncRep'"))
            assert [store.peek_in_turn("turn", [], each, 60) for each in "aba"] == [1, 2, 1]
            store.end_turn("turn", "b")
            assert not save.done()
        assert save.result() is Outcome.DONE
        assert store.peek_in_turn("turn", [], "a", 60) == ({"k": b"new"}, True)


SLOW = """
CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(60); END $$;
CREATE TRIGGER slow BEFORE INSERT ON zero_records EXECUTE FUNCTION slow()
"""


def test_commits_that_cannot_be_cancelled_count_as_connections(postgres_server, monkeypatch):
    monkeypatch.setattr(psycopg.capabilities, "has_cancel_safe", lambda: False)
    store = PostgresStore(f"{postgres_server.url}?timeout=0.5&max_connections=2")
    with closing(store):
        postgres_server.sql(schema.definition())
        postgres_server.sql(SLOW)
        for number in range(2):
            with pytest.raises(StoreError, match="no answer"):
                store.commit(f"b{number}", Change({"k": b""}))
        wait_for(lambda: "still at work on 2 calls" in str(outcome_of(store.read_all, "b")))
        postgres_server.sql(f"SELECT pg_terminate_backend(pid) {OURS}")
        wait_for(lambda: outcome_of(store.read_all, "b") == {})


def outcome_of(call, *arguments):
    try:
        return call(*arguments)
    except StoreError as error:
        return error


def test_on_a_full_server_one_connection_serves_everyone_and_renews_locks(postgres_server):
    postgres_server.sql(
        f"DROP ROLE IF EXISTS one; CREATE ROLE one LOGIN PASSWORD '{postgres_server.password}'"
        " CONNECTION LIMIT 1; GRANT ALL ON SCHEMA public TO one"
    )
    with closing(PostgresStore(postgres_server.url_of("zero", "one"), lease=0.4)) as store:
        assert store.acquire("b", "k/", "me")
        first = postgres_server.sql("SELECT lapses FROM zero_locks")
        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(store.read_all, ["b"] * 100)) == [{}] * 100
        wait_for(lambda: postgres_server.sql("SELECT lapses FROM zero_locks") > first)


def test_parameters_are_asked_for_each_new_connection(postgres_server):
    answers = [postgres_server.url, LookupError("no token"), postgres_server.url]

    def parameters():
        if isinstance(answer := answers.pop(), Exception):
            raise answer
        return answer

    with closing(PostgresStore(parameters, max_connections=1)) as store:
        with pytest.raises(StoreError, match="LookupError: no token"):
            store.read_all("b")
        assert store.read_all("b") == store.read_all("b") == {}
