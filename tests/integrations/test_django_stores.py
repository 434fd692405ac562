"""``django://``, and what a project's own test runs do to its store."""

import subprocess
import sys

import pytest
from django.db import connections

import zero_django
from zero_django.project import build_runtime, get_runtime
from zero_django.stores import file_of
from zero_django.testing import empty_store
from zero_middleware import ConfigError, InvalidOperation
from zero_middleware.stores import Change

from ..support.processes import environment

SETTINGS = """
from pathlib import Path
BASE_DIR = Path(__file__).parent
SECRET_KEY = "s"
ROOT_URLCONF = "shop"
STATIC_URL = "/static/"
INSTALLED_APPS = ["django.contrib.auth", "django.contrib.contenttypes", "zero_django"]
MIDDLEWARE = ["django.contrib.sessions.middleware.SessionMiddleware", "zero_django.ZeroMiddleware"]
SESSION_ENGINE = "zero_django.drop_in"
"""
SHOP = """
from django.http import HttpResponse
from django.urls import path
urlpatterns = [path("", lambda r: HttpResponse(r.gc.update("/app/n", lambda n: n + 1, 0)))]
"""
MANAGE = """
import multiprocessing, os, sys, django, zero_django
from django.core.management import execute_from_command_line
if __name__ == "__main__":
    multiprocessing.set_start_method(os.environ.get("START", "fork"))
    django.setup()
    with zero_django.context() as gc:  # The runtime is older than the test run.
        gc.zget("/app/n" if os.environ.get("READ") else "/config/root")
    execute_from_command_line(sys.argv)
"""
TESTS = """
from urllib.request import urlopen
from django.db import connection
from django.test import LiveServerTestCase, SimpleTestCase, TestCase
from zero_django.testing import empty_store

class Counting:
    def setUp(self):
        self.addCleanup(empty_store)

    def test_one(self):
        self.assertEqual(self.client.get("/").text, "1")
        with self.settings(SESSION_COOKIE_AGE=500):
            self.assertEqual(self.client_class().get("/").text, "2")

    test_two = test_one

class TestPlain(Counting, SimpleTestCase):
    pass

class TestWithDatabase(Counting, TestCase):
    def test_where_it_is(self):
        self.client.get("/")
        ours = "zero_records" in connection.introspection.table_names()
        self.assertEqual(ours, connection.vendor == "postgresql")

class TestLive(Counting, LiveServerTestCase):
    def test_shared(self):
        self.client.get("/")
        with urlopen(self.live_server_url) as response:
            self.assertEqual(response.read(), b"2")
"""
SQLITE = {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}
RUNS = {
    "runner": ("manage.py test", {}),
    "no-database": ("manage.py test test_shop.TestPlain", {}),
    "forked": ("manage.py test --parallel 2", {}),
    "spawned": ("manage.py test --parallel 2", {"START": "spawn"}),
    "pytest": ("-m pytest -q -p no:cacheprovider", {}),
}


