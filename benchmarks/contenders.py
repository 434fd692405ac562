"""The same small application on each session library, each at its fastest settings."""

import os
from itertools import count
from pathlib import Path
from typing import NamedTuple

import django
import flask
import redis
from beaker.middleware import SessionMiddleware as Beaker
from cachelib import FileSystemCache
from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.core.management import call_command
from django.http import HttpResponse
from django.test import override_settings
from django.urls import path
from flask_session import Session

from zero_flask import Zero

VALUE = "x" * 192
_serial = count()


class Contender(NamedTuple):
    framework: str
    library: str
    store: str

    @property
    def ours(self):
        return self.library.startswith("zero")


def contenders(framework):
    own = "Flask-Session" if framework == "Flask" else "Django sessions"
    libraries = "zero, request.gc", "zero, session[key]", own, "Beaker"
    return [Contender(framework, each, store) for store in ("local", "Redis") for each in libraries]


def bare(framework):
    return Contender(framework, "bare", "local")


class MappingAccess:
    def __init__(self, session):
        self.session = session

    def read(self, request, key):
        return self.session(request).get(key)

    def write(self, request, key, value):
        self.session(request)[key] = value


class BeakerAccess(MappingAccess):
    def write(self, request, key, value):
        super().write(request, key, value)
        self.session(request).save()


class ContextAccess:
    def read(self, request, key):
        return request.gc.zget(f"/user/{key}")

    def write(self, request, key, value):
        request.gc.zput(f"/user/{key}", value)


def act(access, request, action):
    """Every view. ``/fill-5`` makes a session of five keys."""
    if action == "ignore":
        return "ok"
    if action in ("read", "write"):
        found = access.read(request, "k0")
        if action == "write":
            access.write(request, "k1", f"{next(_serial):08}{VALUE}")
        return "ok" if found else "the session is missing"
    if action == "app":
        return request.gc.zget(f"/app/{request.gc['/request/queryString']}") and "ok"
    verb, _, number = action.partition("-")
    if verb == "count":
        return str(sum(access.read(request, f"own{n}") is not None for n in range(int(number))))
    for key in [f"k{n}" for n in range(int(number))] if verb == "fill" else [f"own{number}"]:
        access.write(request, key, f"00000000{VALUE}")
    return "ok"


def _access(library, own_session):
    if library == "Beaker":
        return BeakerAccess(lambda request: request.environ["beaker.session"])
    return ContextAccess() if library == "zero, request.gc" else MappingAccess(own_session)


def build(contender, folder, redis_url, **zero_settings):
    """The contender's WSGI application, with its files in ``folder``."""
    framework, library, store = contender
    url = redis_url if store == "Redis" else None
    own = Path(folder, "".join(filter(str.isalnum, "".join(contender))))
    zero_settings = {"store": url or f"sqlite:///{own}.db", "secret_key": "s", **zero_settings}
    if framework == "Flask":
        app = _flask(library, own, url, zero_settings)
    else:
        _set_up_django(folder, redis_url)
        app = _django(library, url, zero_settings)
    if library != "Beaker":
        return app
    where = {"type": "ext:redis", "url": url} if url else {"type": "file", "data_dir": str(own)}
    options = {**where, "save_accessed_time": False, "auto": False}
    return Beaker(app, {f"session.{name}": value for name, value in options.items()})


def _flask(library, folder, url, zero_settings):
    # With no SECRET_KEY, Flask's own cookie session costs least, and the same for everyone.
    app = flask.Flask(__name__)
    access = _access(library, lambda request: flask.session)
    app.add_url_rule("/<action>", "act", lambda action: act(access, flask.request, action))
    if library.startswith("zero"):
        Zero(app, session="session" in library, **zero_settings)
    elif library == "Flask-Session":
        app.config.update(SESSION_PERMANENT=False, SESSION_REFRESH_EACH_REQUEST=False)
        if url:
            app.config.update(SESSION_TYPE="redis", SESSION_REDIS=redis.Redis.from_url(url))
        else:
            files = FileSystemCache(str(folder), threshold=0)
            app.config.update(SESSION_TYPE="cachelib", SESSION_CACHELIB=files)
        Session(app)
    return app


def _view(request, action):
    return HttpResponse(act(request.META["benchmark.access"], request, action))


urlpatterns = [path("<action>", _view)]


def _set_up_django(folder, redis_url):
    if settings.configured:
        return
    pragmas = "PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL"
    database = {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": Path(folder, "django.db"),
        "CONN_MAX_AGE": None,
        "OPTIONS": {"init_command": pragmas, "transaction_mode": "IMMEDIATE", "timeout": 30},
    }
    cache = {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": redis_url}
    settings.configure(
        SECRET_KEY="s",
        ROOT_URLCONF=__name__,
        INSTALLED_APPS=["django.contrib.sessions"],
        DATABASES={"default": database},
        CACHES={"default": cache},
    )
    django.setup()
    call_command("migrate", verbosity=0)
    django.db.connections.close_all()  # Before gunicorn forks.


def _django(library, url, zero_settings):
    theirs = "django.contrib.sessions.middleware.SessionMiddleware"
    ours = "zero_django.ZeroMiddleware"
    middleware, engine = {
        "zero, request.gc": ([ours], ""),
        "zero, session[key]": ([theirs, ours], "zero_django.sessions"),
        "Django sessions": (
            [theirs],
            f"django.contrib.sessions.backends.{'cache' if url else 'db'}",
        ),
    }.get(library, ([], ""))
    zero_settings = {f"ZERO_{name.upper()}": value for name, value in zero_settings.items()}
    with override_settings(MIDDLEWARE=middleware, SESSION_ENGINE=engine, **zero_settings):
        handler = WSGIHandler()
    access = _access(library, lambda request: request.session)

    def app(environ, start_response):
        environ["benchmark.access"] = access
        return handler(environ, start_response)

    return app


def from_environment():
    """For gunicorn."""
    contender = Contender(*os.environ["CONTENDER"].split("|"))
    app = build(contender, os.environ["FOLDER"], os.environ["REDIS_URL"])

    def with_ready(environ, start_response):
        if environ["PATH_INFO"] == "/ready":
            environ["PATH_INFO"] = "/ignore"
        return app(environ, start_response)

    return with_ready
