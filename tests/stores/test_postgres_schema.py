"""Which schema the PostgreSQL store is in, and its routines across releases."""

import hashlib
from contextlib import closing
from urllib.parse import quote

import psycopg
import pytest
from psycopg import sql
from psycopg_pool import ConnectionPool

from zero_middleware import StoreError
from zero_middleware.stores import Change, Outcome, PostgresStore
from zero_middleware.stores.postgres import schema

from ..support.postgres import PgBouncer

ROUTINES = "SELECT oid::regprocedure::text FROM pg_proc WHERE proname ~ %s"
ON_PATH = "?options=-csearch_path%3Dblog,public"


@pytest.fixture
def server(postgres_server):
    postgres_server.sql("CREATE SCHEMA blog")
    yield postgres_server
    postgres_server.sql("DROP SCHEMA IF EXISTS blog CASCADE")


def put(where, value, **options):
    with closing(PostgresStore(where, **options)) as store:
        assert store.commit("b", Change({"k": value})) is Outcome.DONE


def get(where, **options):
    with closing(PostgresStore(where, **options)) as store:
        return store.peek("b", ["k"])[0].get("k")


def drop_routines(server, pattern):
    for (routine,) in server.sql(ROUTINES, [pattern]):
        server.sql(f"DROP ROUTINE {routine}")


def as_if_made_by_0_2(server, home):
    server.sql(f"DELETE FROM {home}.zero_meta WHERE name = 'made_by'")
    drop_routines(server, f"^zero_.*{schema.SUFFIX}$")


def test_another_apps_tables_further_along_the_path_are_not_used_unasked(server):
    put(server.url, b"shop")
    with pytest.raises(StoreError, match=r"schema public .* blog.*\?schema="):
        get(server.url + ON_PATH)
    put(f"{server.url}{ON_PATH}&schema=blog", b"blog")
    assert [get(server.url), get(server.url + ON_PATH)] == [b"shop", b"blog"]
    assert get(server.url + ON_PATH, schema="public") == b"shop"


def test_tables_that_release_0_2_made_are_found_further_along_the_path(server):
    put(server.url, b"old")
    as_if_made_by_0_2(server, "public")
    assert get(server.url + ON_PATH) == get(server.url + ON_PATH) == b"old"


def test_a_schema_that_is_not_there_is_named(server):
    with pytest.raises(StoreError, match="no schema 'bolg'"):
        get(server.url, schema="bolg")


@pytest.mark.parametrize("name", ["Mixed Case", "a\"b'c$d\\", "é\n-- %s {}", "zero_records"])
def test_a_schema_may_have_any_name(server, name):
    quoted = sql.Identifier(name).as_string()
    server.sql(f"CREATE SCHEMA {quoted}")
    try:
        put(f"{server.url}?schema={quote(name)}", b"1")
        assert server.sql(f"SELECT value FROM {quoted}.zero_records") == [(b"1",)]
        with closing(PostgresStore(server.url, schema=name)) as store:
            assert [each for each in store.examine() if each.level == "error"] == []
    finally:
        server.sql(f"DROP SCHEMA {quoted} CASCADE")


@pytest.mark.parametrize("other_store", [False, True])
def test_a_path_that_another_client_left_in_pgbouncer_changes_nothing(server, other_store):
    if other_store:
        put(server.url, b"blog", schema="blog")
    with PgBouncer(server) as bouncer, closing(PostgresStore(bouncer.url)) as running:
        running.commit("b", Change({"k": b"shop"}))
        for _ in range(6):
            bouncer.sql("SET search_path = blog")
        assert bouncer.sql("SHOW search_path") == [("blog",)]
        assert running.read_all("b") == {"k": b"shop"}
        assert get(bouncer.url) == b"shop"
    assert server.sql("SELECT to_regclass('blog.zero_meta') IS NOT NULL") == [(other_store,)]


def test_tables_that_release_0_2_made_on_a_path_set_by_a_pooler_are_found(server):
    put(server.url, b"old", schema="blog")
    as_if_made_by_0_2(server, "blog")
    with PgBouncer(server) as bouncer:
        bouncer.sql("SET search_path = blog")
        assert get(bouncer.url) == b"old"
        put(server.url, b"shop")
        with pytest.raises(StoreError, match="schema blog"):
            get(bouncer.url)


