"""``zero check`` and ``zero schema``, and moving data from one kind of store to another."""

import io
import re
from contextlib import closing
from itertools import pairwise

import pytest
from click.testing import CliRunner
from django.core.management import CommandError, call_command

from zero_middleware import StoreError
from zero_middleware.cli import commands_for, main
from zero_middleware.stores import Change, MemoryStore, PostgresStore

from ..support.processes import free_port
from ..support.sites import FlaskSite, WSGISite


def run(store, *args, status=0):
    result = CliRunner().invoke(main, ["--store", store, *args], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def limited(postgres_server):
    """The URL of a role that may make nothing."""
    postgres_server.sql(
        f"""DROP ROLE IF EXISTS "Web app"; GRANT USAGE ON SCHEMA public TO PUBLIC;
        CREATE ROLE "Web app" LOGIN PASSWORD '{postgres_server.password}'"""
    )
    return postgres_server.url_of("zero", "Web%20app")


def test_a_working_store_passes_and_is_left_empty(store_url):
    output = run(store_url, "check")
    assert re.search(r"Write +ok\nRead +ok, [\d.]+ ms a round trip\nLock +ok\nDelete +ok", output)
    assert "Exported 0 records" in run(store_url, "export", "-")


@pytest.mark.parametrize("scheme", ["postgresql", "redis"])
def test_a_store_that_is_down_is_an_error_with_no_secret(scheme):
    output = run(f"{scheme}://user:hunter2@127.0.0.1:{free_port()}/0", "check", status=1)
    assert "refused" in output
    assert "hunter2" not in output


@pytest.mark.parametrize(
    ("flaw", "problem"),
    [
        ({"acquire": lambda *_: True}, "Two holders got one lock"),
        ({"read": lambda *_: [None]}, "did not come back"),
        ({"release": lambda *_: None}, "after its lock had ended"),
    ],
)
def test_a_store_that_breaks_its_promises_fails(flaw, problem):
    store = type("Flawed", (MemoryStore,), {**flaw, "__repr__": lambda _: "hunter2"})()
    runtime = WSGISite(store=store).runtime
    result = CliRunner().invoke(commands_for(lambda: runtime), ["check"])
    assert result.exit_code == 1
    assert problem in result.output
    assert "hunter2" not in result.output


def test_through_flask_and_manage_py(settings):
    result = FlaskSite(store="memory://").app.test_cli_runner().invoke(args=["zero", "check"])
    assert (result.exit_code, result.output.splitlines()[-1]) == (0, "0 errors, 1 warning.")
    call_command("zero", "check", stdout=(output := io.StringIO()))
    assert "a restart empties" in output.getvalue()
    settings.ZERO_STORE = f"postgresql://127.0.0.1:{free_port()}/x"
    with pytest.raises(CommandError, match="1 error"):
        call_command("zero", "check", stdout=output)


def test_a_role_that_may_not_make_tables_works_after_the_printed_sql(postgres_server, limited):
    assert "zero schema --grant" in run(limited, "check", status=1)
    postgres_server.sql(run(limited, "schema", "--grant", "Web app"))
    assert "0 errors" in run(limited, "check")


def test_a_missing_privilege_is_named_with_its_fix(postgres_server, limited):
    postgres_server.sql(run(limited, "schema", "--grant", "Web app"))
    postgres_server.sql('REVOKE DELETE ON zero_expiry FROM "Web app"')
    with closing(PostgresStore(limited)) as store, pytest.raises(StoreError, match="denied"):
        store.commit("b", Change(clear=""))
    postgres_server.sql(re.search(r"Fix: (GRANT .*)", run(limited, "check", status=1))[1])
    run(limited, "check")


@pytest.mark.parametrize(
    ("option", "change", "status", "finding"),
    [
        ("synchronous_commit%3Doff", "SELECT", 0, "warning: synchronous_commit is off"),
        ("default_transaction_read_only%3Don", "SELECT", 1, "error: .* standby"),
        ("jit%3Don", "ALTER TABLE zero_records SET UNLOGGED", 1, "error: zero_records is unlogged"),
    ],
)
def test_a_risky_postgresql_is_named(postgres_server, option, change, status, finding):
    before = run(postgres_server.url, "check")
    assert "fsync off" in before
    assert not re.search(finding, before)
    postgres_server.sql(change)
    after = run(f"{postgres_server.url}?options=-c{option}", "check", status=status)
    assert re.search(finding, after)
    assert postgres_server.password not in after


@pytest.mark.parametrize("order", ["sqlite postgres redis again", "sqlite redis postgres again"])
def test_nobody_is_logged_out_by_a_move(order, tmp_path, postgres_server, redis_server):
    urls = {"postgres": postgres_server.url, "redis": redis_server.url}
    route = [urls.get(name, f"sqlite:///{tmp_path / name}") for name in order.split()]

    def log_in(gc):
        gc.zput("/app/motd", "tea")
        gc.zput("/user/cart", ("é", b"\0\xff"))
        gc.login("ann")

    def look(gc):
        return gc.app.motd(), gc.user.cart(), [each.current for each in gc.sessions.list("ann")]

    expected = "tea", ("é", b"\0\xff"), [True]
    first = WSGISite(store=route[0])  # With no secret_key, so the generated one must move too.
    with closing(first.zero):
        (browser := first.browser()).value(log_in)
    for old, new in pairwise(route):
        run(old, "export", str(tmp_path / "export"))
        run(new, "import", str(tmp_path / "export"))
        site = WSGISite(store=new)
        with closing(site.zero):
            assert site.visit(look, browser.cookie).value == expected
            assert all(ttl for name, ttl in site.runtime.store.buckets() if ":session:" in name)
