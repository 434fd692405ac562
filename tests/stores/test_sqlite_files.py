"""What becomes of the files: removed, replaced, inherited through a fork, or written hard."""

import gc
import os
import shutil
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from zero_middleware.stores import Change, Outcome, SQLiteStore
from zero_middleware.stores.sqlite import file, log

from ..support.processes import python
from ..support.sqlite import posix, sql

pytestmark = posix

#: What a server does that forks in C: Python's hooks do not run.
PRELUDE = """
import ctypes, os, sys, threading
from zero_middleware import StoreError
from zero_middleware.stores import Change, SQLiteStore
fork = ctypes.PyDLL(None).fork
store = SQLiteStore(sys.argv[1])
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "instance" / "zero.db"


@pytest.fixture
def store(path, monkeypatch):
    monkeypatch.setattr(file, "CHECK_INTERVAL", 0)
    with closing(SQLiteStore(path)) as store:
        store.commit("b", Change({"old": b"1"}))
        yield store


def elsewhere(path, code):
    with python(PRELUDE + code, path) as process:
        output = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    return output.strip()


def remove(*suffixes):
    return lambda path: [os.unlink(f"{path}{suffix}") for suffix in suffixes]


def restore(path):
    with closing(SQLiteStore(path.with_name("backup"))) as backup:
        backup.commit("b", Change({"restored": b"x" * 10_000}))
    backup.path.replace(path)


@pytest.mark.parametrize("newcomer_first", [False, True])
@pytest.mark.parametrize(
    ("mishap", "left"),
    [
        (lambda path: shutil.rmtree(path.parent), []),
        (remove("", "-wal", "-shm"), []),
        (remove(""), []),
        (restore, ["restored"]),
    ],
    ids=["folder", "all files", "file alone", "replaced"],
)
def test_workers_agree_once_the_file_has_gone(store, path, mishap, left, newcomer_first, caplog):
    assert store.acquire("b", "k/", "before")
    mishap(path)
    if newcomer_first:
        elsewhere(path, "store.commit('b', Change({'theirs': b''})); os._exit(0)")
        left = [*left, "theirs"]
    assert store.keys("b", "") == left
    assert "removed or replaced" in caplog.text

    assert store.commit("b", Change({"x": b""}, locks=[("k/", "before")])) is Outcome.LOCK_LOST
    assert store.acquire("b", "k/", "after")
    store.commit("b", Change({"we": b""}))
    seen = elsewhere(path, "print(store.keys('b', ''), store.acquire('b', 'k/', 'them'))")
    assert seen == f"{[*left, 'we']} False"
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]


def test_a_write_notices_without_waiting_for_the_next_check(store, path, monkeypatch):
    monkeypatch.setattr(file, "CHECK_INTERVAL", 3600)
    store.read_all("b")
    shutil.rmtree(path.parent)
    store.commit("b", Change({"new": b""}))
    assert sql(path, "SELECT key FROM zero_records") == [("new",)]


@pytest.mark.parametrize("suffixes", [("-wal", "-shm"), ("-wal",), ("-shm",), ("-open",)])
def test_writes_outlive_the_removal_of_the_files_beside(store, path, suffixes):
    remove(*suffixes)(path)
    store.commit("b", Change({"new": b""}))
    assert elsewhere(path, "print(store.keys('b', ''))") == "['new', 'old']"


def test_a_file_that_is_moved_away_takes_its_writes_along(store, path):
    kept = path.rename(path.with_name("kept"))
    assert store.read_all("b") == {}
    assert sql(kept, "SELECT key FROM zero_records") == [("old",)]


def test_the_log_of_a_crash_is_kept_even_if_the_file_is_a_copy(path):
    elsewhere(path, "store.commit('b', Change({'k': b''})); os._exit(0)")
    Path(shutil.copy(path, path.with_name("copy"))).replace(path)
    assert elsewhere(path, "print(store.keys('b', ''))") == "['k']"


def test_locks_exclude_again_after_their_folder_is_removed(store, path):
    assert store.acquire("b", "k/", "before")
    shutil.rmtree(f"{path}-locks")
    assert store.acquire("b", "j/", "after")
    assert store.commit("b", Change(locks=[("k/", "before")])) is Outcome.LOCK_LOST
    assert elsewhere(path, "print(store.acquire('b', 'j/', 'them'))") == "False"


def test_the_last_process_to_exit_leaves_one_whole_file(path):
    elsewhere(path, "store.commit('b', Change({'k': b''})); os.held_to_the_very_end = store")
    assert list(path.parent.iterdir()) == [path]


def test_a_store_that_is_dropped_closes_at_once(path):
    gc.disable()
    try:
        SQLiteStore(path).commit("b", Change({"k": b""}))
        assert list(path.parent.iterdir()) == [path]
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "then",
    [
        "store.read_all('b')",
        "store.close()",
        "del store",
        "pass",
        "SQLiteStore(sys.argv[1]).keys('b', '')",
    ],
)
def test_an_inherited_connection_never_removes_a_newer_log(path, then):
    code = f"""
