"""The PostgreSQL store, in the databases that people really have, and what each call costs."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from random import Random
from threading import Barrier

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from psycopg.rows import dict_row
from psycopg_pool import AsyncConnectionPool, ConnectionPool

from zero_middleware import ConfigError, StoreError, ZeroMiddleware
from zero_middleware.stores import Change, MemoryStore, Outcome, PostgresStore
from zero_middleware.testing import StoreContract

from ..support.postgres import PgBouncer, Relay


@pytest.fixture
def connect(postgres_server, clock):
    with ExitStack() as stack:
        yield lambda server=postgres_server.url, **options: stack.enter_context(
            closing(PostgresStore(server, clock=clock, **options))
        )


def count_to(store, total):
    """Each step checks one record and writes another, so no row's own lock can protect it."""

    def step(mark):
        while True:
            number = len(store.keys("b", ""))
            change = Change({f"{number}": b"", f"{number}/{mark}": b""}, expect={f"{number}": None})
            if store.commit("b", change) is Outcome.DONE:
                return

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(step, range(total)))
    return sorted(map(int, store.children("b", "")))


def test_a_key_and_a_lock_may_be_longer_than_an_index_entry(connect):
    store, key = connect(), Random(1).randbytes(32 << 10).hex()  # It does not compress.
    assert store.queue("b", key, "me") == 0
    assert store.commit("b", Change({key: b"1"}, locks=[(key, "me")])) is Outcome.DONE
    assert store.peek("b", [key]) == ({key: b"1"}, True)
    assert [store.acquire("b", name, "rival") for name in (key[:-1], key[:-1] + "!")] == [0, 1]


def test_long_keys_behave_as_short_ones(connect):
    store, runs = connect(), iter(range(10_000))
    noise = Random(1).randbytes(500).hex()
    heads = st.sampled_from(["", "a/", noise[:510], noise[:511], noise[:512], noise[:600], noise])
    keys = st.builds(str.__add__, heads, st.text("a/\0é\U0010ffff", max_size=3))

    @settings(max_examples=60)
    @given(st.lists(keys, min_size=1, max_size=8, unique=True), keys, st.integers(0, 5))
    def check(names, prefix, count):
        bucket = f"b{next(runs)}"

        def observe(each):
            each.commit(bucket, Change({name: name[-9:].encode() for name in names}))
            return [
                list(each.read(bucket, [*names, prefix])),
                each.peek(bucket, [prefix]),
                each.keys(bucket, prefix),
                each.children(bucket, prefix),
                list(each.records_from(bucket, prefix, count).items()),
                [each.queue(bucket, name, f"h{n % 3}") for n, name in enumerate([*names, prefix])],
                each.commit(bucket, Change(clear=prefix, locks=[(names[0], "h0")])),
                each.read_all(bucket),
            ]

        assert observe(store) == observe(MemoryStore())

    check()


@pytest.mark.parametrize(
    "kind", ["LOCALE_PROVIDER icu ICU_LOCALE 'en-US'", "ENCODING 'LATIN1'"], ids=["icu", "latin1"]
)
def test_keys_are_bytes_whatever_the_collation_and_encoding(postgres_server, connect, kind):
    postgres_server.sql("DROP DATABASE IF EXISTS other WITH (FORCE)")
    postgres_server.sql(f"CREATE DATABASE other TEMPLATE template0 {kind}")
    store = connect(postgres_server.url_of("other"))
    keys = ["A", "B", "a", "a-b", "a/b", "ab", "é", "文"]
    store.commit("b", Change(dict.fromkeys(keys, b"")))
    assert list(store.records_from("b", "", 9)) == keys
    assert store.keys("b", "a") == ["a", "a-b", "a/b", "ab"]


@pytest.mark.parametrize("level", ["repeatable%5C%20read", "serializable"])
def test_no_write_is_lost_at_a_stricter_isolation_level(postgres_server, connect, level):
    store = connect(f"{postgres_server.url}?options=-cdefault_transaction_isolation%3D{level}")
    assert count_to(store, 60) == list(range(0, 120, 2))
    store.commit("b", Change(clear=""))
    StoreContract().test_writers_in_turn_need_no_condition(store)


def test_behind_pgbouncer_in_transaction_mode(postgres_server, connect):
    with PgBouncer(postgres_server) as bouncer:
        store = connect(bouncer.url)
        StoreContract().test_writers_in_turn_need_no_condition(store)
        assert store.commit_each([("b", Change(clear=""))]) == [Outcome.DONE]
        assert count_to(store, 60) == list(range(0, 120, 2))
        assert [store.queue("b", "k/", holder) for holder in "abc"] == [0, 1, 2]
        assert store.commit("b", Change({"k": b"1"}, locks=[("k/", "a")])) is Outcome.DONE
        store.sync("b")
        assert store.peek("b", ["k"])[0]["k"] == b"1"
        # Whoever gets these server connections next finds nothing of ours on them.
        for _ in range(3):
            assert bouncer.sql("SHOW enable_seqscan") == [("on",)]
            assert bouncer.sql("SELECT name FROM pg_prepared_statements") == []
        assert bouncer.sql("SELECT * FROM pg_locks WHERE locktype = 'advisory'") == []


