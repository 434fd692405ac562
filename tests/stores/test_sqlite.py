import stat
from contextlib import closing

import pytest

from zero_middleware import StoreError, ZeroMiddleware
from zero_middleware.stores import Change, SQLiteStore

from ..support.processes import python, wait_for
from ..support.sqlite import posix, sql


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a folder?" / "zero.db"


@pytest.fixture
def store(path):
    with closing(SQLiteStore(path)) as store:
        yield store


def pragma(store, setting):
    store._file.run(lambda db: db.execute(f"PRAGMA {setting}").fetchall())


@posix
def test_the_file_is_made_on_first_use_private_and_in_wal_mode(store, path):
    assert not path.parent.exists()
    store.commit("b", Change({"k": b"1"}))
    assert {stat.S_IMODE(file.stat().st_mode) for file in path.parent.iterdir()} == {0o600}
    assert sql(path, "PRAGMA journal_mode") == [("wal",)]


def test_a_newer_format_is_refused_untouched(store, path):
    store.commit("b", Change({"k": b"1"}))
    store.close()
    sql(path, "UPDATE zero_meta SET value = 2")
    with pytest.raises(StoreError, match=r"format version 2.*upgrade zero-middleware"):
        store.commit("b", Change({"k": b"2"}))
    assert sql(path, "SELECT value FROM zero_records") == [(b"1",)]


def test_a_file_that_is_no_database_is_left_alone(store, path):
    path.parent.mkdir()
    path.write_text("somebody's notes\n" * 100)
    with pytest.raises(StoreError, match="not a database"):
        store.read("b", ["k"])
    assert path.read_text() == "somebody's notes\n" * 100


def test_a_folder_that_cannot_be_made_is_a_store_error(store, path):
    path.parent.write_text("")
    with pytest.raises(StoreError, match="a folder"):
        store.read("b", ["k"])


@pytest.mark.parametrize(
    ("fault", "repair", "message"),
    [
        ("max_page_count = 1", "max_page_count = 9999", "full"),
        ("query_only = 1", "query_only = 0", "readonly"),
    ],
)
def test_a_full_or_read_only_database_loses_nothing(store, fault, repair, message):
    store.commit("b", Change({"k": b"old"}))
    pragma(store, fault)
    with pytest.raises(StoreError, match=message):
        store.commit("b", Change({"k": b"x" * 100_000, "j": b"x"}))
    assert store.read_all("b") == {"k": b"old"}
    pragma(store, repair)
    store.commit("b", Change({"k": b"x" * 100_000}))


@posix
def test_a_disk_that_refuses_writes_is_a_store_error(path):
    code = """
import resource, sys
from zero_middleware import StoreError, ZeroMiddleware
with ZeroMiddleware(None, store=f"sqlite:///{sys.argv[1]}").context() as gc:
    gc.zput("/app/k", "old")
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
    try:
        gc.zput("/app/k", "x" * 1_000_000)
    except StoreError:
        print("refused", gc.zget("/app/k"))
"""
    assert python(code, path).communicate()[0] == "refused old\n"


def test_a_lock_that_could_not_be_released_ends_once_it_can(store):
    store.acquire("b", "", "one")
    pragma(store, "query_only = 1")
    with pytest.raises(StoreError):
        store.release("b", "", "one")
    pragma(store, "query_only = 0")
    assert wait_for(lambda: store.acquire("b", "", "two"))


def test_one_corrupt_record_fails_only_its_own_key(store, path):
    with ZeroMiddleware(None, store=store).context() as gc:
        gc.zputs("/app", {"bad": 1, "good": 2})
        sql(path, "UPDATE zero_records SET value = 'garbage' WHERE key = 'bad'")
        with pytest.raises(StoreError, match="/app/bad"):
            gc.zget("/app/bad")
        assert gc.zdump("/app") == "/app/bad = <unreadable>\n/app/good = 2"
        gc.zput("/app/bad", 3)
        assert gc.zget("/app/bad") == 3


def test_a_killed_holder_frees_its_lock_at_once_and_leaves_nothing(store, path):
    code = """
import sys
from zero_middleware.stores import SQLiteStore
store = SQLiteStore(sys.argv[1])
print(all(store.acquire("b", f"{n}/", "child") for n in range(50)), flush=True)
input()
"""
    with python(code, path) as child:
        assert child.stdout.readline() == "True\n"
        assert not store.acquire("b", "7/", "parent")
        child.kill()
    assert store.acquire("b", "7/", "parent")
    store.release("b", "7/", "parent")
    assert sql(path, "SELECT * FROM zero_locks") == []
    assert len(list(path.with_name("zero.db-locks").iterdir())) == 1


def test_a_dead_holders_locks_go_even_if_nobody_wants_them(store, path):
    with closing(SQLiteStore(path)) as other:
        other.acquire("unwanted", "", "dead")
    store.acquire("b", "", "alive")
    assert sql(path, "SELECT holder FROM zero_locks") == [("alive",)]


def test_two_stores_in_one_process_see_each_others_locks(store, path):
    store.acquire("b", "", "one")
    with closing(SQLiteStore(path)) as other:
        assert other.acquire("c", "", "two")
        assert not other.acquire("b", "", "two")
        assert not other.acquire("b", "", "two")


@posix
def test_a_forked_child_shares_neither_connection_nor_locks(path):
    code = """
import os, sys
from zero_middleware.stores import Change, SQLiteStore
store = SQLiteStore(sys.argv[1])
store.acquire("b", "parent/", "parent")
if os.fork() == 0:
    print(store.acquire("b", "parent/", "child"), store.acquire("b", "child/", "child"), flush=True)
    store.commit("b", Change({"k": b"child"}))
    os._exit(0)
os.wait()
print(store.read_all("b"), store.acquire("b", "child/", "x"), store.acquire("b", "parent/", "x"))
"""
    assert python(code, path).communicate()[0] == "False True\n{'k': b'child'} True False\n"


def test_workers_that_start_at_once_on_no_database_agree_on_one_secret(path):
    code = """
import sys
from zero_middleware import ZeroMiddleware
zero = ZeroMiddleware(None, store=f"sqlite:///{sys.argv[1]}")
print(flush=True)
input()
print(zero._runtime.directory.signer.new_id().cookie)
"""
    workers = [python(code, path) for _ in range(6)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        print(file=worker.stdin, flush=True)
    cookies = [worker.communicate()[0].strip() for worker in workers]
    with closing(ZeroMiddleware(None, store=f"sqlite:///{path}")) as zero:
        assert all(
            zero._runtime.directory.signer.verify("id", f"id={cookie}") for cookie in cookies
        )
        assert len(set(zero._runtime.store.read_all("zero:secrets").values())) == 1


def test_a_purge_step_stops_early_at_large_values(path, clock):
    with closing(SQLiteStore(path, clock=clock)) as store:
        store.commit("b", Change({str(n): b"x" * 200_000 for n in range(5)}, ttl=1))
        clock.advance(2)
        assert store.purge(100) == 2
