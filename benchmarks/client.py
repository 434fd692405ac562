"""Calls a WSGI application as a server would, and checks everything that it answers."""

import io
import time
from itertools import count

from werkzeug.test import create_environ

_ENVIRON = create_environ(headers={"Accept": "*/*", "User-Agent": "benchmark"})
_ENVIRON.pop("werkzeug.request", None)
_serial = count(10_000_000)


class WrongAnswer(Exception):
    pass


class Call:
    """One request, made ready so that calling it does little but run the application."""

    def __init__(self, visitor, path, expected, query="", form=None):
        self.visitor, self.expected = visitor, expected
        self.environ = {**_ENVIRON, "PATH_INFO": path, "QUERY_STRING": query}
        self.environ["HTTP_COOKIE"] = visitor.cookie
        if form is not None:
            self.environ |= {
                "REQUEST_METHOD": "POST",
                "CONTENT_TYPE": "application/x-www-form-urlencoded",
                "CONTENT_LENGTH": str(len(form)),
                "wsgi.input": io.BytesIO(form.encode()),
            }

    def __call__(self):
        environ, self.environ = self.environ, None  # So that the request's objects are freed.
        self.path = environ["PATH_INFO"]
        result = self.visitor.app(environ, self._start_response)
        self.body = b"".join(result)
        if hasattr(result, "close"):
            result.close()

    def _start_response(self, status, headers, exc_info=None):
        self.status, self.headers = status, headers

    def check(self):
        if not self.status.startswith("200") or self.body != self.expected.encode():
            raise WrongAnswer(
                f"{self.path} answered {self.status}, {self.body[:200]!r}, not {self.expected!r}"
            )
        for name, value in self.headers:
            if name.lower() == "set-cookie":
                self.visitor.cookie = value.strip().split(";")[0]

    def send(self):
        self()
        self.check()


class Visitor:
    """A browser with a session of five keys, which knows what should be in them.

    Each method named in ``REQUESTS`` gives that request as a ``Call``.
    """

    def __init__(self, app):
        self.app, self.cookie, self.user = app, "", None
        self.marks = [str(next(_serial))] * 5

    def start(self):
        Call(self, "/fill", "ok", self.marks[0]).send()
        return self

    def _mark(self, keys):
        self.marks[-keys:] = [str(next(_serial))] * keys
        return self.marks[-1]

    def _page(self):
        return f"{self.user} 0 {self.marks[0]} {self.marks[1]}"

    def page(self):
        return Call(self, "/page", self._page())

    def form(self):
        return Call(self, "/form", self._page(), form=f"mark={self._mark(3)}")

    def login(self):
        self.user = next(_serial)
        return Call(self, "/login", "ok", form=f"user={self.user}&mark={self._mark(3)}")

    def ignore(self):
        return Call(self, "/ignore", "ok")

    def read(self):
        return Call(self, "/read", self.marks[0])

    def five(self):
        return Call(self, "/five", " ".join(self.marks))

    def write(self):
        return Call(self, "/write", self.marks[0], self._mark(1))

    def read_back(self):
        self.five().send()
        if self.user:
            self.page().send()


PAGES = {"page": "Page", "form": "Form", "login": "Login"}
KEYS = {
    "ignore": "Ignores",
    "read": "Reads one",
    "five": "Reads five",
    "write": "Reads one, writes one",
}
REQUESTS = PAGES | KEYS


class Crowd:
    """The visitors of one application. In one with ``logins`` they are logged in."""

    def __init__(self, app, logins, size, sessions=True):
        self.app = app
        self.visitors = [Visitor(app).start() if sessions else Visitor(app) for _ in range(size)]
        for visitor in self.visitors if logins else ():
            visitor.login().send()

    def prepare(self, request, number):
        """Calls by each visitor in turn. Each login is by a new one, with an anonymous session."""
        if request == "login":
            return [Visitor(self.app).start().login() for _ in range(number)]
        visitors = self.visitors
        return [getattr(visitors[n % len(visitors)], request)() for n in range(number)]

    def time(self, request, number):
        """The microseconds of each of that many requests."""
        for call in self.prepare(request, 2):  # Another process has just had the core's caches.
            call.send()
        calls = self.prepare(request, number)
        times = timed(calls)
        check(calls)
        return times


def timed(calls):
    """The microseconds of each."""
    times = []
    for call in calls:
        start = time.perf_counter()
        call()
        times.append((time.perf_counter() - start) * 1e6)
    return times


def check(calls):
    """Check the answers, and then that what was written is there."""
    for call in calls:
        call.check()
    for visitor in {call.visitor for call in calls if call.path in ("/form", "/login", "/write")}:
        visitor.read_back()
