import io
import json
import stat
from contextlib import closing
from itertools import count

import pytest
from django.core.management import CommandError, call_command

from zero_middleware.stores import Change, SQLiteStore

from ..support.sites import FlaskSite, WSGISite


def log_in(site, user):
    browser = site.browser()
    browser(lambda gc: (gc.zput("/user/cart", ("tea", b"\xff")), gc.login(user)))
    return browser


def cart(gc):
    return gc.user.cart()


def test_put_get_list_and_dump(zero):
    zero("put", "/app/shop/prices", '{"thé": 3}')
    zero("put", "/app/shop/prices#thé", "-4")
    zero("put", "/app/shop/token", "--text", "plain words")
    assert json.loads(zero("get", "/app/shop/prices")) == {"thé": -4}
    assert zero("list", "/app") == "/app/shop\n"
    assert zero("list", "--all", "/app") == "/app/shop/prices\n/app/shop/token\n"
    assert zero("dump", "/app") == "/app/shop/prices = {'thé': -4}\n/app/shop/token = ********\n"


@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (["get", "/app/missing"], 1, "Nothing is stored"),
        (["get", "app"], 1, "starts with a slash"),
        (["put", "/app/k", "words"], 2, "--text"),
        (["put", "/tmp/k", "1"], 2, "not in a persistent zone"),
        (["get", "/user/k", "--session", "0"], 1, "no live session"),
        (["revoke"], 2, "Give a USER"),
        (["export", "no such folder/file"], 1, "Cannot write"),
    ],
)
def test_mistakes_get_a_message(zero, args, status, message):
    zero("put", "/app/k", "1")
    assert message in zero(*args, status=status)


def test_a_mistyped_file_is_not_created(zero, tmp_path):
    assert "no store at" in zero("list", status=2)
    assert list(tmp_path.iterdir()) == []


def test_delete(zero):
    for uri in "/app/a", "/app/a/b", "/app/c/d", "/app/e":
        zero("put", uri, '{"x": 1, "y": 2}')
    zero("delete", "/app/a")
    zero("delete", "/app/e#x")
    assert zero("list", "--all", "/app") == "/app/a/b\n/app/c/d\n/app/e\n"
    assert zero("get", "/app/e") == '{"y": 2}\n'
    for folder in "/app/c", "/app":
        assert "add --all" in zero("delete", folder, status=2)
    zero("delete", "--all", "/app/c")
    assert zero("list", "/app") == "/app/a\n/app/e\n"
    for missing in "/app/c", "/app/e#x":
        assert "Nothing is stored" in zero("delete", missing, status=1)
    assert "not in a persistent zone" in zero("delete", "/config/root", status=2)


def test_a_sessions_own_records_are_hidden_kept_and_exported(zero, site, tmp_path):
    browser = log_in(site, 7)
    id = browser.value(lambda gc: gc.sessions.list()[0].id)
    bucket = site.runtime.directory.bucket(id)
    site.runtime.store.commit(bucket, Change({"#note": b"kept"}))
    for deep in [], ["--all"]:
        assert zero("list", *deep, "/user", "--session", id) == "/user/cart\n"
    assert "note" not in zero("dump", "/user", "--session", id)
    zero("delete", "--all", "/user", "--session", id)
    assert browser.value(lambda gc: (cart(gc), gc.sessions.list()[0].id)) == (None, id)
    zero("export", file := tmp_path / "export.jsonl")
    zero("import", file, store=f"sqlite:///{tmp_path}/other.db")
    with closing(SQLiteStore(tmp_path / "other.db")) as other:
        assert other.read_all(bucket)["#note"] == b"kept"


def test_sessions_and_revoke(zero, site):
    phone, laptop, other = log_in(site, 7), log_in(site, 7), log_in(site, "x\ny")
    assert len(zero("sessions").splitlines()) == 4
    id = phone.value(lambda gc: gc.sessions.list()[0].id)
    assert id in zero("sessions", 7)
    assert zero("get", "/user/cart", "--session", id) == "('tea', b'\\xff')\n"
    zero("put", "/user/cart", "[]", "--session", id)
    assert (zero("list", "/user", "--session", id), phone.value(cart)) == ("/user/cart\n", [])
    assert zero("revoke", "--session", id) == "Revoked 1 session.\n"
    assert (phone.value(cart), bool(laptop.value(cart))) == (None, True)
    assert zero("revoke", 7) == "Revoked 1 session.\n"
    assert (laptop.value(cart), bool(other.value(cart))) == (None, True)