def test_the_users_pool_is_used_as_it_is_and_left_open(postgres_server):
    options = {"kwargs": {"row_factory": dict_row}, "min_size": 2, "open": False}
    with closing(ConnectionPool(postgres_server.url, **options)) as pool:
        with closing(ZeroMiddleware(None, store=pool)) as zero, zero.context() as gc:
            assert gc.zget("/app/k") is None
            with pool.connection() as theirs:
                theirs.execute("SELECT 1")
                gc.zput("/app/k", 1)
                theirs.rollback()
            assert gc.zget("/app/k") == 1
        with pool.connection() as theirs:
            assert not theirs.autocommit
            assert theirs.execute("SELECT count(*) FROM zero_records").fetchone() == {"count": 1}


def test_an_async_pool_is_refused():
    with pytest.raises(ConfigError, match="ConnectionPool, not AsyncConnectionPool"):
        ZeroMiddleware(None, store=AsyncConnectionPool(open=False))


def test_workers_that_start_together_make_the_tables_once(connect):
    stores, barrier = [connect() for _ in range(12)], Barrier(12)

    def start(number):
        barrier.wait()
        return stores[number].commit("b", Change({str(number): b""}))

    with ThreadPoolExecutor(12) as pool:
        assert set(pool.map(start, range(12))) == {Outcome.DONE}
    assert len(stores[0].keys("b", "")) == 12


def test_dropped_tables_are_made_again(postgres_server, connect):
    (store := connect()).commit("b", Change({"old": b""}))
    postgres_server.sql("DROP TABLE zero_meta, zero_records, zero_expiry, zero_locks")
    store.commit("b", Change({"new": b""}))
    assert store.keys("b", "") == ["new"]


def test_a_later_format_is_refused(postgres_server, connect):
    connect().read_all("b")
    postgres_server.sql("UPDATE zero_meta SET value = '2'")
    with pytest.raises(StoreError, match="format version 2"):
        connect().read_all("b")


def test_a_read_and_a_commit_are_one_round_trip_each_with_clean_up(postgres_server, connect, clock):
    with Relay(postgres_server) as relay:
        store = connect(relay.url, max_connections=1)
        store.read_all("b")
        relay.sent.clear()
        for number in range(100):
            clock.advance(0.7)
            store.peek(f"b{number}", ["a"])
            store.commit(f"b{number}", Change(dict.fromkeys("abc", b""), ttl=7.1, max_records=9))
            store.purge(32)
        assert len(relay.sent) == 200
    assert postgres_server.sql("SELECT count(*) FROM zero_records") == [(11 * 3,)]


def test_a_form_is_two_round_trips_and_a_thousand_buckets_a_few(postgres_server, connect):
    with Relay(postgres_server) as relay:
        store, buckets = connect(relay.url), [f"b{n}" for n in range(1000)]
        store.read_all("b")
        relay.sent.clear()
        store.peek_in_turn("b", ["k"], "me", 60)
        store.commit_and_end_turn("b", Change({"k": b""}), "me")
        assert len(relay.sent) == 2
        relay.sent.clear()
        store.commit_each([(bucket, Change({"k": b"1"})) for bucket in buckets])
        assert store.read_each(buckets, "k") == [b"1"] * 1000
        assert len(relay.sent) < 15


def test_a_batch_does_what_its_commits_would_one_by_one(connect):
    store, runs, keys = connect(), iter(range(10_000)), st.sampled_from(["a", "a/b", "c"])
    records = st.dictionaries(keys, st.sampled_from([None, b"", b"1"]), max_size=2)
    changes = st.builds(
        Change,
        put=records,
        clear=st.none() | keys,
        ttl=st.sampled_from([None, 5]),
        locks=st.lists(st.tuples(st.just("a/"), st.sampled_from(["me", "rival"])), max_size=2),
        expect=records,
        max_records=st.sampled_from([None, 1]),
    )

    @settings(max_examples=60)
    @given(st.lists(st.tuples(st.sampled_from("xy"), changes), max_size=6))
    def check(batch):
        run = next(runs)

        def observe(each):
            each.acquire(f"x{run}", "a/", "me")
            outcomes = each.commit_each([(f"{name}{run}", change) for name, change in batch])
            lasting = {name: ttl is None for name, ttl in each.buckets() if name[1:] == str(run)}
            return outcomes, lasting, [each.read_all(f"{name}{run}") for name in "xy"]

        assert observe(store) == observe(MemoryStore())

    check()


