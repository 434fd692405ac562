import os
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from zero_middleware import StoreError
from zero_middleware.stores import Change, SQLiteStore
from zero_middleware.stores.sqlite import findings

from ..support.sqlite import posix

pytestmark = posix


@pytest.fixture(autouse=True)
def mount(tmp_path, monkeypatch):
    """Starts from a sound machine, and adds lines to its table of mounts."""
    table = tmp_path / "mountinfo"
    table.write_text("22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n")
    monkeypatch.setattr(findings, "MOUNTS", table)
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 51, 3))

    def mount(point, kind):
        escaped = str(point).replace(" ", r"\040")
        table.write_text(f"{table.read_text()}30 22 0:40 / {escaped} rw - {kind} source rw\n")

    return mount


def found(path):
    return [f"{each.level}: {each.problem}" for each in SQLiteStore(path).examine()]


def test_a_sound_store_has_no_findings_and_is_not_made(tmp_path):
    assert found(tmp_path / "new" / "zero.db") == []
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("kind", "level", "words"),
    [
        ("nfs4", "error", "network"),
        ("cifs", "error", "network"),
        ("fuse.sshfs", "error", "network"),
        ("overlay", "warning", "container's own layer"),
        ("virtiofs", "warning", "may not share locks"),
        ("tmpfs", "warning", "in memory"),
    ],
)
def test_the_nearest_mount_decides(tmp_path, mount, kind, level, words):
    mount(tmp_path / "my data", kind)
    mount(tmp_path / "my data" / "volume", "xfs")
    (finding,) = found(tmp_path / "my data" / "app" / "zero.db")
    assert finding.startswith(level)
    assert words in finding
    assert found(tmp_path / "my data" / "volume" / "zero.db") == []
    assert found(tmp_path / "my database" / "zero.db") == []


def test_a_file_mounted_without_its_folder(tmp_path, mount):
    mount(tmp_path / "zero.db", "ext4")
    assert "mounted by itself" in found(tmp_path / "zero.db")[0]


@pytest.mark.parametrize(
    ("version", "levels"),
    [
        ((3, 22, 0), ["error"]),
        ((3, 40, 1), ["warning"]),
        ((3, 44, 6), []),
        ((3, 45, 1), ["warning"]),
        ((3, 50, 7), []),
        ((3, 51, 2), ["warning"]),
        ((3, 53, 0), []),
    ],
)
def test_versions_of_sqlite(tmp_path, monkeypatch, version, levels):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    assert [each.level for each in SQLiteStore(tmp_path / "zero.db").examine()] == levels


@contextmanager
def without_privileges():
    if os.getuid():
        yield
        return
    os.setresuid(65534, 65534, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@pytest.mark.parametrize("name", [".", "zero.db", "zero.db-locks"])
def test_what_this_user_may_not_write_is_named_and_fails_as_a_store_error(name):
    with without_privileges(), tempfile.TemporaryDirectory() as folder:
        with closing(SQLiteStore(f"{folder}/zero.db")) as store:
            store.acquire("b", "", "holder")
        denied = store.path.parent / name
        denied.chmod(0o500)
        assert found(store.path) == [f"error: this user may not write to {denied}"]
        with closing(store), pytest.raises(StoreError, match=r"zero\.db"):
            store.acquire("b", "", "holder")
        denied.chmod(0o700)


def test_a_file_that_everyone_may_read(tmp_path):
    with closing(SQLiteStore(tmp_path / "zero.db")) as store:
        store.commit("b", Change({"k": b""}))
        assert found(store.path) == []
        store.path.chmod(0o644)
        assert "every user" in found(store.path)[0]


def test_paths_that_lead_nowhere(tmp_path):
    (tmp_path / "file").touch()
    assert "not a folder" in found(tmp_path / "file" / "zero.db")[0]
    Path(tmp_path / "loop").symlink_to("loop")
    with pytest.raises(StoreError):
        SQLiteStore(tmp_path / "loop" / "zero.db").read_all("b")
