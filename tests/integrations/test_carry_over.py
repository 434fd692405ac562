"""``previous_sessions``: the sessions of each library that an app may have had become ours."""

import time
from contextlib import ExitStack
from datetime import timedelta
from types import SimpleNamespace

import pytest
from asgiref.sync import async_to_sync
from cachelib import SimpleCache
from django.http import HttpResponse
from django.test import AsyncClient
from flask_session import Session
from flask_sqlalchemy import SQLAlchemy

from zero_middleware import ConfigError

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, Jar, app_maker

pytestmark = [
    pytest.mark.django_db,
    pytest.mark.filterwarnings("ignore::DeprecationWarning:flask_session"),
    pytest.mark.filterwarnings("ignore:.*(use_signer|FileSystemSessionInterface)"),
]

LIFE = 10_000
ENGINES = "django.contrib.sessions.backends."
SERVER_SIDE = ["cachelib", "filesystem", "redis", "sqlalchemy"]
FLASK = [f"flask {each}" for each in ("cookie", *SERVER_SIDE)]
FLASK += [f"flask {each} signer" for each in SERVER_SIDE]
DJANGO = [f"django {each}" for each in ("db", "cached_db", "cache", "file", "signed_cookies")]
DJANGO += ["django cache redis"]
SIGNED = ["flask cookie", "django signed_cookies"]


def only(*kinds):
    return pytest.mark.parametrize("switch", kinds, indirect=True)


def flask_session(kind, stack, folder, redis):
    """What sets up Flask-Session on an app, each time with the same storage."""
    cache = SimpleCache()

    def set_up(app):
        app.config.update(
            SESSION_TYPE=kind[1],
            SESSION_USE_SIGNER="signer" in kind,
            SESSION_CACHELIB=cache,
            SESSION_FILE_DIR=str(folder),
            SESSION_REDIS=redis and redis.client,
            SQLALCHEMY_DATABASE_URI=f"sqlite:///{folder}/old.db",
        )
        if "sqlalchemy" in kind:
            app.config["SESSION_SQLALCHEMY"] = db = SQLAlchemy(app)
            with app.app_context():
                stack.callback(db.engine.dispose)
        Session(app)

    return set_up


@pytest.fixture(params=FLASK + DJANGO)
def switch(request, one_clock, tmp_path):
    """Makes the ``old`` app and the ``new``. ``wait`` passes time, for Redis too."""
    kind, clock = request.param.split(), one_clock
    clock.now = time.time()
    redis = request.getfixturevalue("redis_server") if "redis" in kind else None
    with ExitStack() as stack:
        make = app_maker(kind[0], stack, clock)
        set_up = flask_session(kind, stack, tmp_path, redis)

        def app(mode, life=LIFE, config=(), **ours):
            if kind[0] == "flask":
                given, previous = {"PERMANENT_SESSION_LIFETIME": life}, True
                if "cookie" not in kind:
                    ours["before"] = set_up
            else:
                given = {"SESSION_COOKIE_AGE": life, "SESSION_FILE_PATH": str(tmp_path)}
                previous = ENGINES + kind[1]
                if redis:
                    backend = "django.core.cache.backends.redis.RedisCache"
                    given["CACHES"] = {"default": {"BACKEND": backend, "LOCATION": redis.url}}
                if mode == STOCK:
                    given["SESSION_ENGINE"] = previous
            return make(mode, given | dict(config), **{"previous_sessions": previous, **ours})

        def wait(seconds):
            clock.advance(seconds)
            make.store.purge(1000)
            for key in redis.client.keys() if redis else ():
                redis.client.expire(key, redis.client.ttl(key) - seconds)

        yield SimpleNamespace(
            old=lambda **options: app(STOCK, **options),
            new=lambda mode=DROP_IN, **options: app(mode, **options),
            wait=wait,
            clock=clock,
            store=make.store,
            framework=kind[0],
            is_signed=request.param in SIGNED,
        )


@pytest.fixture(params=[DROP_IN, OUR_RULES])
def mode(request):
    return request.param


def old_login(switch, user="7", persistent=True, then=lambda r: None):
    def view(r):
        r.login(user)
        r.session.update({"cart": ["tea", {"n": 2}], "a/b é": None})
        if switch.framework == "flask":
            r.session.permanent = persistent
        elif not persistent:
            r.session.set_expiry(0)
        then(r)

    jar = Jar(switch.clock)
    switch.old().value(jar, view)
    return jar


def user(r):
    return r.user()


def replay(app, jar):
    """Who the cookies are, for someone who keeps them past their end."""
    header = "; ".join(f"{name}={jar[name]}" for name in jar.cookies)
    answer = app.send(user, header)
    assert answer.status == 200
    return answer.value


def sessions_of(app, name):
    with app.runtime.context() as gc:
        return gc.sessions.list(name)


