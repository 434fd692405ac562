"""The Flask shop and its Django twin on one session, as during a move from one to the other.

Apps share sessions when they have the same store, namespace, secret and cookie name.
"""

import os

import flask
from django.core.wsgi import get_wsgi_application
from werkzeug.middleware.dispatcher import DispatcherMiddleware

import flask_shop


def create_app():
    from . import settings

    in_flask = flask_shop.create_app(
        store=settings.ZERO_STORE,
        secret_key=settings.SECRET_KEY,
        config={"/config/twin": "/django/"},
    )

    @in_flask.before_request
    def note_changes():
        if flask.request.method == "POST" and flask.request.path.startswith("/cart"):
            flask.session["changed_in"] = "Flask"

    os.environ["DJANGO_SETTINGS_MODULE"] = settings.__name__
    # This stands in for the proxy that would send some paths to the new app.
    front = flask.Flask(__name__)
    front.add_url_rule("/", "home", lambda: flask.redirect("/flask/"))
    mounts = {"/flask": in_flask, "/django": get_wsgi_application()}
    front.wsgi_app = DispatcherMiddleware(front.wsgi_app, mounts)
    return front


def note_changes_in_django(get_response):
    def middleware(request):
        if request.method == "POST" and request.path_info.startswith("/cart"):
            request.session["changed_in"] = "Django"
        return get_response(request)

    return middleware
