"""Settings as people type them, put them in the wrong place, or hold secrets in them."""

import os
import traceback
import warnings
from contextlib import closing

import pytest
import redis

from zero_middleware import ConfigError, ZeroMiddleware


def settings_of(**given):
    return ZeroMiddleware(None, **{"store": "memory://", **given})._runtime.settings


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        *(("idle_timeout", t, 5400) for t in ("90 minutes", "1 hour and 30 min", "1 Hr, 30 mins")),
        *(("idle_timeout", t, 5400) for t in ("1:30:00", '"90m"', "'5400'\r", "5_400 seconds")),
        ("cookie_max_age", "2 weeks", 14 * 86400),
        ("cookie_max_age", "1 year", 365 * 86400),
        *(("cookie_secure", text, True) for text in ("on", "ON ", '"true"', "enabled")),
        *(("cookie_secure", text, False) for text in ("off", "No")),
        *(("max_value_size", t, 2 << 20) for t in ("2 MiB", "2m", "2048KiB", "2,097,152")),
        ("max_body_size", "1.5 MB", 1_500_000),
        ("max_session_keys", "10,000", 10_000),
        *((name, "None", None) for name in ("cookie_domain", "cookie_max_age", "cookie_secure")),
        *((name, "null", None) for name in ("max_user_sessions", "secret_key_fallbacks")),
        ("cookie_domain", '""', None),
        ("cookie_samesite", "None", "None"),
        ("cookie_samesite", "off", "Omit"),
        ("namespace", '"shop"', "shop"),
        *(
            ("secret_key_fallbacks", text, ("a", "b"))
            for text in ('["a", "b"]', "['a','b']", '\'["a","b"]\'', "a, b")
        ),
        ("secret_key_fallbacks", '["a,b"]', ("a,b",)),
    ],
)
def test_a_value_reads_as_it_was_meant(monkeypatch, name, text, value):
    monkeypatch.setenv(f"ZERO_{name.upper()}", text)
    assert getattr(settings_of(), name) == value


