"""The application in Flask, with Flask-Login."""

import secrets

import flask
import flask_login
import redis
from cachelib import FileSystemCache
from flask.sessions import SecureCookieSession, SessionInterface
from flask_session import Session

from zero_flask import Zero

from ..contenders import DICT, DROP_IN, FLOOR, OWN
from . import views
from .floor import FloorSessions


class DictSessions(SessionInterface):
    """The baseline: a cookie and a ``Vary`` header, and nothing encoded or sent anywhere."""

    def __init__(self):
        self.sessions = {}

    def open_session(self, app, request):
        key = request.cookies.get("session")
        session = SecureCookieSession(self.sessions.get(key))
        session.key = key
        return session

    def save_session(self, app, session, response):
        if session.accessed:
            response.vary.add("Cookie")
        if session.modified:
            if session.key is None:
                session.key = secrets.token_urlsafe()
                response.set_cookie("session", session.key, httponly=True)
            self.sessions[session.key] = dict(session)


class User(flask_login.UserMixin):
    def __init__(self, id):
        self.id = id


def build(contender, place, logins, zero_settings):
    app = flask.Flask(__name__)
    open_session = views.opener(contender.library, lambda request: flask.session)

    @app.get("/<action>")
    def on_keys(action):
        return views.on_keys(open_session, flask.request, action)

    if logins:
        _add_logins(app)
    else:  # With no SECRET_KEY, Flask's own cookie session costs least, and the same for everyone.
        zero_settings = {"secret_key": views.SECRET_KEY, **zero_settings}
    if contender.ours:
        Zero(app, session=contender.library == DROP_IN and "drop-in", **zero_settings)
    elif contender.library == DICT:
        app.session_interface = DictSessions()
    elif contender.library == FLOOR:
        app.session_interface = FloorSessions(contender.store, place)
    elif contender.library == OWN["Flask"]:
        _add_flask_session(app, contender.store, place)
    return app


def _add_logins(app):
    app.secret_key = views.SECRET_KEY
    flask_login.LoginManager(app).user_loader(User)

    @app.get("/page")
    def page():
        user = flask_login.current_user.get_id()
        return views.page(flask.session, user, flask.get_flashed_messages())

    @app.post("/form")
    def form():
        answer = page()
        views.save_form(flask.session, flask.request.form)
        return answer

    @app.post("/login")
    def login():
        flask_login.login_user(User(flask.request.form["user"]))
        views.save_form(flask.session, flask.request.form)
        return "ok"

    @app.post("/idiom/<name>/<item>")
    def idiom(name, item):
        return views.idiom(flask.session, name, item)

    @app.post("/slow")
    def slow():
        return views.slow(flask.session)


def _add_flask_session(app, store, place):
    config = app.config
    config.update(SESSION_PERMANENT=False, SESSION_REFRESH_EACH_REQUEST=False)
    if store == "Redis":
        config.update(SESSION_TYPE="redis", SESSION_REDIS=redis.Redis.from_url(place))
    elif store == "PostgreSQL":
        from flask_sqlalchemy import SQLAlchemy  # Slow to import, above all under callgrind.

        config["SQLALCHEMY_DATABASE_URI"] = place.replace("://", "+psycopg://", 1)
        # This spares it a BEGIN and a ROLLBACK around every read.
        config["SQLALCHEMY_ENGINE_OPTIONS"] = {"isolation_level": "AUTOCOMMIT"}
        config.update(SESSION_TYPE="sqlalchemy", SESSION_SQLALCHEMY=SQLAlchemy(app))
    else:
        config.update(SESSION_TYPE="cachelib", SESSION_CACHELIB=FileSystemCache(place, threshold=0))
    Session(app)
    if store == "PostgreSQL":
        with app.app_context():
            config["SESSION_SQLALCHEMY"].engine.dispose()  # Before gunicorn forks.
