"""One harness over the three integrations. Each request brings its own view."""

from dataclasses import dataclass, field
from http import HTTPStatus

import flask
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse, StreamingHttpResponse
from django.test import override_settings
from werkzeug.test import Client, EnvironBuilder
from werkzeug.wrappers import Request

import zero_django
import zero_flask
import zero_middleware
from zero_django.project import get_runtime
from zero_middleware.events.registration import registrar

METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE"]


@dataclass
class Out:
    """A view's response. A body that is not bytes is streamed."""

    body: object = b"ok"
    status: int = 200
    headers: list = field(default_factory=list)


class Browser:
    """Keeps cookies. ``browser(view)`` requests a view that takes the context."""

    def __init__(self, site, cookies=True):
        self.site = site
        self.client = Client(site.app, use_cookies=cookies)

    def __call__(self, view=lambda gc: None, path="/", decorate=lambda view: view, **options):
        """The response, with what the view returned as its ``value``."""
        values, failures = [None], []

        def run(gc):
            try:
                values.append(view(gc))
            except AssertionError as failure:  # The framework would turn it into a 500.
                failures.append(failure)
            return values[-1] if isinstance(values[-1], Out) else Out()

        environ = {"test.view": decorate(self.site.native(run)), **options.pop("environ", {})}
        options.setdefault("buffered", True)
        response = self.client.open(path, environ_overrides=environ, **options)
        if options["buffered"]:
            response.close()
        if failures:
            raise failures[0]
        response.value, response.ran = values[-1], len(values) > 1
        return response

    def value(self, view, **options):
        response = self(view, **options)
        assert response.status_code == 200
        return response.value

    @property
    def cookie(self):
        return self.client.get_cookie("zsessionid").value


class Site:
    def browser(self):
        return Browser(self)

    def visit(self, view=lambda gc: None, cookie=None, **options):
        """One request, with this session cookie or none."""
        if cookie is not None:
            options["headers"] = {"Cookie": f"zsessionid={cookie}", **options.get("headers", {})}
        return Browser(self, cookies=False)(view, **options)

    def call(self, view, path="/", environ=(), **options):
        """Call the app as a server does, and return the unread body and the started responses."""
        started = []
        builder = EnvironBuilder(path, **options)
        environ = {**builder.get_environ(), "test.view": self.native(view), **dict(environ)}
        return self.app(environ, lambda *args: started.append(args)), started

    def on(self, *events, when=None, data=None):
        return registrar(self.runtime.add_handler, events, when, data)

    def context(self):
        return self.runtime.context()


def _with_type(headers):
    named = any(name.lower() == "content-type" for name, _ in headers)
    return headers if named else [("Content-Type", "text/plain"), *headers]


class WSGISite(Site):
    package = zero_middleware

    def __init__(self, **settings):
        self.app = self.zero = zero_middleware.ZeroMiddleware(self._app, **settings)
        self.runtime = self.app._runtime

    @staticmethod
    def _app(environ, start_response):
        return environ["test.view"](environ, start_response)

    @staticmethod
    def native(view):
        def app(environ, start_response):
            out = view(environ["zero.gc"])
            start_response(f"{out.status} {HTTPStatus(out.status).phrase}", _with_type(out.headers))
            return [out.body] if isinstance(out.body, bytes) else out.body

        return app

    @staticmethod
    def own_request(gc):
        return Request(gc._scope.source.environ)

    def own_form(self, gc):
        request = self.own_request(gc)
        files = {name: file.read() for name, file in request.files.items()}
        if not flask.has_request_context():
            request.close()
        return request.form.to_dict(), files

    def own_body(self, gc):
        return self.own_request(gc).get_data()


class FlaskSite(WSGISite):
    package = zero_flask

    @staticmethod
    def own_request(gc):
        return flask.request._get_current_object()

    def __init__(self, **settings):
        self.app = flask.Flask(__name__)
        self.zero = zero_flask.Zero(self.app, **settings)
        self.runtime = self.zero._runtime()

        @self.app.route("/", methods=METHODS)
        @self.app.route("/<path:_>", methods=METHODS)
        def view(_=None):
            return flask.request.environ["test.view"]()

    @staticmethod
    def native(view):
        def flask_view():
            out = view(flask.request.gc)
            return flask.Response(out.body, out.status, _with_type(out.headers))

        return flask_view


class DjangoSite(Site):
    package = zero = zero_django

    def __init__(self, **settings):
        settings = {f"ZERO_{name.upper()}": value for name, value in settings.items()}
        with override_settings(MIDDLEWARE=["zero_django.ZeroMiddleware"], **settings):
            self.app = WSGIHandler()
            self.runtime = get_runtime()

    @staticmethod
    def native(view):
        def django_view(request):
            out = view(request.gc)
            kind = HttpResponse if isinstance(out.body, bytes) else StreamingHttpResponse
            response = kind(out.body, status=out.status, content_type="text/plain")
            for name, value in out.headers:
                if name == "Set-Cookie":
                    response.cookies.load(value)
                else:
                    response[name] = value
            return response

        return django_view

    def own_form(self, gc):
        request = gc._scope.source._request
        return request.POST.dict(), {name: file.read() for name, file in request.FILES.items()}

    def own_body(self, gc):
        return gc._scope.source._request.body


SITES = {"wsgi": WSGISite, "flask": FlaskSite, "django": DjangoSite}
