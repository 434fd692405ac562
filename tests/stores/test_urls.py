"""The ``store`` setting, as people type it."""

import logging
import time
import traceback
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from zero_middleware import ConfigError, StoreError, ZeroMiddleware
from zero_middleware.stores import Change, MemoryStore, PostgresStore, RedisStore, SQLiteStore
from zero_middleware.stores.urls import open_store, sqlite_path

from ..support.processes import python


@pytest.fixture(autouse=True)
def _home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))


@pytest.mark.parametrize(
    ("setting", "file"),
    [
        (Path("data/zero"), "data/zero"),
        (Path("~/x.db"), "home/x.db"),
        ("x.db", "x.db"),
        ("data/X.SQLITE3", "data/X.SQLITE3"),
        ("./data/zero", "data/zero"),
        ("~/x.db", "home/x.db"),
        ("sqlite:///~/x.db", "home/x.db"),
        ("SQLite:///X.db", "X.db"),
        (' "sqlite:///my file.db"\r\n', "my file.db"),
        ("' x.db '", "x.db"),
        ("sqlite:///what?/x%20#.db", "what?/x%20#.db"),
    ],
)
def test_a_file_is_where_it_was_meant(setting, file, tmp_path):
    with closing(ZeroMiddleware(None, store=setting)) as zero, zero.context() as gc:
        gc.zput("/app/k", 1)
    assert (tmp_path / file).is_file()
    assert Path(sqlite_path(setting)).resolve() == tmp_path / file


@pytest.mark.parametrize("name", ["~/x.db", "x.db?timeout=20"])
def test_a_file_that_was_named_literally_stays_in_use(name):
    with closing(SQLiteStore(name)) as released:
        released.commit("b", Change({"k": b"1"}))
    with pytest.warns(UserWarning, match="move it to .*x.db,"):
        store = open_store(f"sqlite:///{name}", time.time)
    with closing(store):
        assert store.read_all("b") == {"k": b"1"}
    assert sqlite_path(f"sqlite:///{name}") == name


@pytest.mark.parametrize(
    ("setting", "kind"),
    [
        ("MEMORY://", MemoryStore),
        ("'redis://127.0.0.1/0'", RedisStore),
        ("postgres://127.0.0.1/x", PostgresStore),
        ("PostgreSQL://u:p%40@[::1]:5432,127.0.0.1/x?sslmode=require&user=a@b", PostgresStore),
        ("postgresql+psycopg:///x?host=/run/postgresql&max_connections=2", PostgresStore),
    ],
)
def test_the_scheme_chooses_the_store(setting, kind):
    assert type(open_store(setting, time.time)) is kind
    assert sqlite_path(setting) is None


@pytest.mark.parametrize(
    ("setting", "fault"),
    [
        ("sqlite://x.db", "three slashes"),
        ("sqlite:x.db", "three slashes"),
        ("sqlite:///", "folder"),
        ("./", "folder"),
        (Path(), "folder"),
        ("sqlite:///x.db?timeout=20", "takes no options"),
        ("sqlite:///:memory:", "use memory://"),
        (":memory:", "use memory://"),
        ("memory://name", "takes no name"),
        ("sqllite:///x.db", "did you mean sqlite://"),
        ("postgress://127.0.0.1/x", "did you mean postgres://"),
        ("mysql://127.0.0.1/x", "no store for mysql://"),
        ("django://default", "manage.py zero"),
        ("redis", "expected a path"),
        ("localhost:6379/0", "expected a path"),
        (7, "expected a path"),
        ("postgresql://127.0.0.1:99999/x", "port"),
        ("postgresql://127.0.0.1/x/y", "database"),
        ("postgresql://127.0.0.1/x?ssl_mode=require", "did you mean sslmode"),
        ("postgresql://127.0.0.1/x?sslmode=yes", "sslmode must be one of"),
        ("postgresql://127.0.0.1/x?sslmode", "sslmode has no value"),
        ("postgresql://127.0.0.1/x?timeout=nan", "timeout must be"),
        ("postgresql://127.0.0.1/x?max_connections=0", "max_connections must be"),
    ],
)
def test_a_mistake_stops_start_up(setting, fault, tmp_path):
    with pytest.raises(ConfigError, match=f"store.*{fault}"):
        ZeroMiddleware(None, store=setting)
    assert list(tmp_path.iterdir()) == []


def everything_about(error):
    text = "".join(traceback.format_exception(error))
    while error := error.__context__:
        text += repr(error)
    return text


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://u:{}@127.0.0.1:1/x",
        "postgresql://127.0.0.1:1/x?password={}",
        "postgresql://127.0.0.1:1?password={}",
        "postgresql:/u:{}@127.0.0.1:1/x",
        "mysql://u:{}@127.0.0.1:1/x",
        "u:{}@127.0.0.1:1/x.db",
        "host=127.0.0.1 port=1 password={}",
    ],
)
def test_no_part_of_a_password_is_shown(form):
    @given(st.lists(st.sampled_from([*"@/?#&%=:, []\0", "SECRET", "12"]), max_size=5))
    def check(parts):
        try:
            shown = repr(open_store(form.format(f"SECRET{''.join(parts)}SECRET"), time.time))
        except ConfigError as error:
            shown = everything_about(error).replace("SECRET{", "").replace('}SECRET"', "")
        assert "secret" not in shown.lower()

    check()


def test_a_refused_password_is_not_shown(postgres_server, caplog):
    caplog.set_level(logging.DEBUG)
    wrong = postgres_server.password[::-1]
    store = open_store(postgres_server.url.replace(postgres_server.password, wrong), time.time)
    with pytest.raises(StoreError, match="password authentication failed") as caught:
        store.read_all("b")
    assert wrong not in everything_about(caught.value) + caplog.text


def test_without_psycopg_the_error_says_what_to_install():
    code = """
import sys
sys.modules["psycopg"] = None
from zero_middleware import ConfigError, stores
try:
    stores.PostgresStore("postgresql:///x")
except ConfigError as error:
    print(error)
"""
    assert "pip install 'psycopg[binary,pool]'" in python(code).communicate()[0]
