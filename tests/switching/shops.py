"""A shop in each framework, as its old workers run it and as its new ones do."""

import os

import django
import flask
import flask_login
from django.conf import settings
from django.contrib import auth
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.db import connections
from django.http import HttpResponse, JsonResponse
from django.urls import path
from flask_session import Session
from redis import Redis

import zero_flask

DB = "django.contrib.sessions.backends.db"


def shop(session, step, item):
    if step == "add":
        session["cart"] = [*session.get("cart", []), item]
    elif step == "pay":
        session.pop("cart", None)


class User(flask_login.UserMixin):
    def __init__(self, id):
        self.id = id


def flask_app(is_new):
    app = flask.Flask(__name__, instance_path=os.environ["FOLDER"])
    app.secret_key = "s"
    flask_login.LoginManager(app).user_loader(User)
    if url := os.environ.get("FLASK_SESSION_REDIS"):
        app.config.update(SESSION_TYPE="redis", SESSION_REDIS=Redis.from_url(url))
        Session(app)

    @app.route("/<step>/<argument>", methods=["GET", "POST"])
    def act(step, argument):
        if step == "login":
            flask_login.login_user(User(argument))
        elif step == "logout":
            flask_login.logout_user()
            flask.session.pop("cart", None)  # As Django's logout does.
        shop(flask.session, step, argument)
        return [flask_login.current_user.get_id(), flask.session.get("cart", [])]

    if is_new:
        zero_flask.Zero(app, session="drop-in", previous_sessions=True, keep_previous=True)
    return app


def act(request, step, argument):
    if step == "login":
        auth.login(request, auth.get_user_model().objects.get_or_create(username=argument)[0])
    elif step == "logout":
        auth.logout(request)
    shop(request.session, step, argument)
    return JsonResponse(
        [request.user.username or None, request.session.get("cart", [])], safe=False
    )


urlpatterns = [path("ready", lambda request: HttpResponse()), path("<step>/<argument>", act)]


def django_app(is_new):
    folder = os.environ["FOLDER"]
    options = {"timeout": 30, "transaction_mode": "IMMEDIATE"}
    options["init_command"] = "PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF"
    database = {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{folder}/db", "OPTIONS": options}
    given = {
        "INSTALLED_APPS": [f"django.contrib.{app}" for app in ("auth", "contenttypes", "sessions")],
        "MIDDLEWARE": [
            "django.contrib.sessions.middleware.SessionMiddleware",
            "django.contrib.auth.middleware.AuthenticationMiddleware",
        ],
    }
    if is_new:
        given["INSTALLED_APPS"] += ["zero_django"]
        given["MIDDLEWARE"] += ["zero_django.ZeroMiddleware"]
        given["SESSION_ENGINE"] = "zero_django.drop_in"
        given |= {"ZERO_PREVIOUS_SESSIONS": DB, "ZERO_KEEP_PREVIOUS": True}
    settings.configure(
        BASE_DIR=folder,
        SECRET_KEY="s",
        ALLOWED_HOSTS=["127.0.0.1"],
        ROOT_URLCONF=__name__,
        DATABASES={"default": database | {"CONN_MAX_AGE": None}},
        **given,
    )
    django.setup()
    if not is_new:
        call_command("migrate", verbosity=0)
        connections.close_all()
    return get_wsgi_application()
