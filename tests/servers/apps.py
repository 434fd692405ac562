"""The applications that the servers run. Settings come from the environment."""

import os
import time

import django
import flask
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path

import zero_django
import zero_flask
from zero_middleware import zget

ACTIONS = {}


def action(function):
    ACTIONS[function.__name__] = function
    return function


@action
def put(gc, session, key):
    return gc.zput(f"/user/{key}", 1)


@action
def assign(gc, session, key):
    session[key] = 1
    return True


@action
def append(gc, session, item):
    return gc.zpost("/user/list", [item])


@action
def increment(gc, session, zone):
    with gc.lock(f"/{zone}/n"):
        value = gc.zget(f"/{zone}/n", 0)
        time.sleep(0.001)  # Gives other threads and greenlets their chance.
        return gc.zput(f"/{zone}/n", value + 1)


@action
def get(gc, session, uri):
    return gc.zget("/" + uri.replace(".", "/"))


@action
def keys(gc, session, zone):
    return gc.zlist(f"/{zone}", False)


@action
def logout(gc, session, _):
    return gc.zpost("/user#invalidate", True)


@action
def pid(gc, session, _):
    return os.getpid()


def version(*args):
    return str(zget("/app/version", 0))


def edit(gc):
    value = gc.zget("/app/version", 0)
    time.sleep(0.005)
    gc.zput("/app/version", value + 1)
    return "edited"


def flask_app():
    app = flask.Flask(__name__)
    zero = zero_flask.Zero(app, session=True)
    with zero.context() as gc:  # With --preload, the store is in use before the fork.
        gc.zput("/app/loaded", True)

    @app.get("/<name>/<argument>")
    def act(name, argument):
        return repr(ACTIONS[name](flask.request.gc, flask.session, argument))

    app.put("/resource")(zero_flask.etag(version)(lambda: edit(flask.request.gc)))
    return app


def act(request, name, argument):
    return HttpResponse(repr(ACTIONS[name](request.gc, request.session, argument)))


async def async_increment(request):
    async with request.gc.lock("/app/n"):
        await request.gc.azput("/app/n", await request.gc.azget("/app/n", 0) + 1)
    return HttpResponse()


urlpatterns = [
    path("ready", lambda request: HttpResponse()),
    path("async-increment", async_increment),
    path("resource", zero_django.etag(version)(lambda request: HttpResponse(edit(request.gc)))),
    path("<name>/<argument>", act),
]


def _configure_django():
    settings.configure(
        SECRET_KEY="s",
        ALLOWED_HOSTS=["127.0.0.1"],
        ROOT_URLCONF=__name__,
        SESSION_ENGINE="zero_django.sessions",
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "zero_django.ZeroMiddleware",
        ],
    )
    django.setup()


def django_app():
    _configure_django()
    return get_wsgi_application()


def django_asgi_app():
    _configure_django()
    return get_asgi_application()