store.commit("b", Change({{"first": b""}}))
if fork():
    store.close()
    print("closed", flush=True)
    os.wait()
else:
    input()
    {then}
"""
    with python(PRELUDE + code, path) as server:
        assert server.stdout.readline() == "closed\n"
        elsewhere(path, "store.commit('b', Change({'second': b''})); os._exit(0)")
        server.communicate("\n", timeout=60)
    assert sql(path, "SELECT key FROM zero_records") == [("first",), ("second",)]


def test_a_child_has_file_locks_of_its_own_though_another_store_was_open(path):
    code = """
idle = SQLiteStore(sys.argv[1])
idle.read_all("b"), store.read_all("b")
if fork():
    os._exit(0)
store.commit("b", Change({"child": b""}))
print("ready", flush=True)
input()
"""
    with python(PRELUDE + code, path) as server:
        assert server.stdout.readline() == "ready\n"
        server.wait()
        assert sql(path, "SELECT key FROM zero_records") == [("child",)]
        assert Path(f"{path}-wal").exists()  # Or that reader took itself for the last.
        server.communicate("\n", timeout=60)


def test_a_fork_amid_another_threads_write_is_refused_and_harms_nothing(path):
    code = """
inside, forked = threading.Event(), threading.Event()
def clock():
    inside.set()
    forked.wait()
    return 0
store = SQLiteStore(sys.argv[1], clock=clock)
writer = threading.Thread(target=store.commit, args=("b", Change({"k": b""}, ttl=1e12)))
writer.start()
inside.wait()
if not fork():
    try:
        store.read_all("b")
    except StoreError as error:
        print("lazy-apps" in str(error), flush=True)
    os._exit(0)
os.wait()
forked.set()
writer.join()
print(store.keys("b", ""))
"""
    assert elsewhere(path, code) == "True\n['k']"


def log_size(path):
    return os.path.getsize(f"{path}-wal")


def test_the_log_stays_short_among_busy_writers(store, path):
    code = """
input()
longest = 0
for _ in range(200):
    store.commit("b", Change({sys.argv[2]: os.urandom(200_000)}))
    longest = max(longest, os.path.getsize(sys.argv[1] + "-wal"))
print(longest)
"""
    with ExitStack() as stack:
        writers = [stack.enter_context(python(PRELUDE + code, path, n)) for n in range(4)]
        for writer in writers:
            print(file=writer.stdin, flush=True)
        assert max(int(each.communicate()[0]) for each in writers) < log.LIMIT_BYTES + (2 << 20)


def test_the_log_shrinks_after_one_huge_write_though_only_reads_follow(store, path):
    store.commit("b", Change({"huge": bytes(log.LIMIT_BYTES)}))
    assert log_size(path) > log.LIMIT_BYTES
    store.read("b", ["old"])
    assert log_size(path) == 0


def test_a_long_reader_does_not_stop_writes_and_the_log_shrinks_after(store, path, monkeypatch):
    monkeypatch.setattr(log, "_PATIENCE", 20)
    with closing(sqlite3.connect(path)) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT * FROM zero_records").fetchall()
        for _ in range(20):
            store.commit("b", Change({"k": os.urandom(1 << 20)}))
        assert log_size(path) > 20 << 20
    for number in range(2):
        store.commit("b", Change({"old": b"%d" % number}))
    assert log_size(path) <= log.KEPT_BYTES
