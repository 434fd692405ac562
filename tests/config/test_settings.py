from datetime import timedelta

import pytest
from werkzeug.test import Client

from zero_middleware import ConfigError, ZeroMiddleware


def read(uri, **settings):
    with ZeroMiddleware(None, **{"store": "memory://", **settings}).context() as gc:
        return gc.zget(uri)


def test_defaults():
    expected = {
        "namespace": "zero",
        "userZone/idleTimeout": 1800,
        "userZone/invalidationTimeout": 3600,
        "userZone/cookieName": "zsessionid",
        "lockTimeout": 10,
        "validationMode": "rfc9110",
        "store": "memory://",
    }
    assert {key: read(f"/config/{key}") for key in expected} == expected


@pytest.mark.parametrize(
    "given", [5400, 5400.0, "5400", " 90m ", "1h 30m", "1.5H", timedelta(hours=1.5)]
)
def test_durations_and_the_raised_invalidation_timeout(given):
    assert read("/config/userZone/idleTimeout", idle_timeout=given) == 5400
    assert read("/config/userZone/invalidationTimeout", idle_timeout=given) == 5400


def test_later_wins(tmp_path, monkeypatch):
    (file := tmp_path / "zero.config").write_text("/config/lockTimeout = 1")
    monkeypatch.setenv("ZERO_CONFIG_FILE", str(file))
    assert read("/config/lockTimeout") == 1
    monkeypatch.setenv("ZERO_LOCK_TIMEOUT", "2")
    assert read("/config/lockTimeout") == 2
    assert read("/config/lockTimeout", config={"/config/lockTimeout": 3}) == 3
    assert read("/config/lockTimeout", config={"/config/lockTimeout": 3}, lock_timeout=4) == 4


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("idle_timeout", bad) for bad in ("soon", 0, -1, True, float("nan"), 10**400, "1m30")),
        *(("store", bad) for bad in ("mysql://x", "sqlite:///", "redis://h:port", 7)),
        ("namespace", "a}b"),
        ("secret_key", b""),
        ("cookie_name", "a b"),
        ("cookie_domain", "x; Path=/"),
        ("cookie_path", "nowhere"),
        ("cookie_secure", "maybe"),
        ("cookie_samesite", "loose"),
        ("validation_mode", "strict"),
        ("max_depth", 0),
        ("config", {"/app/k": 1}),
        ("config", ["list"]),
        ("config_file", "no such file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_value_stops_start_up_and_is_named(name, value):
    with pytest.raises(ConfigError, match=name):
        read("/config", **{name: value})


@pytest.mark.parametrize(
    "settings",
    [
        {"cookie_name": "__Host-id", "cookie_path": "/shop"},
        {"cookie_name": "__Host-id", "cookie_domain": "example.com"},
        {"cookie_samesite": "None", "cookie_secure": False},
    ],
)
def test_a_cookie_that_browsers_would_refuse_stops_start_up(settings):
    with pytest.raises(ConfigError, match="cookie_"):
        read("/config", **settings)


def test_a_bad_variable_is_traced_to_the_environment(monkeypatch):
    monkeypatch.setenv("ZERO_IDLE_TIMEOUT", "soon")
    with pytest.raises(ConfigError, match="ZERO_IDLE_TIMEOUT in the environment"):
        read("/config")


def test_near_misses(monkeypatch):
    with pytest.raises(ConfigError, match="did you mean idle_timeout"):
        read("/config", idle_timout=1)
    with pytest.warns(UserWarning, match="did you mean /config/userZone/idleTimeout"):
        read("/config", config={"/config/userZone/idletimeout": 1})
    monkeypatch.setenv("ZERO_DOWNTIME_MIGRATIONS_LOCK_TIMEOUT", "another package's")
    monkeypatch.setenv("ZERO_IDLE_TIMOUT", "1")
    with pytest.warns(UserWarning, match="did you mean ZERO_IDLE_TIMEOUT") as caught:
        read("/config")
    assert len(caught) == 1


def test_secrets_are_masked():
    assert read("/config/secretKey", secret_key="hunter2") == "********"
    with ZeroMiddleware(None, store="redis://:hunter2@127.0.0.1:1/0").context() as gc:
        assert "hunter2" not in gc.zdump("/config")


def test_a_write_to_a_setting_is_checked_and_takes_effect(gc):
    gc.zput("/user/k", 1)
    gc.zput("/config/maxUriLength", "30")
    with pytest.raises(ValueError, match="over 30"):
        gc.zget("/app/" + "x" * 30)
    with pytest.raises(ConfigError, match="lock_timeout"):
        gc.zput("/config/lockTimeout", "soon")
    with pytest.raises(ConfigError, match="cannot change"):
        gc.zput("/config/store", "memory://")
    assert gc.zget("/config/lockTimeout") == 10


def test_the_default_store_is_beside_the_module(tmp_path):
    def app(environ, start_response):
        environ["zero.gc"].zput("/app/k", 1)
        start_response("200 OK", [])
        return []

    scope = {"__file__": str(tmp_path / "app.py"), "app": app, "Zero": ZeroMiddleware}
    zero = eval("Zero(app)", scope)
    Client(zero).get()
    zero.close()
    assert [file.name for file in tmp_path.iterdir()] == ["zero.sqlite3"]