def test_batches_in_opposite_orders_do_not_deadlock(connect):
    store, batch = connect(), [(f"b{n}", Change({"k": b""})) for n in range(50)]
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(store.commit_each, [batch, batch[::-1]] * 4))
    assert outcomes == [[Outcome.DONE] * 50] * 8


def test_turns_leave_no_rows(postgres_server, connect):
    store = connect()
    for bucket, seconds in ("ended", 60), ("saved", 60), ("dead", 0):
        store.take_turn(bucket, "me", seconds)
    store.end_turn("ended", "me")
    store.commit_and_end_turn("saved", Change({"k": b""}), "me")
    assert postgres_server.sql("SELECT * FROM zero_locks") == []


def test_a_backlog_goes_in_steps_and_purge_takes_the_rest(postgres_server, connect, clock):
    store = connect()
    for number in range(300):
        store.commit(f"b{number}", Change({"k": b""}, ttl=5))
    clock.advance(6)
    store.commit("other", Change({"k": b""}))
    assert [store.purge(32), *(store.purge(1000) for _ in range(3))] == [32, 200, 3, 0]
    assert postgres_server.sql("SELECT count(*) FROM zero_expiry") == [(0,)]


def test_buckets_lists_past_one_page(postgres_server, connect):
    (store := connect()).read_all("b")
    postgres_server.sql(
        "INSERT INTO zero_records SELECT n::text::bytea, k, k, '' FROM generate_series(1, 2100) n,"
        " unnest(ARRAY['a', 'b']::bytea[]) k"
    )
    assert sorted(int(bucket) for bucket, _ in store.buckets()) == list(range(1, 2101))


def test_what_dead_processes_left_is_forgotten(postgres_server, connect):
    with closing(connect()) as dead:
        dead.commit("b", Change({"k": b""}))
        dead.acquire("b", "k/", "dead")
    postgres_server.sql("UPDATE zero_receipts SET used = used - interval '2 hours'")
    postgres_server.sql("UPDATE zero_locks SET lapses = lapses - interval '2 hours'")
    connect().commit("b", Change({"k": b""}))
    left = "SELECT (SELECT count(*) FROM zero_receipts), (SELECT count(*) FROM zero_locks)"
    assert postgres_server.sql(left) == [(1, 0)]


CALLS = {
    "read": lambda store: store.read("b", ["big/7", "small"]),
    "keys": lambda store: store.keys("b", "small"),
    "children": lambda store: store.children("b", ""),
    "records_from": lambda store: store.records_from("b", "big/999", 8),
    "peek": lambda store: store.peek("b", ["small"]),
    "commit": lambda store: store.commit("b", Change({"n": b""}, "n", 9, expect={"small": b""})),
    "lock": lambda store: (store.queue("b", "big/x/", "me"), store.release("b", "big/x/", "me")),
    "turn": lambda store: (store.take_turn("b", "me", 9), store.end_turn("b", "me")),
    "read_each": lambda store: store.read_each(["b", "c"], "small"),
    "purge": lambda store: store.purge(100),
    "buckets": lambda store: list(store.buckets()),
}


@pytest.mark.parametrize("analyzed", ["while small", "while large"])
def test_cost_follows_what_a_call_needs(postgres_server, connect, analyzed, subtests):
    def rows_seen():
        with pool.connection() as connection:
            try:
                connection.execute("SELECT pg_stat_force_next_flush()")
            except psycopg.errors.UndefinedFunction:
                pytest.skip("counting rows needs PostgreSQL 15")
        return postgres_server.sql(
            "SELECT sum(pg_stat_get_tuples_returned(oid)) FROM pg_class WHERE relname ~ '^zero_'"
        )[0][0]

    with ConnectionPool(postgres_server.url, min_size=1) as pool:
        store = connect(pool)
        store.commit("b", Change({"small": b""}))
        if analyzed == "while small":
            postgres_server.sql("VACUUM ANALYZE")
        for call in [*CALLS.values()] * 6:  # The server settles on its plans.
            call(store)
        store.commit("b", Change({f"big/{n}": b"" for n in range(3000)}))
        postgres_server.sql(
            "INSERT INTO zero_locks SELECT bucket, slot || '/', 'other', key || '/', true,"
            " 'infinity' FROM zero_records"
        )
        if analyzed == "while large":
            postgres_server.sql("ANALYZE")
        for name, call in CALLS.items():
            with subtests.test(name):
                before = rows_seen()
                call(store)
                assert (name != "purge") <= rows_seen() - before < (140 if name == "peek" else 50)
