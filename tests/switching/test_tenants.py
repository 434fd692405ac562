"""``namespace`` as a function of the request keeps tenants apart."""

from uuid import UUID

import pytest
from django.core.management import call_command
from django.test import override_settings
from flask import Flask

import zero_django
from zero_django.checks import check_settings
from zero_flask import Zero
from zero_middleware import ConfigError

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar
from ..support.switching import ENGINES, add, cart, user


def by_header(request):
    return request.headers["X-Tenant"]


def at(tenant):
    return {"headers": {"X-Tenant": tenant}}


def sessions(r):
    return len(r.gc.sessions.list("7"))


@pytest.mark.parametrize("mode", [DROP_IN, OUR_RULES, ONE_LINE])
def test_tenants_share_no_session_user_or_value(make_app, clock, mode):
    app = make_app(mode, namespace=by_header)
    jars = {tenant: Jar(clock) for tenant in ("north", "south")}
    for tenant, jar in jars.items():
        app.value(jar, lambda r: r.login("7"), **at(tenant))
        for uri in "/user/at", "/app/at":
            app.value(jar, lambda r, uri=uri, tenant=tenant: r.gc.zput(uri, tenant), **at(tenant))

    def seen(jar, tenant):
        return app.send(
            lambda r: (r.gc.zget("/user/at"), r.gc.zget("/app/at")), jar, **at(tenant)
        ).value

    assert seen(jars["north"], "north") == ("north", "north")
    assert seen(jars["north"], "south") == (None, "south")
    assert app.send(sessions, **at("south")).value == 1
    with app.runtime.context("north") as gc:
        assert gc.sessions.revoke_all(7) == 1
    assert seen(jars["north"], "north") == (None, "north")
    assert seen(jars["south"], "south") == ("south", "south")


@pytest.mark.parametrize(
    "names",
    [
        (1, 2),
        (UUID(int=1), UUID(int=2)),
        ("shop.test:8000", "shop.test:8001"),
        ("a:session", "a"),
        ("é", "è"),
        ("x" * 300 + "a", "x" * 300 + "b"),
    ],
    ids=["ints", "uuids", "hosts", "colons", "accents", "long"],
)
def test_any_two_names_are_two_tenants(make_app, jar, names):
    app = make_app(DROP_IN, namespace=lambda request: names[int(by_header(request))])
    app.value(jar, lambda r: r.login("7"), **at("0"))
    assert [app.send(user, jar, **at(each)).value for each in "01"] == ["7", None]
    with app.runtime.context(names[0]) as gc:
        assert len(gc.sessions.list("7")) == 1


@pytest.mark.parametrize("name", [None, "", False, object()])
def test_a_request_with_no_tenant_gets_nobodys_sessions(make_app, name, caplog):
    app = make_app(DROP_IN, namespace=lambda request: name)
    assert app.send(add("tea")).status == 500
    assert "expected text that names a tenant" in caplog.text


def test_the_function_sees_what_a_later_hook_or_the_view_has_set(make_app, jar):
    def with_tenant(name, view):
        return lambda r: (setattr(r.request, "tenant", name), view(r))[1]

    app = make_app(DROP_IN, namespace=lambda request: request.tenant)
    app.value(jar, with_tenant("north", add("tea")))
    assert app.value(jar, with_tenant("north", cart)) == ["tea"]
    assert app.send(with_tenant("south", cart), jar).value is None


def test_outside_a_request_the_error_says_how_to_name_a_tenant(make_app):
    with pytest.raises(ConfigError, match=r"context\(namespace=\.\.\.\)"):
        make_app(DROP_IN, namespace=by_header).revoke_all("7")


@pytest.mark.parametrize("make_app", ["django"], indirect=True)
def test_a_command_has_the_tenant_that_the_function_gives_for_no_request(make_app, clock):
    app = make_app(DROP_IN, namespace=lambda request: by_header(request) if request else "north")
    jars = {tenant: Jar(clock) for tenant in ("north", "south")}
    for tenant, jar in jars.items():
        app.value(jar, lambda r: r.login("7"), **at(tenant))
    call_command("zero", "revoke", "7")
    assert [app.value(jar, user, **at(tenant)) for tenant, jar in jars.items()] == [None, "7"]


SESSIONS, CONFIG = "django.contrib.sessions", "django.contrib.sessions.apps.SessionsConfig"
BY_TENANT = {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}
BY_TENANT["KEY_FUNCTION"] = "django_tenants.cache.make_key"


def check_ids(**given):
    with override_settings(SESSION_ENGINE="zero_django.drop_in", **given):
        return {each.id: each for each in check_settings()}


@pytest.mark.parametrize(
    ("given", "is_error"),
    [
        ({"SHARED_APPS": [SESSIONS], "TENANT_APPS": [SESSIONS]}, True),
        ({"SHARED_APPS": [SESSIONS], "TENANT_APPS": [CONFIG]}, True),
        ({"SHARED_APPS": [SESSIONS], "TENANT_TYPES": {"shop": {"APPS": [SESSIONS]}}}, True),
        ({"SHARED_APPS": [SESSIONS], "TENANT_APPS": ["a"], "CACHES": {"default": BY_TENANT}}, True),
        ({"TENANT_APPS": [SESSIONS], "ZERO_NAMESPACE": "one-for-all"}, True),
        ({"TENANT_APPS": [SESSIONS], "ZERO_NAMESPACE": by_header}, False),
        ({"SHARED_APPS": [SESSIONS], "TENANT_APPS": ["shop"]}, False),
        ({"SHARED_APPS": [CONFIG], "TENANT_APPS": ["shop"]}, False),
    ],
)
def test_a_django_tenants_project_with_sessions_for_each_schema_gets_an_error(given, is_error):
    error = check_ids(**given).get("zero.E006")
    assert bool(error and error.is_serious() and "ZERO_NAMESPACE" in error.msg) is is_error


@pytest.mark.parametrize("keeps", [False, True])
def test_the_session_table_is_called_unused_only_once_it_is(keeps):
    found = check_ids(ZERO_PREVIOUS_SESSIONS=ENGINES + "db", ZERO_KEEP_PREVIOUS=keeps)
    assert ("zero.W006" in found) is not keeps


@pytest.mark.parametrize("framework", ["flask", "django"])
def test_the_frameworks_commands_take_a_tenant(framework, settings, capsys):
    if framework == "flask":
        zero = Zero(app := Flask(__name__), store="memory://", namespace=by_header)
    else:
        settings.ZERO_STORE, settings.ZERO_NAMESPACE, zero = "memory://", by_header, zero_django

    def run(*args):
        if framework == "flask":
            return app.test_cli_runner().invoke(args=["zero", *args]).output
        call_command("zero", *args)
        return capsys.readouterr().out

    for tenant, value in ("north.example:8000", "1"), ("south", "2"):
        run("--namespace", tenant, "put", "/app/n", value)
    assert run("-n", "south", "get", "/app/n") == "2\n"
    assert run("-n", "south", "sessions").startswith("ID ")
    with zero.context(namespace="north.example:8000") as gc:
        assert gc.zget("/app/n") == 1
