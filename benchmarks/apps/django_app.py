"""The application in Django, with ``django.contrib.auth`` and messages.

This module is also the project's URLconf, and the baseline's session engine.
"""

from urllib.parse import urlsplit

import django
from django.conf import settings
from django.contrib import auth, messages
from django.contrib.sessions.backends.base import SessionBase
from django.core.handlers.wsgi import WSGIHandler
from django.core.management import call_command
from django.db import connection
from django.http import HttpResponse
from django.urls import path

from ..contenders import DICT, DROP_IN, OWN
from . import views

urlpatterns = []
_ENGINES = {"files": "file", "SQLite": "db", "Redis": "cache", "PostgreSQL": "db"}


class SessionStore(SessionBase):
    """The baseline: Django's middleware and cookie, and nothing encoded or sent anywhere."""

    sessions = {}

    def exists(self, session_key):
        return session_key in self.sessions

    def load(self):
        return dict(self.sessions[self.session_key])

    def create(self):
        self._session_key, self.modified = self._get_new_session_key(), True
        self.save(must_create=True)

    def save(self, must_create=False):
        if self.session_key is None:
            self.create()
        else:
            self.sessions[self.session_key] = self._get_session(no_load=must_create)

    def delete(self, session_key=None):
        self.sessions.pop(session_key or self.session_key, None)


class Users:
    """An authentication backend with no query and no password to hash."""

    def get_user(self, id):
        return auth.get_user_model()(pk=id, password="hashed")


def _page(request):
    return views.page(request.session, request.user.pk, list(messages.get_messages(request)))


def page(request):
    return HttpResponse(_page(request))


def form(request):
    answer = _page(request)
    views.save_form(request.session, request.POST)
    return HttpResponse(answer)


def login(request):
    auth.login(request, Users().get_user(int(request.POST["user"])))
    views.save_form(request.session, request.POST)
    return HttpResponse("ok")


def idiom(request, name, item):
    return HttpResponse(views.idiom(request.session, name, item))


def slow(request):
    return HttpResponse(views.slow(request.session))


def build(contender, place, logins, zero_settings):
    settings.configure(**_settings(contender, place, logins, zero_settings))
    django.setup()
    open_session = views.opener(contender.library, lambda request: request.session)

    def on_keys(request, action):
        return HttpResponse(views.on_keys(open_session, request, action))

    if logins:
        auth.user_logged_in.disconnect(dispatch_uid="update_last_login")
        urlpatterns.extend(path(view.__name__, view) for view in (page, form, login, slow))
        urlpatterns.append(path("idiom/<name>/<item>", idiom))
    urlpatterns.append(path("<action>", on_keys))
    if settings.SESSION_ENGINE.endswith(".db"):
        call_command("migrate", "sessions", verbosity=0)
        connection.close()  # Before gunicorn forks.
    else:
        connection.connect()  # Django checks an open one around each request, so all have one.
    return WSGIHandler()


def _settings(contender, place, logins, zero_settings):
    library, store = contender.library, contender.store
    engine = {
        DICT: __name__,
        DROP_IN: "zero_django.drop_in",
        OWN["Django"]: f"django.contrib.sessions.backends.{_ENGINES.get(store)}",
    }.get(library)
    chosen = {
        "SECRET_KEY": views.SECRET_KEY,
        "ALLOWED_HOSTS": ["*"],
        "ROOT_URLCONF": __name__,
        "INSTALLED_APPS": ["django.contrib.sessions"],
        "MIDDLEWARE": [],
        "DATABASES": {"default": _database(None if contender.ours else store, place)},
        "SESSION_ENGINE": engine or __name__,
        "LOGGING": {
            "version": 1,
            "handlers": {"stderr": {"class": "logging.StreamHandler"}},
            "root": {"handlers": ["stderr"], "level": "ERROR"},
        },
    }
    if engine:
        chosen["MIDDLEWARE"] += ["django.contrib.sessions.middleware.SessionMiddleware"]
    if contender.ours:
        chosen["MIDDLEWARE"] += ["zero_django.ZeroMiddleware"]
        chosen |= {f"ZERO_{name.upper()}": value for name, value in zero_settings.items()}
    elif store == "files":
        chosen["SESSION_FILE_PATH"] = place
    elif store == "Redis":
        backend = "django.core.cache.backends.redis.RedisCache"
        chosen["CACHES"] = {"default": {"BACKEND": backend, "LOCATION": place}}
    if logins:
        chosen["INSTALLED_APPS"] += ["django.contrib.auth", "django.contrib.contenttypes"]
        chosen["MIDDLEWARE"] += [
            "django.contrib.auth.middleware.AuthenticationMiddleware",
            "django.contrib.messages.middleware.MessageMiddleware",
        ]
        chosen["AUTHENTICATION_BACKENDS"] = [f"{__name__}.Users"]
        chosen["MESSAGE_STORAGE"] = "django.contrib.messages.storage.session.SessionStorage"
    return chosen


def _database(store, place):
    """Where Django's own engine keeps its sessions, or else a database that nothing uses."""
    if store == "PostgreSQL":
        url = urlsplit(place)
        return {
            "ENGINE": "django.db.backends.postgresql",
            "NAME": url.path[1:],
            "USER": url.username,
            "PASSWORD": url.password,
            "HOST": url.hostname,
            "PORT": url.port,
            "CONN_MAX_AGE": None,
            "OPTIONS": {"server_side_binding": True, "prepare_threshold": 0},
        }
    pragmas = "PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL"
    return {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": f"{place}/django.db" if store == "SQLite" else ":memory:",
        "CONN_MAX_AGE": None,
        "OPTIONS": {"init_command": pragmas, "transaction_mode": "IMMEDIATE", "timeout": 30},
    }