@pytest.fixture
def project(tmp_path):
    def run(command, database=SQLITE, store=None, **variables):
        settings = f"{SETTINGS}DATABASES = {{'default': {database}}}\nZERO_STORE = {store!r}"
        files = {"settings": settings, "shop": SHOP, "manage": MANAGE, "test_shop": TESTS}
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text)
        result = subprocess.run(
            [sys.executable, *command.split()],
            cwd=tmp_path,
            env=environment(DJANGO_SETTINGS_MODULE="settings", **variables),
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


@pytest.mark.parametrize("run", RUNS)
def test_a_test_run_leaves_the_real_file_alone(project, tmp_path, run):
    command, variables = RUNS[run]
    project(command, **variables)
    assert list(tmp_path.glob("zero*")) == []


def test_on_an_sqlite_alias_it_is_the_default_file(project, tmp_path):
    project("manage.py zero put /app/n 7", store="django://default")
    project("manage.py test", store="django://default", READ=1)
    assert project("manage.py zero get /app/n") == "7\n"


@pytest.mark.parametrize("run", RUNS)
def test_on_postgresql_it_follows_the_test_database(project, postgres_server, run):
    command, variables = RUNS[run]
    on_postgres = {"database": postgres_server.django, "store": "django://default"}
    project("manage.py zero put /app/n 7", **on_postgres)
    before = postgres_server.sql("SELECT * FROM zero_records")
    project(command, **on_postgres, **variables, READ=1)
    assert postgres_server.sql("SELECT * FROM zero_records") == before != []
    assert postgres_server.sql("SELECT datname FROM pg_database WHERE datname ~ '^test_'") == []


def test_writes_are_outside_the_apps_transaction_and_in_its_role(
    project, postgres_server, tmp_path
):
    postgres_server.sql(
        'DROP ROLE IF EXISTS "the owner"; CREATE ROLE "the owner";'
        ' GRANT ALL ON SCHEMA public TO "the owner"'
    )
    options = {"assume_role": "the owner", "isolation_level": 4, "server_side_binding": True}
    options |= {"sslmode": None, "sslrootcert": None}
    (tmp_path / "job.py").write_text("""
import django, zero_django
from django.db import transaction
django.setup()
with transaction.atomic(), zero_django.context() as gc:
    gc.zput("/app/n", 1)
    transaction.set_rollback(True)
""")
    database = postgres_server.django | {"OPTIONS": options}
    project("job.py", database, " 'DJANGO://default?max_connections=2' ")
    assert postgres_server.sql("SELECT key FROM zero_records") == [(b"n",)]
    owners = "SELECT DISTINCT tableowner FROM pg_tables WHERE tablename ~ '^zero_'"
    assert postgres_server.sql(owners) == [("the owner",)]


def test_a_rotated_password_is_picked_up(project, postgres_server, tmp_path):
    postgres_server.sql("DROP ROLE IF EXISTS shop; CREATE ROLE shop SUPERUSER LOGIN PASSWORD 'a'")
    (tmp_path / "job.py").write_text("""
import django, zero_django
from django.conf import settings
from django.db import connection
django.setup()
for password in "bc":
    with zero_django.context() as gc:
        print(gc.update("/app/n", lambda n: n + 1, 0))
    connection.cursor().execute(
        f"ALTER ROLE shop PASSWORD '{password}'; SELECT pg_terminate_backend(pid)"
        " FROM pg_stat_activity WHERE application_name = 'zero-middleware'"
    )
    settings.DATABASES["default"]["PASSWORD"] = password
""")
    database = postgres_server.django | {"USER": "shop", "PASSWORD": "a"}
    assert project("job.py", database, "django://default") == "1\n2\n"


@pytest.mark.parametrize("way", ["setting", "environment", "config", "file"])
def test_a_named_store_is_never_swapped_or_emptied_unasked(settings, tmp_path, monkeypatch, way):
    del settings.ZERO_STORE
    settings.BASE_DIR = tmp_path
    url = f"sqlite:///{tmp_path / 'zero.sqlite3'}"
    if way == "setting":
        settings.ZERO_STORE = url
    elif way == "environment":
        monkeypatch.setenv("ZERO_STORE", url)
    elif way == "config":
        settings.ZERO_CONFIG = {"/config/store": url}
    else:
        (tmp_path / "zero.config").write_text(f'/config/store = "{url}"')
        settings.ZERO_CONFIG_FILE = "zero.config"
    get_runtime().store.commit("other:zone:app", Change({"k": b""}))
    with zero_django.context() as gc:
        gc.zput("/app/k", 1)
        assert (tmp_path / "zero.sqlite3").exists()
        with pytest.raises(InvalidOperation, match="force=True"):
            empty_store()
        assert gc.zget("/app/k") == 1
    empty_store(force=True)
    assert dict(get_runtime().store.buckets()) == {"other:zone:app": None}
    zero_django.close()


def test_other_configuration_does_not_name_a_store(settings, tmp_path):
    del settings.ZERO_STORE
    settings.BASE_DIR, settings.ZERO_CONFIG = tmp_path, {"/config/shop": "tea"}
    with zero_django.context() as gc:
        gc.zput("/app/k", 1)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("store", "file"),
    [(None, "zero.sqlite3"), ("django://", "zero.sqlite3"), ("~/x.db", "x.db"), ("memory://", "")],
)
def test_the_file_that_a_setting_means(settings, tmp_path, monkeypatch, store, file):
    monkeypatch.setenv("HOME", str(tmp_path))
    settings.BASE_DIR, settings.ZERO_STORE = tmp_path, store
    assert file_of(build_runtime().settings) == (str(tmp_path / file) if file else None)


@pytest.mark.parametrize(
    ("store", "fault"),
    [
        ("django://defualt", "an alias in DATABASES: default, other"),
        ("django://default?pool=1", "only the options"),
        ("django://other", "PostgreSQL or SQLite alias.*backends.mysql"),
    ],
)
def test_a_wrong_alias_is_refused(settings, monkeypatch, store, fault):
    other = connections.settings["default"] | {"ENGINE": "django.db.backends.mysql"}
    settings.ZERO_STORE = store
    with monkeypatch.context() as patch:
        patch.setitem(connections.settings, "other", other)
        with pytest.raises(ConfigError, match=fault):
            build_runtime()