def test_the_data_and_the_user_come_along(switch, mode):
    jar = old_login(switch)
    before, app = jar.copy(), switch.new(mode)
    assert app.value(jar, user) == "7"
    keeps_key = not switch.is_signed and app.cookie_name in before.cookies
    assert (jar[app.cookie_name] in before.header) is keeps_key
    ours = Jar(switch.clock, {app.cookie_name: jar.cookies[app.cookie_name]})
    assert app.data(ours) == {"cart": ["tea", {"n": 2}], "a/b é": None}
    assert len(sessions_of(app, "7")) == 1
    assert switch.new(mode, previous_sessions=False).value(ours, user) == "7"


def test_the_remaining_life_comes_along(switch, mode):
    jar = old_login(switch)
    switch.wait(4000)
    app = switch.new(mode, config={"SESSION_REFRESH_EACH_REQUEST": False})
    assert app.value(jar, user) == "7"
    assert jar.cookies[app.cookie_name][1] - switch.clock.now == pytest.approx(6000, abs=60)
    switch.wait(5900)
    assert replay(app, jar) == "7"
    switch.wait(200)
    assert replay(app, jar) is None


@only(*DJANGO)
def test_an_end_that_was_set_as_a_date_stays(switch):
    jar = old_login(switch, then=lambda r: r.session.set_expiry(timedelta(seconds=5000)))
    switch.wait(3000)
    app = switch.new()
    assert app.value(jar, user) == "7"
    (session,) = sessions_of(app, "7")
    assert session.expires.timestamp() - switch.clock.now == pytest.approx(2000, abs=60)


@only("flask cookie", "flask redis", "django db", "django signed_cookies")
@pytest.mark.parametrize("persistent", [True, False])
def test_the_cookie_outlives_the_browser_only_if_the_old_one_did(switch, mode, persistent):
    jar = old_login(switch, persistent=persistent)
    app = switch.new(mode)
    assert app.value(jar, user) == "7"
    jar.close_browser()
    assert app.value(jar, user) == ("7" if persistent else None)


@only("django db")
@pytest.mark.django_db(transaction=True)  # A call on the event loop uses another connection.
@pytest.mark.parametrize("reads", ["session", "gc"])
def test_an_async_view_may_be_the_first_to_look(switch, mode, reads):
    async def view(request):
        if reads == "gc":
            return HttpResponse(request.gc.zget("/user/cart")[0])
        return HttpResponse((await request.session.aget("cart"))[0])

    jar, client = old_login(switch), AsyncClient()
    client.defaults["test.view"] = view
    client.cookies.load(jar.header)
    switch.new(mode)
    answer = async_to_sync(client.request)(path="/async", headers=[], query_string="")
    assert answer.content == b"tea"
    assert "sessionid" not in answer.cookies  # The key stays.


def test_a_session_that_is_over_stays_over(switch):
    jar = old_login(switch)
    switch.wait(LIFE + 100)
    assert replay(switch.new(), jar) is None


def test_concurrent_requests_land_in_one_session(switch, mode, monkeypatch):
    first = old_login(switch)
    second, app = first.copy(), switch.new(mode)
    previous = app.runtime.directory.rules.previous

    def overtaken(cookie, load=previous.load):
        monkeypatch.setattr(previous, "load", load)
        old = load(cookie)
        app.value(second, lambda r: r.session.update({"b": 2, "cart": []}))
        return old

    monkeypatch.setattr(previous, "load", overtaken)
    app.value(first, lambda r: r.session.update({"a": 1}))
    assert first[app.cookie_name] == second[app.cookie_name]
    assert app.data(first) == {"a": 1, "b": 2, "cart": [], "a/b é": None}
    assert len(sessions_of(app, "7")) == 1


