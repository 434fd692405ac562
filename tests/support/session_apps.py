"""A Flask app and a Django project with a real login, on their own session or on ours."""

from dataclasses import dataclass
from functools import partial
from http.cookies import SimpleCookie
from types import SimpleNamespace

import flask
import flask_login
from django.contrib import auth
from django.contrib.auth.models import User
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse, StreamingHttpResponse
from django.test import override_settings
from werkzeug.http import parse_date
from werkzeug.test import create_environ, run_wsgi_app

import zero_flask
from zero_django.project import get_runtime
from zero_middleware.stores import MemoryStore

from .stores import CountingStore

#: Without us; with the one line alone; and with the framework's session on ours, in two ways.
STOCK, ONE_LINE, OUR_RULES, DROP_IN = "stock", "one line", "our rules", "drop-in"
METHODS = "GET", "POST", "PUT", "PATCH", "DELETE"


@dataclass
class Answer:
    value: object
    status: int
    headers: object

    @property
    def cookies(self):
        """By name, the last that was set."""
        found = SimpleCookie()
        for line in self.headers.getlist("Set-Cookie"):
            found.load(line.replace("; Partitioned", ""))
        return found


class Jar:
    """One browser's cookies. They expire on the test's clock."""

    def __init__(self, clock, cookies=()):
        self.clock = clock
        self.cookies = dict(cookies)

    def copy(self):
        return Jar(self.clock, self.cookies)

    def __getitem__(self, name):
        return self.cookies[name][0]

    @property
    def live(self):
        now = self.clock.now
        return {k: v for k, (v, ends) in self.cookies.items() if ends is None or now < ends}

    @property
    def header(self):
        return "; ".join(f"{name}={value}" for name, value in self.live.items())

    def receive(self, answer):
        for name, cookie in answer.cookies.items():
            ends = parse_date(cookie["expires"]).timestamp() if cookie["expires"] else None
            if cookie["max-age"]:
                ends = self.clock.now + int(cookie["max-age"])
            self.cookies[name] = cookie.coded_value, ends
        return answer

    def close_browser(self):
        self.cookies = {name: each for name, each in self.cookies.items() if each[1] is not None}


class App:
    """A view takes ``r``, with ``session``, ``gc``, ``login(id)``, ``logout()`` and ``user()``."""

    def send(self, view, jar="", path="/", status=200, stream=None, **options):
        """One request, whose cookies the jar has yet to receive. ``stream`` runs in its body."""
        values, failures = [None], []

        def run(function, r):
            try:
                values.append(function(r))
            except AssertionError as failure:  # The framework would turn it into a 500.
                failures.append(failure)

        def body(r):
            yield b""
            run(stream, r)

        environ = create_environ(path, **options) | {"HTTP_COOKIE": getattr(jar, "header", jar)}
        environ["test.view"] = partial(self._view, partial(run, view), status, stream and body)
        _, line, headers = run_wsgi_app(self.wsgi, environ, buffered=True)
        if failures:
            raise failures[0]
        return Answer(values[-1], int(line[:3]), headers)

    def go(self, jar, view, **options):
        return jar.receive(self.send(view, jar, **options))

    def value(self, jar, view, **options):
        answer = self.go(jar, view, **options)
        assert answer.status == 200
        return answer.value

    def data(self, jar):
        """The session, less what the framework keeps there."""
        return self.value(jar, lambda r: {k: v for k, v in r.session.items() if k[:1] != "_"})

    def revoke_all(self, user):
        with self.runtime.context() as gc:
            return gc.sessions.revoke_all(user)


class Person(flask_login.UserMixin):
    def __init__(self, id):
        self.id = id


class FlaskApp(App):
    framework = "flask"

    def __init__(self, mode, config=(), before=lambda app: None, **ours):
        self.mode = mode
        self.app = self.wsgi = app = flask.Flask(__name__)
        app.config.update({"SECRET_KEY": "s", **dict(config)})
        before(app)
        self.cookie_name = "session" if mode in (STOCK, DROP_IN) else "zsessionid"
        if mode != STOCK:
            session = {ONE_LINE: False, OUR_RULES: True}.get(mode, mode)
            self.runtime = zero_flask.Zero(app, session=session, **ours)._runtime()
        flask_login.LoginManager(app).user_loader(Person)
        app.route("/", methods=METHODS)(lambda: flask.request.environ["test.view"]())

    @staticmethod
    def _view(view, status, body):
        class R:
            request = flask.request._get_current_object()
            gc = getattr(request, "gc", None)
            session = property(lambda _: flask.session._get_current_object())

        r = R()
        r.login = lambda id: flask_login.login_user(Person(str(id)))
        r.logout = flask_login.logout_user
        r.user = lambda: flask_login.current_user.get_id()
        view(r)
        return flask.stream_with_context(body(r)) if body else "", status


class Backend:
    """Users that need no database."""

    def get_user(self, id):
        user = User(pk=id, username=str(id))
        user.save = lambda **options: None
        return user


class DjangoApp(App):
    """Its settings stand until the next one is made, or ``stack`` is closed."""

    framework = "django"
    ENGINES = {OUR_RULES: "zero_django.sessions", DROP_IN: "zero_django.drop_in"}
    THEIRS = [
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ]

    def __init__(self, stack, mode, config=(), first=False, **ours):
        self.mode = mode
        line = [] if mode == STOCK else ["zero_django.ZeroMiddleware"]
        given = {
            "SESSION_ENGINE": self.ENGINES.get(mode, "django.contrib.sessions.backends.cache"),
            "MIDDLEWARE": line + self.THEIRS if first else self.THEIRS + line,
            "AUTHENTICATION_BACKENDS": [f"{__name__}.Backend"],
            **{f"ZERO_{name.upper()}": value for name, value in ours.items()},
        }
        stack.enter_context(override_settings(**given | dict(config)))
        self.cookie_name = "zsessionid" if mode == ONE_LINE else "sessionid"
        self.wsgi = WSGIHandler()
        self.runtime = get_runtime() if line else None

    @staticmethod
    def _view(view, status, body, request):
        r = SimpleNamespace(request=request, session=request.session)
        r.gc = getattr(request, "gc", None)
        r.login = lambda id: auth.login(request, Backend().get_user(int(id)))
        r.logout = lambda: auth.logout(request)
        r.user = lambda: request.user.pk and str(request.user.pk)
        view(r)
        return StreamingHttpResponse(body(r)) if body else HttpResponse(status=status)


def app_maker(kind, stack, clock):
    """Makes apps of "flask", "django" or "django, first", by default all on one store."""
    store = CountingStore(MemoryStore(clock=clock))

    def make(mode, config=(), **ours):
        ours = {"store": store, "clock": clock, **ours}
        if kind == "flask":
            return FlaskApp(mode, config, **ours)
        return DjangoApp(stack, mode, config, first="first" in kind, **ours)

    make.store, make.framework = store, kind.partition(",")[0]
    return make