def test_the_users_pool_sets_the_path_once(server):
    def set_path(connection, path="blog"):
        connection.execute(f"SET search_path = {path}")
        connection.commit()

    with ConnectionPool(server.url, min_size=1, configure=set_path) as pool:
        store = PostgresStore(pool)
        store.commit("b", Change({"k": b"1"}))
        with pool.connection() as connection:
            set_path(connection, "public")
        assert store.read_all("b") == {"k": b"1"}
    assert server.sql("SELECT value FROM blog.zero_records") == [(b"1",)]


def test_a_renamed_schema_does_not_lead_to_the_one_that_took_its_name(server):
    put(server.url, b"moved")
    server.sql("DROP SCHEMA blog; ALTER SCHEMA public RENAME TO blog; CREATE SCHEMA public")
    put(server.url, b"new")
    assert [get(server.url, schema="blog"), get(server.url)] == [b"moved", b"new"]


@pytest.mark.parametrize("dropped", ["^zero_", "^zero_commit_v", "^zero_slot"])
def test_dropped_routines_are_made_again(server, dropped):
    with closing(PostgresStore(server.url)) as store:
        store.commit("b", Change({"old": b""}))
        drop_routines(server, dropped)
        store.commit("b", Change({"new": b""}))
        assert store.keys("b", "") == ["new", "old"]


def test_an_altered_routine_is_made_again_and_a_sound_one_is_left(server):
    put(server.url, b"1")
    versions = "SELECT xmin::text FROM pg_proc WHERE proname ~ '^zero_' ORDER BY oid"
    before = server.sql(versions)
    assert get(server.url) == b"1"
    assert server.sql(versions) == before
    server.sql(
        f"CREATE OR REPLACE FUNCTION zero_peek{schema.SUFFIX}(_bucket bytea, _keys bytea[])"
        " RETURNS bytea LANGUAGE sql AS $$ SELECT decode('9280c3', 'hex') $$"
    )
    assert get(server.url) == b"1"


def test_a_role_that_cannot_make_routines_is_told_what_to_run(server):
    put(server.url, b"1")
    server.sql(
        f"DROP ROLE IF EXISTS app; CREATE ROLE app LOGIN PASSWORD '{server.password}';"
        f" GRANT USAGE ON SCHEMA public TO app; {' '.join(schema.grants('app'))}"
    )
    as_if_made_by_0_2(server, "public")
    with closing(PostgresStore(server.url_of("zero", "app"))) as store:
        with pytest.raises(StoreError, match=r"lacks zero_\w+ in the schema public.*'zero schema"):
            store.read_all("b")
        server.sql(schema.definition())
        assert store.peek_in_turn("b", [], "me", 1) == ({"k": b"1"}, True)


def test_the_calls_of_release_0_2_work_on_tables_that_this_one_made(server):
    put(server.url, b"1")
    none, b, k = "'{}'", "'b'", "'{k}'"
    calls = {
        f"CALL zero_lock({b}, 'k/', 'me', 9, true, NULL)": [(0,)],
        "CALL zero_renew('{b}', '{k/}', '{me}', 9)": None,
        f"CALL zero_commit({b}, {k}, '{{2}}', NULL, 5, '{{k/}}', '{{me}}', {k}, '{{1}}', 9,"
        " 'lane', 1, false, 0, 64, NULL, NULL)": [(0, 5.0)],
        f"CALL zero_release({b}, 'k/', 'me')": None,
        "CALL zero_sync()": None,
        f"SELECT zero_read({b}, {k})": [(b"2",)],
        f"SELECT * FROM zero_read_all({b})": [(b"k", b"2")],
        f"SELECT zero_peek({b}, {none}) = zero_peek{schema.SUFFIX}({b}, {none})": [(True,)],
        f"SELECT zero_keys({b}, ''), zero_children({b}, '')": [(b"k", b"k")],
        f"SELECT * FROM zero_records_from({b}, '', 9) WHERE _key < 'z'": [(b"k", b"2")],
        "SELECT * FROM zero_buckets('')": [(b"b", 5.0)],
        "CALL zero_purge(6, 9, NULL)": [(1,)],
    }
    strict = f"{server.url}?options=-cdefault_transaction_isolation%3Dserializable"
    with psycopg.connect(strict, autocommit=True) as connection:
        for call, rows in calls.items():
            cursor = connection.execute(call)
            assert (cursor.fetchall() if cursor.description else None) == rows, call


def test_routines_that_change_get_a_new_version():
    """Or two releases would keep replacing each other's. Until a release, just renew the digest."""
    source = " ".join(" ".join(schema.bodies().values()).split())
    digest = hashlib.sha256(source.encode()).hexdigest()[:12]
    assert (schema.SUFFIX, digest) == ("_v2", "1a248dc6a263")