@pytest.mark.parametrize("ending", ["logout", "revocation"])
def test_the_old_cookie_cannot_undo(switch, mode, ending):
    jar = old_login(switch)
    kept, app = jar.copy(), switch.new(mode)
    if ending == "logout":
        app.value(jar, lambda r: r.logout())
    else:
        app.value(jar, user)
        with app.runtime.context() as gc:
            assert gc.sessions.revoke(gc.sessions.list("7")[0].id, "7")
    assert replay(app, kept) is None
    switch.wait(LIFE // 2)
    assert replay(app, kept) is None
    old_key = "s" if switch.framework == "flask" else "a key for the tests"
    rotated = switch.new(mode, config={"SECRET_KEY": "new", "SECRET_KEY_FALLBACKS": [old_key]})
    assert replay(rotated, kept) is None
    assert sessions_of(rotated, "7") == []


@only(*SIGNED, "flask redis", "django db")
def test_the_old_cookie_opens_the_same_session_after_the_secret_is_rotated(switch):
    jar = old_login(switch)
    switch.new().value(jar.copy(), lambda r: r.session.update({"cart": []}))
    old_key = "s" if switch.framework == "flask" else "a key for the tests"
    app = switch.new(config={"SECRET_KEY": "new", "SECRET_KEY_FALLBACKS": [old_key]})
    assert app.data(jar)["cart"] == app.data(jar)["cart"] == []


@pytest.mark.parametrize("shorter", [{"idle_timeout": 100}, {"life": 100}], ids=["ours", "theirs"])
def test_the_old_cookie_starts_nothing_once_our_session_has_expired(switch, shorter):
    kept = old_login(switch)
    assert replay(switch.new(**shorter), kept) == "7"
    switch.wait(1000)
    assert replay(switch.new(), kept) is None


@only(*FLASK[1:])
def test_another_spelling_of_the_old_cookie_starts_nothing(switch):
    jar = old_login(switch)
    cookie, app = jar["session"], switch.new()
    app.value(jar, lambda r: r.logout())
    for spelling in f'"{cookie}"', f"{cookie}\f", f"\v{cookie}", f"{cookie}=":
        assert app.send(user, f"session={spelling}").value is None


def test_revoke_all_bars_sessions_that_have_yet_to_come(switch, mode):
    theirs, anothers = old_login(switch), old_login(switch, "8")
    app = switch.new(mode)
    assert app.revoke_all("7") == 0
    assert app.value(theirs, user) is None
    assert app.value(anothers, user) == "8"
    app.value(theirs, lambda r: r.login("7"))
    assert app.value(theirs, user) == "7"


@only(*SIGNED)
def test_a_revocation_in_the_middle_of_a_carry_over_holds(switch, monkeypatch):
    jar, app = old_login(switch), switch.new()
    index = app.runtime.directory.index

    def revoked_first(*args, add=index.add):
        app.revoke_all("7")
        add(*args)

    monkeypatch.setattr(index, "add", revoked_first)
    assert app.value(jar, user) is None


@only(*SIGNED)
def test_visitors_whose_cookies_hold_the_same_flags_stay_apart(switch):
    flags = {"_permanent": True} if switch.framework == "flask" else {"testcookie": "worked"}
    one, other, old = Jar(switch.clock), Jar(switch.clock), switch.old()
    switch.clock.now = int(switch.clock.now)
    for jar in one, other:
        old.value(jar, lambda r: r.session.update(flags))
    assert one.header == other.header
    app = switch.new()
    app.value(one, lambda r: r.session.update({"address": "private"}))
    assert app.value(other, lambda r: dict(r.session.items())) == flags


@only(*SIGNED)
def test_a_later_visitor_with_the_same_signed_cookie_does_not_get_the_first_ones_session(switch):
    one, other, old = Jar(switch.clock), Jar(switch.clock), switch.old()
    switch.clock.now = int(switch.clock.now)
    for jar in one, other:
        old.value(jar, lambda r: r.session.update({"lang": "en"}))
    assert one.header == other.header
    app = switch.new()
    app.value(one, lambda r: r.session.update({"address": "private"}))
    assert app.data(other) == {"lang": "en"}
    assert app.data(one) == {"address": "private", "lang": "en"}


def test_a_cookie_that_is_nobodys_writes_nothing(switch):
    app = switch.new()
    for junk in "x", "a" * 32, "a.b.c", "a:b:c", "../../x", "\xe9" * 40, "z" * 5000:
        answer = app.send(lambda r: r.session.get("cart"), f"{app.cookie_name}={junk}")
        assert (answer.status, answer.value) == (200, None)
    assert list(switch.store.buckets()) == []


@only(*SIGNED)
def test_nothing_is_carried_over_unless_asked_for(switch):
    jar = old_login(switch)
    assert switch.new(previous_sessions=False).value(jar, user) is None


@pytest.mark.parametrize(
    ("switch", "mode", "value", "advice"),
    [
        ("flask cookie", ONE_LINE, True, 'needs session="drop-in"'),
        ("flask cookie", DROP_IN, ENGINES + "db", "True or False"),
        ("flask cookie", DROP_IN, "perhaps", "previous_sessions"),
        ("django db", ONE_LINE, ENGINES + "db", "needs SESSION_ENGINE"),
        ("django db", DROP_IN, True, "the SESSION_ENGINE that the project had"),
        ("django db", DROP_IN, ENGINES + "bd", "not 'django.contrib.sessions.backends.bd'"),
        ("django db", DROP_IN, "zero_django.sessions", "the SESSION_ENGINE that the project had"),
    ],
    indirect=["switch"],
)
def test_a_bad_setting_is_refused_with_advice(switch, mode, value, advice):
    with pytest.raises(ConfigError, match=advice):
        switch.new(mode, previous_sessions=value)
