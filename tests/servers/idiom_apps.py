"""Views that use the framework's own session as people write it, with no call to ``request.gc``."""

import json

import django
import flask
import flask_login
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path

import zero_flask

from ..support.idioms import IDIOMS, append, values_of


def assign(session, key):
    session[key] = True


def edit_map(session, key):
    quantities = session.get("quantities", {})
    quantities[key] = 1
    session["quantities"] = quantities


def get(session, key):
    return session.get(key)


def values(session, _):
    return json.loads(values_of(session))


VIEWS = {view.__name__: view for view in (assign, append, edit_map, get, values)}


class User(flask_login.UserMixin):
    def __init__(self, id):
        self.id = id


def flask_app(mode):
    app = flask.Flask(__name__)
    app.secret_key = "s"
    flask_login.LoginManager(app).user_loader(User)
    zero_flask.Zero(app, session={"released": True, "drop-in": "drop-in"}[mode])
    views = VIEWS | {
        "flash": lambda session, message: flask.flash(message),
        "flashed": lambda session, _: flask.get_flashed_messages(),
        "login": lambda session, name: flask_login.login_user(User(name)),
    }

    @app.get("/<name>/<argument>")
    def act(name, argument):
        return json.dumps(views[name](flask.session, argument))

    @app.post("/idiom/<name>/<item>")
    def idiom(name, item):
        IDIOMS[name].write(flask.session, item)
        return ""

    return app


def login(request, name):
    """What ``django.contrib.auth.login`` does to the session, which needs no database."""
    request.session.cycle_key()
    request.session["_auth_user_id"] = name
    return HttpResponse("true")


def act(request, name, argument):
    return HttpResponse(json.dumps(VIEWS[name](request.session, argument)))


def idiom(request, name, item):
    IDIOMS[name].write(request.session, item)
    return HttpResponse()


urlpatterns = [
    path("ready", lambda request: HttpResponse()),
    path("login/<name>", login),
    path("idiom/<name>/<item>", idiom),
    path("<name>/<argument>", act),
]


def django_app(mode):
    engines = {"released": "zero_django.sessions", "drop-in": "zero_django.drop_in"}
    settings.configure(
        SECRET_KEY="s",
        ALLOWED_HOSTS=["127.0.0.1"],
        ROOT_URLCONF=__name__,
        SESSION_ENGINE=engines[mode],
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "zero_django.ZeroMiddleware",
        ],
    )
    django.setup()
    return get_wsgi_application()
