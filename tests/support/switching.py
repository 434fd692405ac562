"""An app on each engine that it may have had, and the same app after its switch to ours."""

import os
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from cachelib import SimpleCache
from django.contrib.sessions.backends import file
from flask_session import Session
from flask_sqlalchemy import SQLAlchemy

from .session_apps import DROP_IN, STOCK, Jar, app_maker

MARKS = [
    pytest.mark.django_db,
    pytest.mark.filterwarnings("ignore::DeprecationWarning:flask_session"),
    pytest.mark.filterwarnings("ignore:.*(use_signer|FileSystemSessionInterface)"),
]

LIFE = 10_000
ENGINES = "django.contrib.sessions.backends."
BACKENDS = ["cachelib", "filesystem", "redis", "sqlalchemy"]
FLASK = [f"flask {each}" for each in ("cookie", *BACKENDS)]
FLASK += [f"flask {each} signer" for each in BACKENDS]
DJANGO = [f"django {each}" for each in ("db", "cached_db", "cache", "file", "signed_cookies")]
DJANGO += ["django cache redis"]
SIGNED = ["flask cookie", "django signed_cookies"]
SERVER_SIDE = [each for each in FLASK + DJANGO if each not in SIGNED]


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


def put_old_stores_on(clock, monkeypatch):
    """What ``one_clock`` leaves out: the caches, Flask-Session's table, and Django's files."""

    class Moment(datetime):
        @classmethod
        def utcnow(cls):
            return datetime.fromtimestamp(clock.now, UTC).replace(tzinfo=None)

    def save_file(store, must_create=False, save=file.SessionStore.save):
        save(store, must_create)
        os.utime(store._key_to_file(), (clock.now, clock.now))

    for module in "simple", "file":
        monkeypatch.setattr(f"cachelib.{module}.time", lambda: clock.now)
    for module in "base", "locmem":
        fake = SimpleNamespace(time=lambda: clock.now)
        monkeypatch.setattr(f"django.core.cache.backends.{module}.time", fake)
    monkeypatch.setattr("flask_session.sqlalchemy.sqlalchemy.datetime", Moment)
    monkeypatch.setattr(file.SessionStore, "save", save_file)


@pytest.fixture(params=FLASK + DJANGO)
def switch(request, one_clock, tmp_path, monkeypatch):
    """Makes the ``old`` app, the ``new``, and the new one ``keeping`` the old engine in step.

    Only the latest Django app can be used. ``wait`` passes time, for Redis too.
    """
    kind, clock = request.param.split(), one_clock
    clock.now = time.time()
    put_old_stores_on(clock, monkeypatch)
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
            ours = {"previous_sessions": previous, "keep_previous": False, **ours}
            return make(mode, given | dict(config), **ours)

        def wait(seconds):
            clock.advance(seconds)
            make.store.purge(1000)
            for key in redis.client.keys() if redis else ():
                redis.client.expire(key, redis.client.ttl(key) - seconds)

        yield SimpleNamespace(
            old=lambda **options: app(STOCK, **options),
            new=lambda mode=DROP_IN, **options: app(mode, **options),
            keeping=lambda **options: app(DROP_IN, keep_previous=True, **options),
            wait=wait,
            clock=clock,
            store=make.store,
            framework=kind[0],
            is_signed=request.param in SIGNED,
        )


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


def cart(r):
    return r.session.get("cart")


def add(item):
    return lambda r: r.session.update({"cart": [*r.session.get("cart", ()), item]})


def replay(app, jar):
    """Who the cookies are, for someone who keeps them past their end."""
    header = "; ".join(f"{name}={jar[name]}" for name in jar.cookies)
    answer = app.send(user, header)
    assert answer.status == 200
    return answer.value


def sessions_of(app, name):
    with app.runtime.context() as gc:
        return gc.sessions.list(name)