def test_each_integration_reads_them_alike(make_site, tmp_path):
    site = make_site(store=tmp_path / "path.db", idle_timeout="2 hours", config_file="None")
    assert site.visit(lambda gc: gc.zput("/app/k", 1)).value
    assert (site.runtime.settings.idle_timeout, (tmp_path / "path.db").exists()) == (7200, True)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("idle_timeout", text) for text in ("1,5 h", "30 moons", "1 hour 30", "none", "9" * 400)),
        *(("max_value_size", text) for text in ("8 MX", "1,5 MB", "1.500", "1 TB")),
        ("max_depth", "1k"),
        ("secret_key_fallbacks", "[1]"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_unclear_is_refused(name, text):
    with pytest.raises(ConfigError, match=name):
        settings_of(**{name: text})


def test_a_config_file_in_quotes_and_under_the_home_folder(tmp_path, monkeypatch):
    (tmp_path / "my.config").write_text("/config/maxDepth = 7")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert settings_of(config_file='"~/my.config"').max_depth == 7


@pytest.mark.parametrize(
    ("name", "text", "kept"),
    [
        ("secret_key", '"hunter2"', '"hunter2"'),
        ("secret_key", "hunter2\r", "hunter2\r"),
        ("secret_key", "None", "None"),
        ("secret_key_fallbacks", "'hunter2', b", ("'hunter2'", "b")),
        ("secret_key_fallbacks", "[hunter2]", ("[hunter2]",)),
    ],
)
def test_a_doubtful_secret_is_kept_with_a_warning(monkeypatch, name, text, kept):
    monkeypatch.setenv(f"ZERO_{name.upper()}", text)
    with pytest.warns(UserWarning, match=f"ZERO_{name.upper()}") as caught:
        zero = ZeroMiddleware(None, store="memory://")
    assert "hunter2" not in str(caught[0].message)
    zero.on("log")(print)  # Which reads the settings again, and does not warn again.
    assert getattr(zero._runtime.settings, name) == kept


class TestTimeouts:
    def test_a_limit_given_alone_holds(self, make_site, clock):
        browser = make_site(invalidation_timeout="10m").browser()
        browser(lambda gc: gc.zput("/user/k", 1))
        clock.advance(599)
        assert browser.value(lambda gc: gc.user.k()) == 1
        clock.advance(2)
        assert browser.value(lambda gc: gc.user.k()) is None

    def test_the_default_idle_timeout_comes_back(self, gc):
        timeouts = gc.config.userZone
        timeouts.invalidationTimeout = 600
        assert (timeouts.idleTimeout(), timeouts.invalidationTimeout()) == (600, 600)
        timeouts.invalidationTimeout = 7200
        assert (timeouts.idleTimeout(), timeouts.invalidationTimeout()) == (1800, 7200)

    def test_given_both_the_limit_is_raised_and_logged(self, caplog):
        assert settings_of(idle_timeout=900, invalidation_timeout=600).invalidation_timeout == 900
        assert "raised to idle_timeout" in caplog.text


@pytest.mark.parametrize(
    ("key", "fix"),
    [
        *(
            (key, "/config/userZone/idleTimeout")
            for key in ("userZone", "idleTimeout", "idle_timeout", "user/idleTimeout")
        ),
        ("userZone/idle_timeout", "/config/userZone/idleTimeout"),
        ("userZone/lockTimeout", "/config/lockTimeout"),
        ("SECRET_KEY", "/config/secretKey"),
        ("handler", "/config/handlers"),
        ("zoneHandlers/cache", '/config/zoneHandlers += {"cache"'),
    ],
)
def test_a_setting_in_the_wrong_place(gc, key, fix):
    for put in (
        lambda: settings_of(config={f"/config/{key}": {}}),
        lambda: gc.zputs("/config", {key: 1}),
    ):
        with pytest.warns(UserWarning, match="is not a setting") as caught:
            put()
        assert fix in str(caught[0].message)


@pytest.mark.parametrize("key", ["db/idleTimeout", "store/name", "stripe/secretKey", "user/store"])
def test_a_key_of_ones_own_is_left_alone(gc, key):
    gc[f"/config/{key}"] = 1
    assert gc[f"/config/{key}"] == 1


@pytest.mark.parametrize(
    ("slip", "meant"), [("ZERO_SECRET", "ZERO_SECRET_KEY"), ("ZERO_STORE_URL", "ZERO_STORE")]
)
def test_a_variable_with_a_word_too_few_or_too_many(monkeypatch, slip, meant):
    monkeypatch.setenv(slip, "x")
    with pytest.warns(UserWarning, match=f"did you mean {meant}\\?"):
        settings_of()


ADDRESSES = [
    "redis://:Tr0ub4dor@Horse@127.0.0.1:1/0",
    "redis://me:Tr0ub4dor Horse/#?@127.0.0.1:1/0",
    f"postgresql://me:{'Tr0ub4dorHorse' * 200}@127.0.0.1:1/db",
    "postgresql://127.0.0.1:1/db?password=Tr0ub4dor@Horse",
    "postgresql://me:Horse@127.0.0.1:1/db?sslpassword=Tr0ub4dor",
    "redis://:Tr0ub4dor&token=Horse@127.0.0.1:1/0",
]


def shows_a_part(text):
    return "Tr0ub4dor" in text or "Horse" in text


@pytest.mark.parametrize("address", ADDRESSES, ids=lambda text: text[:45])
def test_a_password_is_in_no_error_and_no_dump(gc, address):
    entry = {"event": "log", "instanceData": "Horse"}
    for mistake in [
        *({name: address} for name in ("namespace", "idle_timeout", "config_file", "config")),
        {"config": {address: 1}},
        {"config": {"/config/handlers": [entry]}},
        {"secret_key": [address]},
        {"secret_key_fallbacks": {address}},
    ]:
        with pytest.raises(ConfigError) as caught:
            settings_of(**mistake)
        assert not shows_a_part("".join(traceback.format_exception(caught.value, limit=0)))
    gc.config.database = address
    assert not shows_a_part(gc.zdump("/config"))


def test_a_clients_password_is_in_no_dump():
    with closing(redis.Redis("127.0.0.1", 1, password="Tr0ub4dor, Horse")) as client:
        with warnings.catch_warnings(action="ignore"):
            zero = ZeroMiddleware(None, store=client)
        with zero.context() as gc:
            assert gc.zdump("/config/store") == "/config/store = '<Redis>'"


@pytest.mark.parametrize(
    "line", ['/config/secretKey = "a${Horse}"', '/config/store = "x${/Horse}"']
)
def test_a_secret_that_looks_like_a_reference_is_not_quoted(tmp_path, line):
    (file := tmp_path / "zero.config").write_text(line)
    with pytest.raises(ConfigError, match=r"write \$\$\{") as caught:
        settings_of(config_file=os.fspath(file))
    assert not shows_a_part(str(caught.value))