@pytest.mark.parametrize(
    "args", [["zoë"], ["07"], ["--session", "0" * 24], ["--session", "../x"], ["8", "--session"]]
)
def test_revoke_fails_when_nothing_matches(zero, site, args):
    browser = log_in(site, 7)
    own = [browser.value(lambda gc: gc.sessions.list()[0].id)] if args[-1] == "--session" else []
    assert "none matches" in zero("revoke", *args, *own, status=1)
    assert browser.value(cart)
    zero("revoke", 7)
    zero("revoke", 7, status=1)


def test_revoke_fails_in_the_frameworks_commands_too():
    runner = FlaskSite(store="memory://").app.test_cli_runner()
    assert runner.invoke(args=["zero", "revoke", "zoë"]).exit_code == 1
    with pytest.raises(CommandError, match="none matches"):
        call_command("zero", "revoke", "zoë")


def test_purge_shows_progress(zero, url, clock, monkeypatch):
    clock.now = 0
    site = WSGISite(store=url, secret_key="s", clock=clock)
    log_in(site, 7)
    monkeypatch.setattr("time.monotonic", count().__next__)
    assert zero("purge") == "... 3 records removed\nRemoved 3 expired records.\n"
    site.zero.close()


@pytest.fixture
def exported(zero, site, tmp_path):
    site.user = log_in(site, 7)
    with site.context() as gc:
        gc.zputs("/app", {str(n): n for n in range(250)})
    zero("export", file := tmp_path / "export.jsonl")
    return file


def test_a_move_to_redis_logs_nobody_out(zero, site, exported, redis_server):
    moved = WSGISite(store=redis_server.url, idle_timeout="1d")
    early = log_in(moved, 8)  # So the new store has generated a secret of its own.
    zero("import", exported, store=redis_server.url)
    assert stat.S_IMODE(exported.stat().st_mode) == 0o600
    assert moved.visit(cart, site.user.cookie).value == early.value(cart) == ("tea", b"\xff")
    with moved.context() as gc:
        assert len(gc.zlist("/app")) == 250
        assert gc.sessions.revoke_all(7) == 1
        gc["/app/1"] = "newer"
        assert "Left" in zero("import", exported, store=redis_server.url)
        assert gc["/app/1"] == "newer"
        zero("import", "--overwrite", exported, store=redis_server.url)
        assert gc["/app/1"] == 1
    assert moved.visit(cart, site.user.cookie).value is None
    assert early.value(cart)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_export_that_went_through_windows(zero, exported, tmp_path, encoding):
    data = exported.read_text().replace("\n", " \r\n\r\n").encode(encoding)
    zero("import", "-", store=(other := f"sqlite:///{tmp_path}/other.db"), input=data)
    assert zero("dump", "/app", store=other) == zero("dump", "/app")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: lines[:-1], "incomplete"),
        (lambda lines: [], "incomplete"),
        (lambda lines: [*lines[:3], lines[3][:40]], "line 4"),
        (lambda lines: ["name,price"], "line 1"),
        (lambda lines: [lines[0].replace("1", "2"), *lines[1:]], "format version 2"),
    ],
)
def test_a_damaged_export_imports_nothing(zero, exported, tmp_path, spoil, message):
    exported.write_text("\n".join(spoil(exported.read_text().splitlines())))
    assert message in zero("import", exported, store=f"sqlite:///{tmp_path}/other.db", status=1)
    assert not (tmp_path / "other.db").exists()


def test_flask_zero():
    runner = FlaskSite(store="memory://", config={"/config/name": "shop"}).app.test_cli_runner()
    assert runner.invoke(args=["zero", "get", "/config/name"]).output == '"shop"\n'


def test_manage_py_zero():
    call_command("zero", "put", "/app/k", "--text", "value")
    call_command("zero", "get", "/app/k", stdout=(output := io.StringIO()))
    assert output.getvalue() == '"value"\n'
    with pytest.raises(CommandError, match="Nothing is stored"):
        call_command("zero", "get", "/app/missing")
